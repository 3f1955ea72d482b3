"""Contrasts on a polar grid: the solver's input, and the way to their true coefficients."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .._tables import TableModule, full_precision, to_pairs
from ..inverse.layer import LowRankInverse
from ..inverse.nodes import NodeProjection
from ..pixels import touching_disk
from ..prolate.basis import ProlateBasis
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

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Map a phantom or images ``(..., y, x)`` to complex ``(..., rings, angles)``."""
        if isinstance(contrast, Phantom):
            check_inside(contrast, self.radius)
            x, y = self._points
            return self._as_complex("contrast", contrast.evaluate(x, y, self.radius / self._rings))
        images = self._as_complex("contrast", contrast)
        if images.ndim < 2 or 0 in images.shape[-2:]:
            raise ValueError(
                f"contrast has shape {tuple(images.shape)}, but it must be a phantom or an image, "
                "(..., y, x)."
            )
        height, width = images.shape[-2:]
        inside = touching_disk(height, width, images.device)
        parts = torch.view_as_real(_checked(images, inside)).movedim(-1, -3)
        parts = (parts * inside).reshape(-1, 2, height, width)
        with full_precision(images.device):
            if max(height, width) > 3 * self._rings:
                parts = functional.adaptive_avg_pool2d(parts, _reduced(height, width, self._rings))
            # Cubic interpolation keeps the spatial frequencies that scatter; linear damps them.
            nodes = self.nodes.expand(parts.shape[0], -1, -1, -1)
            values = functional.grid_sample(parts, nodes, mode="bicubic", align_corners=False)
        samples = torch.complex(*values.unbind(1))
        return samples.reshape(*images.shape[:-2], *samples.shape[1:])


def _reduced(height: int, width: int, rings: int) -> tuple[int, int]:
    """Return a size with about one pixel for each ring."""
    return height // max(1, height // (2 * rings)), width // max(1, width // (2 * rings))


def _checked(images: Tensor, inside: Tensor) -> Tensor:
    """Refuse bad values where they can be read for free; elsewhere turn their image into NaN."""
    size = images.detach().abs()
    peak, stray = size.amax(dim=(-2, -1)), torch.where(inside, 0, size).amax(dim=(-2, -1))
    # The floor leaves room for the perturbations of finite differences.
    outside = stray > (1e-3 * peak).clamp(min=1e-5)
    readable = (
        not torch.compiler.is_compiling()
        and type(size) is Tensor
        and size.device.type == "cpu"
        and not torch._C._functorch.is_functorch_wrapped_tensor(size)
    )
    if not readable:
        return images * torch.where(outside, torch.nan, 1.0).reshape(*outside.shape, 1, 1)
    if not peak.isfinite().all():
        raise ValueError("contrast is not finite: it holds NaN or infinity. Replace those values.")
    if outside.any():
        raise ValueError(
            "contrast reaches outside the imaging disk: the image spans [-radius, radius]², and "
            "its corners must be zero. Set them to zero, or pad the image and give a larger radius."
        )
    return images


class Analysis(TableModule):
    """Compute the coefficients ⟨q, ψ_j⟩ of a phantom or of images: the truth Pq."""

    eigenvalues: Tensor

    def __init__(self, basis: ProlateBasis, sampler: PolarSampler) -> None:
        super().__init__()
        self.basis, self.sampler = basis, sampler
        self.nodes = NodeProjection(basis, sampler.grid, dtype=sampler.dtype, device=sampler.device)
        self._register_tables(sampler.dtype, sampler.device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {"eigenvalues": to_pairs(self.basis.eigenvalues)}

    def forward(self, contrast: Tensor | Phantom) -> Tensor:
        """Map a phantom or images ``(..., y, x)`` to complex ``(..., modes)``."""
        return self.of_samples(self.sampler(contrast))

    def of_samples(self, samples: Tensor) -> Tensor:
        """Do the same for what the sampler has already given."""
        return self.nodes(samples) * torch.view_as_complex(self.eigenvalues)


def analysis_for(layer: LowRankInverse) -> Analysis:
    """Return an `Analysis` on a layer's modes that is accurate to about 1e-3 on sharp edges."""
    rings = max(256, int(4 * layer.basis.bandwidth))
    return Analysis(layer.basis, PolarSampler(rings, layer.radius, layer.dtype, layer.device))
