"""This package's solver in the terms of other libraries, which are imported only when needed."""

from typing import Any

import torch
from torch import Tensor

from .pixels import inside_disk
from .scattering import Scattering

__all__ = ["deepinv_physics"]


def deepinv_physics(solver: Scattering) -> Any:
    """Return a deepinv ``Physics`` that runs on a solver and on its derivative.

    It maps real or complex contrasts ``(batch, 1, y, x)`` to complex
    ``(batch, 1, observation, incidence)``. Pixels outside the disk are ignored, and entries that
    the acquisition masks are 0. ``A_vjp`` and ``A_jvp`` need no backward pass, and ``A_adjoint`` is
    the adjoint of Born's model on 64² pixels, or on those that ``A`` last saw.

    Raises:
        ImportError: If deepinv is not installed.
    """
    if not isinstance(solver, Scattering):
        raise TypeError(f"a Scattering is needed, but a {type(solver).__name__} came.")
    try:
        from deepinv.physics import Physics
    except ImportError as error:
        raise ImportError("this adapter needs deepinv. Run `pip install deepinv`.") from error

    class ScatteringPhysics(Physics):
        def __init__(self) -> None:
            super().__init__()
            self.solver, self.pixels = solver, 64

        def _inside(self, x: Tensor) -> Tensor:
            if x.ndim != 4 or x.shape[1] != 1 or x.shape[2] != x.shape[3]:
                raise ValueError(f"x has shape {tuple(x.shape)}, but it must be (batch, 1, n, n).")
            self.pixels = x.shape[-1]
            return x * torch.from_numpy(inside_disk(self.pixels)).to(x.device)

        def A(self, x: Tensor, **_: Any) -> Tensor:
            return self.solver(self._inside(x)).masked_fill(self.solver.shells.unmeasured, 0)

        def A_jvp(self, x: Tensor, v: Tensor) -> Tensor:
            return self.solver.linearise(self._inside(x)).apply(self._inside(v))

        def A_vjp(self, x: Tensor, v: Tensor) -> Tensor:
            image = self._inside(self.solver.linearise(self._inside(x)).adjoint(v))
            return image if x.is_complex() else image.real

        def A_adjoint(self, y: Tensor, **_: Any) -> Tensor:
            return self.A_vjp(y.new_zeros(len(y), 1, self.pixels, self.pixels), y)

    return ScatteringPhysics()
