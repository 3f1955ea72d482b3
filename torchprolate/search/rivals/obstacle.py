"""The rival that a body is an obstacle, which no wave enters.

Ablation suites: materials, and strong for the rules that keep a false minimum from passing for
metal.
"""

from dataclasses import replace

from ...fitting.models.obstacle import WithObstacle
from ...verdict.checks.ambiguity import check_ambiguity
from ...verdict.checks.opacity import check_opacity
from ...verdict.likeness import HIGH_CONTRAST, looks_wrapped
from ..case import Case, Refit
from ..scheduling import Work
from ..solution import Solution
from .trial import fails, tries_materials

_LEAST_AREA = 0.8  # of an obstacle, in 1 / k²: a smaller speck only mends another model's error


def an_obstacle(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Take an obstacle if it explains what no penetrable body does, or only an opaque one."""
    plan, candidate, is_swept = case.plan, solution.candidate, len(case.scan.data) > 1
    if not tries_materials(case, solution) or plan.equation.extras:
        return solution  # a large density is an obstacle already
    # At one frequency, an ambiguous image with negative or high contrast can imitate metal too.
    least, most = solution.parts[0].aminmax()
    is_extreme = least < 0 or most > HIGH_CONTRAST
    may_imitate = not is_swept and is_extreme and check_ambiguity(candidate)
    is_like_metal = bool(check_opacity(candidate) or may_imitate)
    # Where only b varies, metal shows as an opaque body, so at one frequency any other failure is a
    # false minimum. Otherwise no contrast imitates it.
    is_unlike_any_contrast = plan.equation.varies != "b"
    if not (is_like_metal or ((is_swept or is_unlike_any_contrast) and fails(solution))):
        return solution
    regulariser = plan.regulariser._replace(denoiser=None)
    rival = plan.variant(obstacle=WithObstacle(plan.equation), regulariser=regulariser)
    metal = yield from refit(Case(rival, case.scan, to_beat=solution.overall_misfit))
    if not _wins(metal, solution, is_like_metal, is_unlike_any_contrast):
        return solution
    # A contrast that is not needed only mends the wall's errors, and would fill a cavity. But with
    # a flux and one frequency, specks of an obstacle could imitate any contrast.
    if is_swept or not is_unlike_any_contrast:
        alone = rival.variant(obstacle=WithObstacle(plan.equation, alone=True))
        bare = yield from refit(Case(alone, case.scan, to_beat=metal.overall_misfit))
        is_needed = bare.standing().is_beaten_by(metal.overall_misfit, 1)
        costs_the_trust = bare.candidate.excess > 1 >= metal.candidate.excess
        metal = metal if is_needed or costs_the_trust else bare
    step = (
        f"fitted an obstacle, at {metal.overall_misfit:.3f}, where a penetrable body gave "
        f"{solution.overall_misfit:.3f}"
    )
    return replace(metal, steps=[step, *metal.steps])


def _wins(
    metal: Solution, penetrable: Solution, is_like_metal: bool, is_unlike_any_contrast: bool
) -> bool:
    grid, is_swept = metal.plan.grid, len(metal.scan.data) > 1
    found = metal.outputs(grid.disk.pixels)
    if float(found["obstacle"].mean()) * 4 * grid.kr() ** 2 <= _LEAST_AREA:
        return False
    # One frequency cannot tell a poor obstacle from a false minimum of a strong dielectric.
    is_closer = metal.overall_misfit < penetrable.overall_misfit
    may_be_metal = is_like_metal or is_unlike_any_contrast
    if not (metal.candidate.excess <= 1 or (may_be_metal and is_swept and is_closer)):
        return False
    if penetrable.standing().is_beaten_by(metal.overall_misfit, 1):
        return True
    # With no better fit, the obstacle must replace an opaque body, and do away with its contrast.
    # A body that is only ambiguous may as well have a high index.
    is_simpler = found["image"].abs().max() < HIGH_CONTRAST and not looks_wrapped(
        metal.parts, grid.kr()
    )
    is_worse = metal.standing().is_beaten_by(penetrable.overall_misfit, 1)
    return bool(check_opacity(penetrable.candidate) and is_simpler) and not is_worse
