"""The wave models and networks of a fit, each built when a scan first needs it."""

from functools import cached_property

import torch
from torch import Tensor

from ..acquisition import Acquisition
from ..equations import DEFAULT_EQUATION
from ..fitting.models.background import ModelWithBackground
from ..fitting.models.material import Material
from ..fitting.models.waves import WaveModel
from ..fitting.priors import sharpener
from ..hybrid.matching import is_within
from ..pixels import inside_disk, regridded
from ..unrolled.geometry import Geometry
from ..unrolled.ladder import choose_rungs
from ..unrolled.model import EQUATIONS, KR_RANGE
from ..unrolled.stage import Stage
from .grid import STANDARD, Grid
from .scheduling import Task


class Models:
    """Keeps the tables of one material on one grid."""

    def __init__(
        self, grid: Grid, material: Material, conductivity: bool, background: Tensor | None
    ) -> None:
        self._grid, self._material = grid, material
        self._conductivity, self._background = conductivity, background
        self._waves: dict[tuple[float, int], WaveModel] = {}
        self._redrawings: dict[int, Task] = {}

    def waves(self, resolution: float, pixels: int | None = None) -> WaveModel:
        """Return the model of all the wavenumbers."""
        grid, pixels = self._grid, pixels or self._grid.pixels(resolution)
        if (resolution, pixels) not in self._waves:
            geometry = grid.rigs, grid.disk.radius, self._material, pixels
            model = WaveModel.build(
                *geometry, resolution, grid.dtype, grid.device, self._conductivity
            )
            if self._background is not None:
                model = ModelWithBackground.around(model, self.background(pixels))
            self._waves[resolution, pixels] = model
        return self._waves[resolution, pixels]

    @cached_property
    def unrolled(self) -> Geometry:
        """The tables of the unrolled model, for the nearest equation that it has."""
        return Geometry(self._rungs, *self._for_passes, self._grid.dtype, self._grid.device)

    @cached_property
    def last_stage(self) -> Stage:
        """Its highest stage alone, for a rig that determines the far field."""
        return Stage(self._rungs[-2:], *self._for_passes, True, self._grid.dtype, self._grid.device)

    @property
    def _for_passes(self) -> tuple[float, str]:
        name = getattr(self._material, "name", None)
        return self._grid.disk.radius, name if name in EQUATIONS else DEFAULT_EQUATION

    @property
    def _rungs(self) -> list[tuple[complex, Acquisition]]:
        """The wavenumbers that it takes, of those within its range; or else the lowest."""
        sizes = [self._grid.kr(index) for index in self._grid.every]
        served = [size for size in sizes if is_within(size, (0, KR_RANGE[1]))]
        return [self._grid.rigs[index] for index in choose_rungs(served or sizes[:1])]

    def as_parts(self, image: Tensor) -> Tensor:
        """Map a complex ``(y, x)`` to parts, with any further channels of the material at zero."""
        extras = [torch.zeros_like(image.real)] * len(self._material.extras)
        parts = torch.stack([image.real, image.imag, *extras]).nan_to_num()
        return parts.to(self._grid.dtype).to(self._grid.device)

    def background(self, pixels: int) -> Tensor:
        """Return the parts of the known background, which are zero if there is none."""
        if self._background is None:
            return self.as_parts(torch.zeros(pixels, pixels, dtype=torch.complex64))
        parts = regridded(self.as_parts(self._background), pixels)
        return parts * parts.new_tensor(inside_disk(pixels))

    def redrawing(self, index: int) -> Task | None:
        """Return the learned sharpener for the band of one wavenumber, where it applies."""
        kr = self._grid.kr(index)
        if self._material.extras or not sharpener.LEAST_KR <= kr <= sharpener.MOST_KR:
            return None
        if index not in self._redrawings:
            model = self.waves(STANDARD)
            redraw = sharpener.Redrawing(kr, model.pixels, model.sampler)
            self._redrawings[index] = lambda parts: list(redraw(torch.stack(parts)))
        return self._redrawings[index]
