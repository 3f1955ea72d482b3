"""The relative error in which every score is stated."""

import torch
from torch import Tensor

SCORE_SIZE = 96  # pixels across the images on which the contrast error is taken
_OBJECT = 0.03  # of the peak of |q|


def relative_error(estimate: Tensor, truth: Tensor, axes: int = 1) -> Tensor:
    """Return ‖estimate - truth‖ / ‖truth‖ over the last `axes` axes."""
    return row_norms((estimate - truth).flatten(-axes)) / row_norms(truth.flatten(-axes))


def on_the_object(sizes: Tensor) -> Tensor:
    """Tell from |q| ``(..., y, x)`` which pixels count as the object's, for an error bar."""
    return sizes > _OBJECT * sizes.amax(dim=(-2, -1), keepdim=True)


def row_norms(rows: Tensor) -> Tensor:
    """Return the norms along the last axis, of real or complex values."""
    # On a CPU, the norm of complex values takes ten times as long as that of their parts.
    parts = torch.view_as_real(rows.resolve_conj()).flatten(-2) if rows.is_complex() else rows
    return parts.norm(dim=-1)
