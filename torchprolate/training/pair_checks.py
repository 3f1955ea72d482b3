"""Whether a user's contrasts are those that made their data."""

import math

import torch
from torch import Tensor

from .._tables import plain_numerics
from ..acquisition import Acquisition
from ..equations import equation_named
from ..findings import note, report
from ..metrics import relative_error
from ..pixels import spread_indices
from ..run.disk import MAX_FITTED_KR
from ..scattering.solver import Scattering
from ..significance import is_clearly_less
from ..verdict.limits import MOST_MODEL_ERROR, ONE_PASS
from .pairs import Pairs

_CHECKED_SCENES, _SEARCHED_SCENES = 3, 32
# Sound pairs stay below this misfit even with as much noise as a laboratory's model error.
_MOST_MISFIT = math.hypot(MOST_MODEL_ERROR, MOST_MODEL_ERROR)


@torch.no_grad()
def check_against_solver(
    pairs: Pairs, wavenumber: complex, rig: Acquisition, radius: float, equation: str
) -> None:
    """Simulate a few of the contrasts, and warn if that does not give their data.

    Pairs hold no densities, so the acoustic equation is not checked. Nor is a kR at which a few
    solves would take minutes.
    """
    if equation_named(equation).extras or wavenumber.real * radius > MAX_FITTED_KR:
        return
    places = spread_indices(pairs.scenes, _SEARCHED_SCENES).tolist()
    filled = [place for place in places if all(part.any() for part in pairs.finite(rig, place))]
    chosen = filled[:: math.ceil(len(filled) / _CHECKED_SCENES) or 1]
    if not chosen:
        return
    data = torch.cat([pairs.finite(rig, place)[0] for place in chosen]).nan_to_num()

    def contrasts(shift: int) -> Tensor:
        return torch.cat([pairs.finite(rig, (place + shift) % pairs.scenes)[1] for place in chosen])

    with plain_numerics(data.device):
        solver = Scattering(wavenumber, rig, radius, dtype=torch.float32, equation=equation)

        def misfit(images: Tensor) -> float:
            try:
                simulated = solver(images).nan_to_num()
            except ValueError as error:
                raise ValueError(f"{pairs.name}: {error}") from None
            return float(relative_error(simulated, data, 2).nan_to_num(math.inf).median())

        own = contrasts(0)
        if (stated := misfit(own)) <= ONE_PASS.model_error:
            return
        readings = {
            "are out of step: each scan belongs to the next contrast": contrasts(1),
            "are out of step: each scan belongs to the contrast before": contrasts(-1),
            "are transposed: they must be (y, x)": own.mT,
            "are upside down: y must ascend with the rows": own.flip(-2),
        }
        misfits = {cause: misfit(images) for cause, images in readings.items()}
    cause = min(misfits, key=misfits.__getitem__)
    if is_clearly_less(misfits[cause], stated) and misfits[cause] < _MOST_MISFIT:
        advice = f"The contrasts seem to {cause.replace('are', 'be', 1)}."
    elif stated > _MOST_MISFIT:
        advice = (
            f"The contrasts reach {float(own.abs().max()):.3g}. Check that they are q = n² - 1 and "
            "not grey levels, that they are in the order of the scans, and that they span "
            "[-data.radius, data.radius]²."
        )
    else:
        return
    message = (
        f"{pairs.name}: the solver does not give these data from these contrasts (the misfit is "
        f"{stated:.2g}), so a model would learn the wrong thing. {advice}"
    )
    report(note("pairs_disagree", message))
