"""The rivals that a body is an obstacle, or obeys another equation.

Ablation suites: materials, and strong for the rules that keep a false minimum from passing for
metal.
"""

from dataclasses import replace

import numpy as np
from torch import Tensor

from ...equations import EQUATIONS
from ...findings import Finding, doubt, flag
from ...fitting.models.obstacle import WithObstacle
from ...measurement.noise import NOISE_MARGIN
from ...verdict.checks.ambiguity import CLEARLY, as_good, check_ambiguity
from ...verdict.checks.coverage import hears_only_echoes
from ...verdict.checks.opacity import check_opacity
from ..plan import PHYSICAL
from ..scan import Scan
from ..scheduling import Work
from ..solution import Solution
from .sensors import challenged
from .trial import does_better

MOST_KR = 40  # beyond it, rival fits would take many minutes
# Below this share of the misfit's limit, or this far from the noise, no rival could do much better.
# They save a quarter of the time on train/score_fresnel.py.
_COMFORTABLE, _AT_THE_NOISE = 0.5, 0.02
_LEAST_AREA = 0.8  # of an obstacle, in 1 / k²: a smaller speck only mends another model's error
_MOST_CONTRAST = 1.0  # the largest |q| beside an obstacle that has replaced an opaque body
_SAME = 1.1  # a ratio of misfits that is none
_MOST_EXPLAINED = 0.8  # a model that explains no more than this share of the wavenumbers has failed


def best_material(solution: Solution, scan: Scan, start: Tensor | None) -> Work[Solution]:
    """Return an obstacle's fit if that wins; else the `solution`, perhaps with a doubt."""
    if not solution.estimate.parts.any():
        return solution
    metal = yield from _with_obstacle(solution, scan)
    if metal is None or _fails(metal):
        to_beat = (metal or solution).overall_misfit
        if finding := (yield from _other_equation(solution, scan, start, to_beat)):
            return replace(solution, findings=(finding,))
    if metal is None:
        return solution
    step = (
        f"fitted an obstacle, at {metal.overall_misfit:.3f}, where a penetrable body gave "
        f"{solution.overall_misfit:.3f}"
    )
    return replace(metal, steps=[step, *metal.steps])


def _fails(solution: Solution) -> bool:
    """Tell whether the model fails. One bad wavenumber among many is only a fault of the data."""
    kept = len(solution.scan.kept) / len(solution.scan.data)
    return kept <= _MOST_EXPLAINED or solution.candidate.excess > 1


def _with_obstacle(solution: Solution, scan: Scan) -> Work[Solution | None]:
    """Take an obstacle if it explains what no penetrable body does, or only an opaque one."""
    plan, candidate, is_swept = solution.plan, solution.candidate, len(scan.data) > 1
    if plan.equation.extras:  # a large density is an obstacle already
        return None
    # At one frequency, an image with both signs, which is doubted as wrapped, can imitate metal
    # too.
    opaque = check_opacity(candidate) or (solution.may_wrap and check_ambiguity(candidate))
    # Where only b varies, metal shows as an opaque body, so at one frequency any other failure is a
    # false minimum. Otherwise no contrast imitates it.
    unlike_any_contrast = plan.equation.varies != "b"
    if not (opaque or ((is_swept or unlike_any_contrast) and _fails(solution))):
        return None
    ours, regulariser = solution.overall_misfit, plan.regulariser._replace(denoiser=None)
    rival = plan.variant(obstacle=WithObstacle(plan.equation), regulariser=regulariser)
    other = yield from challenged(rival, scan, None, ours)
    theirs, excess, found = (
        other.overall_misfit,
        other.candidate.excess,
        other.outputs(plan.grid.disk.pixels),
    )
    area = float(found["obstacle"].mean()) * 4 * plan.grid.kr() ** 2
    # With no better fit, the obstacle must at least do away with the opaque body's contrast.
    simpler = found["image"].abs().max() < _MOST_CONTRAST or other.estimate.constraints == PHYSICAL
    better = theirs < CLEARLY * ours or (opaque and simpler and as_good(theirs, ours))
    # One frequency cannot tell a poor obstacle from a false minimum of a strong dielectric.
    credible = excess <= 1 or (opaque and is_swept and theirs < ours)
    if not (better and credible and area > _LEAST_AREA):
        return None
    # Specks of an obstacle could then imitate any contrast.
    if unlike_any_contrast and not is_swept:
        return other
    # A contrast that is not needed only mends the wall's errors, and would fill a cavity.
    alone = rival.variant(obstacle=WithObstacle(plan.equation, alone=True))
    bare = yield from challenged(alone, scan, None, theirs / CLEARLY)
    enough = (
        bare.candidate.excess <= max(1, _SAME * excess) and CLEARLY * bare.overall_misfit < theirs
    )
    return bare if enough else other


def _other_equation(
    solution: Solution, scan: Scan, start: Tensor | None, to_beat: float
) -> Work[Finding | None]:
    """Name an equation that fits a sweep far better than the one that was only assumed."""
    plan, ours = solution.plan, solution.overall_misfit
    if "equation" in plan.options or len(scan.data) < 2 or plan.start_choice is None:
        return None
    if hears_only_echoes(plan.grid.rigs[-1][1]):  # the equations differ by the scattering angle
        return None
    others = [equation for equation in EQUATIONS if equation is not plan.equation]
    choice = plan.start_choice._replace(model=None)
    rivals = [plan.variant(equation=equation, start_choice=choice) for equation in others]
    if not _fails(solution):
        at_the_noise = ours < np.hypot(_AT_THE_NOISE, NOISE_MARGIN * solution.scan.noise)
        # The equation with the most unknowns holds the others: TE is sound with ρ = 1 + q.
        freest = max(rivals, key=lambda rival: len(rival.equation.extras))
        comfortable = at_the_noise or solution.candidate.excess < _COMFORTABLE
        if comfortable or not (yield from does_better(solution, freest)):
            return None
    best = None
    for rival in rivals:
        other = yield from challenged(rival, scan, start)
        if other.overall_misfit < CLEARLY * to_beat:
            best, to_beat = other, other.overall_misfit
        if other.ending == "noise":
            break
    if best is None:
        return None
    equation = best.plan.equation
    return doubt(
        "other_equation",
        f"the image cannot be trusted: {equation.meaning}, fits these data at {to_beat:.3f}, and "
        f"the {plan.equation.name} one only at {ours:.3f}. Give {flag('equation', equation.name)} "
        "if that is what was measured.",
        equation=equation.name,
    )
