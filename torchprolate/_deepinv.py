"""The class behind `adapters.deepinv_physics`, which describes it. Importing it needs deepinv."""

from typing import Any

import torch
from deepinv.physics import Physics
from torch import Tensor, nn

from .findings import collecting
from .inverse.layer import LowRankInverse
from .pixels import inside_disk
from .run.disk import DEFAULT_PIXELS
from .run.refinement import refine
from .scattering.solver import Scattering

_POWER_STEPS = 8  # for the norm of Born's model, which only scales a start


class ScatteringPhysics(Physics):
    def __init__(self, scattering: Scattering) -> None:
        # deepinv's defaults for these three are lambdas, which cannot be pickled.
        super().__init__(A=nn.Identity(), sensor_model=nn.Identity())
        self.noise_model.noise_model = nn.Identity()
        self.scattering, self.pixels, self.is_complex = scattering, DEFAULT_PIXELS, False

    def _inside(self, x: Tensor) -> Tensor:
        if x.ndim != 4 or x.shape[1] != 1 or x.shape[2] != x.shape[3]:
            raise ValueError(f"x has shape {tuple(x.shape)}, but it must be (batch, 1, n, n).")
        return x * torch.from_numpy(inside_disk(x.shape[-1])).to(x.device)

    def _like_the_last(self, image: Tensor) -> Tensor:
        return self._inside(image if self.is_complex else image.real)

    def A(self, x: Tensor, **_: Any) -> Tensor:
        data = self.scattering(self._inside(x))
        self.pixels, self.is_complex = x.shape[-1], x.is_complex()
        return data.masked_fill(self.scattering.shells.unmeasured, 0)

    def A_jvp(self, x: Tensor, v: Tensor) -> Tensor:
        return self.scattering.linearise(self._inside(x)).apply(self._inside(v))

    def A_vjp(self, x: Tensor, v: Tensor) -> Tensor:
        image = self._inside(self.scattering.linearise(self._inside(x)).adjoint(v))
        return image if x.is_complex() else image.real

    def A_adjoint(self, y: Tensor, **_: Any) -> Tensor:
        vector = y.new_ones(1, 1, self.pixels, self.pixels)
        born = self.scattering.linearise(0 * vector)
        for _step in range(_POWER_STEPS):
            vector = born.adjoint(born.apply(vector / vector.norm()))
        return self._like_the_last(born.adjoint(y) / vector.norm())

    def A_dagger(self, y: Tensor, x_init: Tensor | None = None) -> Tensor:
        solver, pixels = self.scattering, self.pixels if x_init is None else x_init.shape[-1]
        with collecting():  # the layer only lends the fit its geometry
            layer = LowRankInverse(
                solver.wavenumber,
                solver.acquisition,
                solver.radius,
                image_size=pixels,
                dtype=solver.dtype,
                device=solver.device,
                equation=solver.equation,
            )
        is_complex = self.is_complex if x_init is None else x_init.is_complex()
        start = None if x_init is None else self._inside(x_init)
        image = refine(layer, y, start, lossless=not is_complex, progress=False).image
        return image if is_complex else image.real
