"""For each suite of ablation.py, the rules that it checks, and the values that switch them off."""

from math import inf
from typing import Any

from torchprolate.fitting.direction import Effort
from torchprolate.search.starts import Starts
from torchprolate.verdict.limits import CONVERGED


def _without_start(*words: str) -> dict[str, Any]:
    original = Starts.rounds

    def rounds(starts: Starts, index: int) -> Any:
        every = original(starts, index)
        return [[start for start in some if not start.name.endswith(words)] for some in every]

    return {"search.starts.Starts.rounds": rounds}


def _never(*_: Any) -> Any:
    yield from ()
    return False


RULES: dict[str, dict[str, dict[str, Any]]] = {
    "strong": {
        "the unrolled model": _without_start("unrolled"),
        "passes": {"search.starts.unrolled._PASSES": 0},
        "Rytov's start": _without_start("Rytov"),
        "strong-k9": _without_start("k9"),
        "overhang": {"search.starts.network._OVERHANG": 1},
        "start cutoff": {"search.starts.far_field._CUTOFF": 0.1},
        "physical first": {
            "search.plan.Plan.constraint_choices": property(lambda s: [s.constraints])
        },
        "near": {"search.multistart.NEAR": 0},
        "well posed": {"search.plan.Plan.is_well_posed": False},
        "margin": {"significance._MARGIN": 1},
        "both signs": {"search.multistart.looks_wrapped": lambda *_: False},
        "another turn": {"search.multistart.with_another_turn": lambda *_: None},
        "must gain": {
            "fitting.direction.Effort.must_gain": property(lambda _: False, lambda *_: None)
        },
        "finalists": {"search.driver.APART": inf},
        "mild": {"search.finishing._LOW_CONTRAST": inf},
        "wrapped fit": {"verdict.limits._WRAPPED": CONVERGED},
        "hides a turn": {"verdict.checks.ambiguity._HIDES_A_TURN": inf},
        "held": {"search.finishing.is_haloed": lambda _: False},
        "halo": {"verdict.likeness._CORE": inf},
        "ringing": {"verdict.likeness._RINGING": 0},
        "hollow": {"verdict.checks.opacity._HOLLOW": -inf},
        "widened": {"run.disk.widened": lambda scan, k, rig, radius: radius},
        "least area": {"search.rivals.obstacle._LEAST_AREA": 0},
        "simpler": {"search.rivals.obstacle.HIGH_CONTRAST": inf},
        "damping": {"fitting.optimiser._DAMPING": 0},
    },
    "rigs": {
        "near": {"search.multistart.NEAR": 0},
        "rough error": {"search.multistart._ROUGH_ERROR": 0},
        "margin": {"significance._MARGIN": 1},
        "freed unknowns": {"search.bounds._FREED_IMAGES": 0},
        "spikes": {"search.multistart._SPIKES": inf},
        "rim": {"search.rivals.disk.touches_the_rim": lambda _: False},
        "widened": {"run.disk.widened": lambda scan, k, rig, radius: radius},
        "blemishes": {"measurement.residual.blemishes": lambda *_: 0.0},
        "least kr": {"fitting.priors.variation._LEAST_KR": 0},
    },
    "sweeps": {
        "whole sweep": {"search.starts.Starts.of_the_sweep": None},
        "odd": {"search.driver._ODD": inf},
        "early": {"search.continuation._EARLY": 0},
        "expected": {"search.continuation._EXPECTED": inf},
        "stands out": {"search.finishing._STANDS_OUT": inf},
        "reweighed": {"search.finishing._reweighed": lambda scan, _: scan},
        "smooth": {"search.edges.is_smooth": lambda *_: False},
        "freed unknowns": {"search.bounds._FREED_IMAGES": 0},
        "smooth errors": {"verdict.limits._SMOOTH_ERRORS": 1},
        "antenna": {"verdict.limits._MOST_ANTENNA_ERROR": 0},
    },
    "gains": {
        "guesses": {"search.driver.gain_guesses": lambda *_: [1.0]},
        "near one": {"measurement.energy.NEAR_ONE": 0},
        "weak phase": {"verdict.checks.gain.WEAK_PHASE": 0},
        "lossy": {"verdict.checks.gain._LOSSY": inf},
        "hidden share": {"verdict.checks.gain._HIDDEN_LOSS_SHARE": inf},
        "unseen": {"verdict.checks.gain._UNSEEN": 0},
        "pull": {"fitting.data_terms.fields._GAIN_PULL": 0},
    },
    "materials": {
        "no rival": {"search.rivals.equation._COMFORTABLE": 0},
        "density helps": {"search.rivals.equation.does_better": _never},
        "opaque": {"verdict.checks.opacity._OPAQUE": inf},
        "hollow": {"verdict.checks.opacity._HOLLOW": -inf},
        "beyond the band": {"fitting.direction._BEYOND_THE_BAND": 0},
        "mean weight": {"fitting.direction._SHARE_OF_MEAN_WEIGHT": 1},
        "obstacle error": {"verdict.candidate.OBSTACLE_ERROR": 0},
        "wrapped metal": {"search.rivals.obstacle.check_ambiguity": lambda _: None},
        "hopeless": {"search.driver._ROUGH_WALL": inf},
        "patient": {"search.engines.gauss_newton._PATIENT": Effort(20, tolerance=0.025)},
        "levels": {"search.edges._LEVELS": ()},
        "one level": {"search.starts.outline._LEVELS": (0.6,)},
    },
}
