"""The rival that a sweep obeys another wave equation. Ablation suite: materials."""

from dataclasses import replace

import numpy as np

from ...equations import EQUATIONS
from ...findings import doubt, flag
from ..case import Case, Refit
from ..scan import LEAST_NOISE
from ..scheduling import Work
from ..solution import Solution
from .trial import does_better, fails, tries_materials

# Below this share of the misfit's limit, no rival could do much better. That saves a quarter of the
# time on train/score_fresnel.py.
_COMFORTABLE = 0.5


def other_equation(case: Case, solution: Solution, refit: Refit) -> Work[Solution]:
    """Doubt the image if another equation fits far better than the one that was only assumed."""
    plan, standing = case.plan, solution.standing()
    if "equation" in plan.options or len(case.scan.data) < 2 or not tries_materials(case, solution):
        return solution
    rig = plan.grid.rigs[-1][1]
    if np.cos(rig.observation[:, None] - rig.incidence)[rig.measured].max() < 0:
        return solution  # the equations differ between forward and backward scattering
    assert plan.start_choice is not None
    choice = plan.start_choice._replace(model=None)
    others = [equation for equation in EQUATIONS if equation is not plan.equation]
    rivals = [plan.variant(equation=equation, start_choice=choice) for equation in others]
    # The wavenumbers that were left out may be just those that contradict the equation.
    if not fails(solution) and solution.scan.kept == plan.grid.every:
        is_settled = solution.plan.obstacle or not standing.can_be_beaten(1, LEAST_NOISE)
        if is_settled or solution.candidate.excess < _COMFORTABLE:
            return solution
        # The equation with the most unknowns holds the others: TE is sound with ρ = 1 + q.
        freest = max(rivals, key=lambda rival: len(rival.equation.extras))
        if not (yield from does_better(solution, freest)):
            return solution
    best = solution
    for rival in rivals:
        other = yield from refit(Case(rival, case.scan, case.start))
        if best.standing().is_beaten_by(other.overall_misfit, 1):
            best = other
        if other.ending == "noise":
            break
    if best is solution:
        return solution
    equation = best.plan.equation
    message = (
        f"the image cannot be trusted: {equation.meaning}, fits these data at "
        f"{best.overall_misfit:.3f}, and the {plan.equation.name} one only at "
        f"{solution.overall_misfit:.3f}. Give {flag('equation', equation.name)} if that is what "
        "was measured."
    )
    found = doubt("other_equation", message, equation=equation.name)
    return replace(solution, findings=(*solution.findings, found))
