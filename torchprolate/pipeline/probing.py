"""What ``--auto`` learns from the typical scan: the size of the disk, and what the body is.

Each choice is a rival fit, which wins only if the data clearly prefer it. Ablation suites:
materials, and strong for the rules that keep a false minimum from passing for metal.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .._checks import flag
from ..checks.ambiguity import CLEARLY, ambiguity_doubt, as_good
from ..checks.noise import NOISE_MARGIN
from ..checks.opacity import opacity_doubt
from ..equations import MEANINGS
from ..fitting.models import MATERIALS
from ..fitting.models.obstacle import WithObstacle
from .fitted import Fitted, outputs
from .rivals import does_better
from .setup import PHYSICAL
from .solving import Solution
from .starts import StartChoice

_MOST_ENLARGEMENTS = 3
_MOST_KR = 40  # beyond it, rival fits would take many minutes
# Below this share of the misfit's limit, or this far from the noise, no rival could do much better.
# They save a quarter of the time on train/score_fresnel.py.
_COMFORTABLE, _AT_THE_NOISE = 0.5, 0.02
_LEAST_AREA = 0.8  # of an obstacle, in 1 / k²: a smaller speck only mends another model's error
_MILD = 1.0  # the largest |q| beside an obstacle that has replaced an opaque body
_SAME = 1.1  # a ratio of misfits that is none
_MOST = 0.8  # a model that explains no more than this share of the wavenumbers has failed


def probed(fitted: Fitted, steps: list[str]) -> Fitted:
    """Return the fit with the disk and the material that its typical scan asks for."""
    data = [torch.from_numpy(scans.typical)[None] for scans in fitted.sweep]
    (solution,) = fitted.solve(data, [0])
    if fitted.mistaken or not solution.estimate.parts.any():
        return replace(fitted, first=solution)
    clipped = fitted.settings.radius and fitted.sweep[-1].disk_doubt(fitted.settings.radius)
    if fitted.setup.kr() <= _MOST_KR and not clipped and not fitted.setup.magnitudes:
        metal = _with_obstacle(fitted, solution, data)
        if not metal or _fails(*metal):
            to_beat = _overall(metal[1] if metal else solution)
            if challenge := _other_equation(fitted, solution, data, to_beat):
                return replace(fitted, first=solution, challenges=(challenge,))
        if metal:
            steps.append(
                f"fitted an obstacle, at {_overall(metal[1]):.3f}, where a penetrable body gave "
                f"{_overall(solution):.3f}"
            )
            fitted, solution = metal
    for _ in range(_MOST_ENLARGEMENTS if fitted.settings.radius is None else 0):
        if not (wider := fitted.wider(solution, data, 0)):
            break
        fitted, solution, _ = wider
        radius = fitted.setup.disk.radius
        steps.append(f"enlarged the radius to {radius:.4g}, as the scatterer left the disk")
    return replace(fitted, first=solution)


def _overall(solution: Solution) -> float:
    """Return the misfit of all the wavenumbers, even those that were left out."""
    return float(np.sqrt(np.mean(np.square(solution.estimate.misfits))))


def _fails(fitted: Fitted, solution: Solution) -> bool:
    """Tell whether the model fails. One bad wavenumber among many is only a fault of the data."""
    kept = len(solution.scan.kept) / len(fitted.setup.every)
    return kept <= _MOST or fitted.excess(solution) > 1


def _with_obstacle(
    fitted: Fitted, solution: Solution, data: list[Tensor]
) -> tuple[Fitted, Solution] | None:
    """Take an obstacle if it explains what no penetrable body does, or only an opaque one."""
    evidence, equation = fitted.evidence(solution), fitted.layer.equation
    # At one frequency, an image with both signs, which is doubted as wrapped, can imitate metal
    # too.
    opaque = opacity_doubt(evidence) or (solution.may_wrap and ambiguity_doubt(evidence))
    # In the scalar equation metal shows as an opaque body, so at one frequency any other failure is
    # a false minimum. In TE no contrast imitates it.
    may_be_metal = len(data) > 1 or equation == "te"
    if equation == "acoustic" or not (opaque or (may_be_metal and _fails(fitted, solution))):
        return None
    ours = _overall(solution)
    setup = replace(
        fitted.setup,
        material=WithObstacle(equation),
        starts=StartChoice(obstacle=True),
        denoiser=None,
        to_beat=ours,
    )
    rival = replace(fitted, setup=setup, start=None)
    (other,) = rival.solve(data, [0])
    theirs = _overall(other)
    found = outputs(setup, [other], setup.disk.pixels)
    area = float(found["obstacle"].mean()) * 4 * setup.kr() ** 2
    # With no better fit, the obstacle must at least do away with the opaque body's contrast.
    simpler = found["image"].abs().max() < _MILD or other.estimate.constraints == PHYSICAL
    better = theirs < CLEARLY * ours or (opaque and simpler and as_good(theirs, ours))
    # One frequency cannot tell a poor obstacle from a false minimum of a strong dielectric.
    excess = rival.excess(other)
    credible = excess <= 1 or (opaque and len(data) > 1 and theirs < ours)
    if not (better and credible and area > _LEAST_AREA):
        return None
    if equation == "te" and len(data) == 1:  # specks of an obstacle could then imitate any contrast
        return rival, other
    # A contrast that is not needed only mends the wall's errors, and would fill a cavity.
    alone = replace(setup, material=WithObstacle(equation, alone=True), to_beat=theirs / CLEARLY)
    bare = replace(rival, setup=alone)
    (plain,) = bare.solve(data, [0])
    limit = max(1, _SAME * excess)
    enough = bare.excess(plain) <= limit and CLEARLY * _overall(plain) < theirs
    return (bare, plain) if enough else (rival, other)


def _other_equation(
    fitted: Fitted, solution: Solution, data: list[Tensor], to_beat: float
) -> str | None:
    """Name an equation that fits a sweep far better than the one that was only assumed."""
    ours, scan = _overall(solution), solution.scan
    if fitted.settings.equation or len(data) < 2:
        return None
    quiet = ours < np.hypot(_AT_THE_NOISE, NOISE_MARGIN * scan.noise)
    quiet = quiet or fitted.excess(solution) < _COMFORTABLE
    dense = replace(fitted.setup, material=MATERIALS["acoustic"]())  # TE is the case ρ = 1 + q
    if not _fails(fitted, solution) and (quiet or not does_better(fitted.setup, dense, solution)):
        return None
    starts, found = (
        fitted.setup.starts and fitted.setup.starts._replace(model=None),
        dict[str, float](),
    )
    for equation in ("te", "acoustic"):
        rival = replace(
            fitted, setup=replace(fitted.setup, material=MATERIALS[equation](), starts=starts)
        )
        (other,) = rival.solve(data, [0])
        if _overall(other) < CLEARLY * min([to_beat, *found.values()]):
            found[equation] = _overall(other)
        if other.ending == "noise":
            break
    if not found:
        return None
    equation = min(found, key=found.__getitem__)
    return (
        f"the image cannot be trusted: {MEANINGS[equation]}, fits these data at "
        f"{found[equation]:.3f}, and the scalar one only at {ours:.3f}. Give "
        f"{flag('equation', equation)} if that is what was measured."
    )
