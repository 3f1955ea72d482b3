"""Contrasts on a polar grid: the solver's input."""

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._precision import full_precision
from .._tables import TableModule, as_complex, is_readable, with_cpu_fallback
from ..inverse.batching import thread_groups
from ..pixels import touching_disk
from ..prolate.quadrature import Quadrature, equispaced
from .phantoms import Phantom, check_inside


class PolarSampler(TableModule):
    """Sample images and phantoms at the middles of equal rings in the imaging disk."""

    nodes: Tensor

    def __init__(
        self,
        rings: int,
        radius: float,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        radii = (np.arange(rings) + 0.5) / rings
        self.grid = Quadrature(radii, radii / rings, equispaced(4 * rings))
        self.radius, self._rings = radius, rings
        self._register_tables(dtype, device)
        precision = np.float32 if self.dtype == torch.float32 else np.float64
        self._points = np.moveaxis(radius * self.grid.nodes, -1, 0).astype(precision, order="C")

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {"nodes": self.grid.nodes[None]}

    def forward(self, contrast: Tensor | Phantom, place: int = 0, slices: int = 1) -> Tensor:
        """Map a phantom or images ``(..., y, x)`` to complex ``(..., rings, angles)``.

        A phantom is averaged over each ring, or over the `place`-th of that many `slices` of it.
        """
        if isinstance(contrast, Phantom):
            check_inside(contrast, self.radius)
            shift = (place + 0.5) / slices - 0.5
            scale = 1 + shift / (np.arange(self._rings, dtype=self._points.dtype)[:, None] + 0.5)
            x, y = self._points * scale if shift else self._points
            edge = self.radius / self._rings / slices
            return as_complex(self, "contrast", contrast.evaluate(x, y, edge))
        images = as_complex(self, "contrast", contrast)
        if images.ndim < 2 or 0 in images.shape[-2:]:
            raise ValueError(
                f"contrast has shape {tuple(images.shape)}, but it must be a phantom or an image, "
                "(..., y, x)."
            )
        return self.interpolate(within_the_disk(images))

    def interpolate(self, images: Tensor) -> Tensor:
        """Do the same for complex images that are known to be finite, and zero in the corners."""
        height, width = images.shape[-2:]
        if images.numel() == 0:
            return images.new_zeros(*images.shape[:-2], *self.nodes.shape[1:3]) + images.sum()
        parts = torch.view_as_real(images.reshape(-1, height, width)).movedim(-1, 1)
        samples = torch.complex(*self.channels(parts).unbind(1))
        return samples.reshape(*images.shape[:-2], *samples.shape[1:])

    def channels(self, images: Tensor) -> Tensor:
        """Do the same for real ``(batch, channels, y, x)``."""
        # Channels share the weights of the interpolation, but threads only share out images.
        groups, (height, width) = thread_groups(images), images.shape[-2:]
        parts = images.reshape(groups, -1, height, width)
        with full_precision(images.device):
            if max(height, width) > 3 * self._rings:
                parts = functional.adaptive_avg_pool2d(parts, _reduced(height, width, self._rings))
            # Cubic interpolation keeps the spatial frequencies that scatter; linear damps them.
            cubic = partial(functional.grid_sample, mode="bicubic", align_corners=False)
            values = with_cpu_fallback(cubic, parts, self.nodes.expand(groups, -1, -1, -1))
        return values.flatten(0, 1).unflatten(0, (-1, images.shape[1]))


def _reduced(height: int, width: int, rings: int) -> tuple[int, int]:
    """Return a size with about one pixel for each ring."""
    return height // max(1, height // (2 * rings)), width // max(1, width // (2 * rings))


def within_the_disk(images: Tensor) -> Tensor:
    """Return images ``(..., y, x)`` with zeros in their corners, if they are finite and fit."""
    inside = touching_disk(images.shape[-2], images.shape[-1], images.device)
    return _checked(images, inside) * inside


def _checked(images: Tensor, inside: Tensor) -> Tensor:
    """Refuse bad values where they can be read for free; elsewhere turn their image into NaN."""
    size = images.detach().abs()
    peak, stray = size.amax(dim=(-2, -1)), torch.where(inside, 0, size).amax(dim=(-2, -1))
    # The floor leaves room for the perturbations of finite differences.
    outside = stray > (1e-3 * peak).clamp(min=1e-5)
    if not is_readable(size):
        bad = torch.logical_or(outside, (peak < torch.inf).logical_not())
        return images * torch.where(bad, torch.nan, 1.0).reshape(*bad.shape, 1, 1)
    if not peak.isfinite().all():
        raise ValueError("contrast is not finite: it holds NaN or infinity. Replace those values.")
    if outside.any():
        raise ValueError(
            "contrast reaches outside the imaging disk: the image spans [-radius, radius]², and "
            "its corners must be zero. Set them to zero, or pad the image and give a larger radius."
        )
    return images
