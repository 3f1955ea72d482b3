"""The relative error in which every score is stated."""

from torch import Tensor

SCORE_SIZE = 96  # pixels across the images on which the contrast error is taken


def relative_error(estimate: Tensor, truth: Tensor, axes: int = 1) -> Tensor:
    """Return ‖estimate - truth‖ / ‖truth‖ over the last `axes` axes."""
    return (estimate - truth).flatten(-axes).norm(dim=-1) / truth.flatten(-axes).norm(dim=-1)
