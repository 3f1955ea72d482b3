"""The wave models and networks of a fit, each built when a scan first needs it."""

from functools import cached_property

import torch
from torch import Tensor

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
from .grid import STANDARD, Grid
from .scheduling import Task


class Models:
    """Keeps the tables of one material on one grid."""

    def __init__(
        self, grid: Grid, material: Material, conductivity: bool, background: Tensor | None
    ) -> None:
        self._grid, self.material = grid, material
        self._conductivity, self._background = conductivity, background
        self._waves: dict[tuple[float, int], WaveModel] = {}
        self._redrawings: dict[int, Task] = {}
        self._geometries: dict[tuple[int, ...], Geometry] = {}

    def waves(self, resolution: float, pixels: int | None = None) -> WaveModel:
        """Return the model of all the wavenumbers."""
        grid, pixels = self._grid, pixels or self._grid.pixels(resolution)
        if (resolution, pixels) not in self._waves:
            geometry = grid.rigs, grid.disk.radius, self.material, pixels
            model = WaveModel.build(
                *geometry, resolution, grid.dtype, grid.device, self._conductivity
            )
            if self._background is not None:
                model = ModelWithBackground.around(model, self.background(pixels))
            self._waves[resolution, pixels] = model
        return self._waves[resolution, pixels]

    @cached_property
    def rungs(self) -> tuple[int, ...]:
        """The indices of the wavenumbers that the unrolled model takes, within its range."""
        sizes = [self._grid.kr(index) for index in self._grid.every]
        served = [size for size in sizes if is_within(size, (0, KR_RANGE[1]))]
        return tuple(choose_rungs(served or sizes[:1]))

    def unrolled(self, rungs: tuple[int, ...]) -> Geometry:
        """Return the unrolled model's tables, for the nearest equation that it has."""
        if rungs not in self._geometries:
            grid, name = self._grid, getattr(self.material, "name", "")
            equation = name if name in EQUATIONS else DEFAULT_EQUATION
            rigs = [grid.rigs[index] for index in rungs]
            self._geometries[rungs] = Geometry(
                rigs, grid.disk.radius, equation, grid.dtype, grid.device
            )
        return self._geometries[rungs]

    def as_parts(self, image: Tensor) -> Tensor:
        """Map a complex ``(y, x)`` to parts, with any further channels of the material at zero."""
        extras = [torch.zeros_like(image.real)] * len(self.material.extras)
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
        if self.material.extras or not sharpener.LEAST_KR <= kr <= sharpener.MOST_KR:
            return None
        if index not in self._redrawings:
            model = self.waves(STANDARD)
            redraw = sharpener.Redrawing(kr, model.pixels, model.sampler)
            self._redrawings[index] = lambda parts: list(redraw(torch.stack(parts)))
        return self._redrawings[index]
