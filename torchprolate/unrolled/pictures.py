"""From an estimate on a stage's pixels to an image and its error bar on any other pixels."""

import math

import numpy as np
import torch
from torch import Tensor

from .._tables import TableModule
from ..pixels import inside_disk
from .geometry import Regridding
from .passes import DETAIL, Estimate

# The error bar is trained for pixels from a quarter of the stage's width to four times it, and
# keeps its value beyond.
OCTAVES = 2.0


class Pictures(TableModule):
    """Draws the estimates of a stage with `pixels` across on `image_size` pixels."""

    inside: Tensor

    def __init__(
        self,
        image_size: int,
        pixels: int,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.image_size = image_size
        self._log_width = min(max(math.log2(pixels / image_size), -OCTAVES), OCTAVES)
        self.to_detail = Regridding(DETAIL * pixels, pixels, dtype, device)
        self.from_detail = Regridding(image_size, DETAIL * pixels, dtype, device)
        self.from_stage = Regridding(image_size, pixels, dtype, device)
        self._register_tables(dtype, device)

    def _build_tables(self) -> dict[str, np.ndarray]:
        return {"inside": inside_disk(self.image_size).astype(float)}

    def detailed(self, estimate: Estimate) -> Tensor:
        """Return the parts on `DETAIL` times the stage's pixels."""
        smooth = self.to_detail(estimate.parts)
        return smooth if estimate.detail is None else smooth + estimate.detail

    def image(self, detailed: Tensor) -> Tensor:
        """Return those parts on the image's pixels."""
        return self.from_detail(detailed) * self.inside

    def spread(self, estimate: Estimate) -> Tensor | None:
        """Return the error bar on the image's pixels, ``(batch, y, x)``, if there is one."""
        if estimate.log_spread is None:
            return None
        value, slope, bend = estimate.log_spread.unbind(1)
        logarithm = value + self._log_width * (slope + self._log_width / 2 * bend)
        return self.from_stage.blended(logarithm.exp()) * self.inside
