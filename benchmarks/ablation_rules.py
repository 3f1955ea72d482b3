"""For each suite of ablation.py, the rules that it checks, and the values that switch them off."""

from math import inf
from typing import Any

from torchprolate.fitting.direction import Effort
from torchprolate.pipeline import starts


def _without_start(*words: str) -> dict[str, Any]:
    def rounds(*arguments: Any) -> Any:
        every = starts.start_rounds(*arguments)
        return [[one for one in some if not one.name.endswith(words)] for some in every]

    return {"pipeline.setup.start_rounds": rounds}


RULES: dict[str, dict[str, dict[str, Any]]] = {
    "strong": {
        "Rytov's start": _without_start("Rytov"),
        "general-k16": _without_start("k16"),
        "strong-k9": _without_start("k9"),
        "eigenphases": _without_start("delays", "advances"),
        "overhang": {"pipeline.starts.network._OVERHANG": 1},
        "start cutoff": {"pipeline.starts.born._CUTOFF": 0.1},
        "physical first": {
            "pipeline.setup.Setup.constraint_choices": property(lambda s: [s.constraints])
        },
        "racers": {"pipeline.multistart._RACERS": 1},
        "finishers": {"pipeline.multistart._FINISHERS": 1},
        "easy": {"pipeline.multistart._EASY": 0},
        "freed": {"pipeline.multistart.FREED": 1, "pipeline.finishing.FREED": 1},
        "agreed": {"pipeline.multistart._AGREED": 0},
        "both signs": {"pipeline.multistart._BOTH_SIGNS": inf},
        "finalists": {"pipeline.solving.APART": inf},
        "mild": {"pipeline.finishing._MILD": inf},
        "slack": {"pipeline.finishing._SLACK": inf},
        "wrapped fit": {"checks.misfit._WRAPPED_FIT": (0.06, 1.2)},
        "hides a turn": {"checks.ambiguity._HIDES_A_TURN": inf},
        "held": {"pipeline.finishing.is_haloed": lambda _: False},
        "halo": {"checks.ambiguity._HIGH_CONTRAST": inf},
        "hollow": {"checks.opacity._HOLLOW": -inf},
        "widened": {"pipeline.grid.widened": lambda scan, k, rig, radius: radius},
        "least area": {"pipeline.probing._LEAST_AREA": 0},
        "simpler": {"pipeline.probing._MILD": inf},
        "damping": {"fitting.optimiser._DAMPING": 0},
    },
    "rigs": {
        "agreed": {"pipeline.multistart._AGREED": 0},
        "easy": {"pipeline.multistart._EASY": 0},
        "rough error": {"pipeline.multistart._ROUGH_ERROR": 0},
        "freed": {"pipeline.multistart.FREED": 1, "pipeline.finishing.FREED": 1},
        "slack": {"pipeline.finishing._SLACK": inf},
        "spikes": {"pipeline.multistart._SPIKES": inf},
        "rim": {"pipeline.rivals._GATHERED": inf},
        "widened": {"pipeline.grid.widened": lambda scan, k, rig, radius: radius},
        "blemishes": {"checks.residual.blemishes": lambda *_: 0.0},
        "least kr": {"fitting.priors.variation._LEAST_KR": 0},
    },
    "sweeps": {
        "bad lowest": {"pipeline.solving._BAD_LOWEST": inf},
        "odd": {"pipeline.solving._ODD": inf},
        "early": {"pipeline.continuation._EARLY": 0},
        "expected": {"pipeline.continuation._EXPECTED": (inf, 0)},
        "other gain": {"pipeline.continuation._OTHER_GAIN": inf},
        "stands out": {"pipeline.finishing._STANDS_OUT": inf},
        "reweighed": {"pipeline.finishing._reweighed": lambda scan, _: scan},
        "smooth": {"pipeline.finishing.is_smooth": lambda *_: False},
        "polish": {"pipeline.finishing._SOLVER_ERROR": 0},
        "release": {"pipeline.finishing.FREED": 0},
        "scarcity": {"pipeline.descents._SCARCITY": 0},
        "smooth errors": {"checks.misfit._SMOOTH_ERRORS": 1},
        "antenna": {"checks.misfit._MOST_ANTENNA_ERROR": 0},
    },
    "gains": {
        "guesses": {"pipeline.solving.gain_guesses": lambda *_: [1.0]},
        "handicap": {"pipeline.solving.CLEARLY": 1},
        "other gain": {"pipeline.continuation._OTHER_GAIN": inf},
        "near one": {"checks.energy._NEAR_ONE": 0},
        "weak phase": {"checks.gain._WEAK_PHASE": 0},
        "lossy": {"checks.gain._LOSSY": inf},
        "hidden share": {"checks.gain._HIDDEN_LOSS_SHARE": inf},
        "unseen": {"checks.gain._UNSEEN": 0},
        "pull": {"fitting.data_terms.fields._GAIN_PULL": 0},
    },
    "materials": {
        "no rival": {"pipeline.probing._AT_THE_NOISE": 0, "pipeline.probing._COMFORTABLE": 0},
        "density helps": {"pipeline.probing.does_better": lambda *_: False},
        "most": {"pipeline.probing._MOST": 0},
        "same": {"pipeline.probing._SAME": 0},
        "opaque": {"checks.opacity._OPAQUE": inf},
        "hollow": {"checks.opacity._HOLLOW": -inf},
        "beyond the band": {"fitting.direction._BEYOND_THE_BAND": 0},
        "mean weight": {"fitting.direction._SHARE_OF_MEAN_WEIGHT": 1},
        "obstacle error": {"checks.misfit._OBSTACLE_ERROR": 0},
        "wrapped metal": {"pipeline.probing.ambiguity_doubt": lambda _: None},
        "hopeless": {"pipeline.solving._ROUGH_WALL": inf},
        "patient": {"pipeline.finishing._PATIENT": Effort(20, tolerance=0.025)},
        "levels": {"pipeline.finishing._LEVELS": ()},
        "one level": {"pipeline.starts.outline._LEVELS": (0.6,)},
    },
}
