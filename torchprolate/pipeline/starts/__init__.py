"""First images of a strong scatterer, from which a fit may reach the right one."""

from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from ..._files import StrPath
from ...acquisition import Acquisition
from ..grid import Disk
from .born import BornStart
from .eigenphases import EigenphaseStart
from .network import NetworkStart, fitting_models
from .rytov import RytovStart


class Start(Protocol):
    """Makes complex images ``(y, x)`` of the disk from the scans' transition matrices.

    Those give the complete far field, so a start serves any rig. It may ignore a background's
    loss, which still leaves it a fair start.
    """

    name: str

    def __call__(self, matrices: list[np.ndarray]) -> list[Tensor]: ...


class StartChoice(NamedTuple):
    """What the user asks of the starts: a model to try as well, or Rytov's in place of ours.

    An `obstacle` starts from the outline of the whole sweep, and data with no `phases` have none.
    """

    model: StrPath | None = None
    only_rytov: bool = False
    obstacle: bool = False
    phases: bool = True


def start_rounds(
    wavenumber: complex,
    rig: Acquisition,
    disk: Disk,
    pixels: int,
    device: torch.device,
    choice: StartChoice,
) -> list[list[Start]]:
    """Return the starts in rounds, the cheap ones first. The last is for when all others fail."""
    born = BornStart(wavenumber.real * disk.radius, pixels, device)
    if choice.obstacle or not choice.phases:
        return [[]]
    named: list[Start] = [NetworkStart(choice.model, born)] if choice.model is not None else []
    rytov = RytovStart(born)
    if choice.only_rytov:
        return [[rytov, *named]]
    shipped = fitting_models(wavenumber, rig, disk.support)
    likely: list[Start] = [NetworkStart(name, born) for name in shipped if name != choice.model]
    unitary = not wavenumber.imag  # only then has the scattering matrix eigenphases
    further: list[Start] = [EigenphaseStart(born, delays) for delays in (True, False) if unitary]
    return [[born, *named], [rytov], likely, further]
