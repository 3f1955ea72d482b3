"""The keywords of `reconstruct`, for editors and type checkers. A test keeps them complete."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath
from ..io.conventions import ReadingOptions
from .result import Result

Image = StrPath | Tensor | np.ndarray | Result


class Options(ReadingOptions, total=False):
    """The fields of `Settings`, which describes each, beside those for reading a file."""

    auto: bool
    rytov: bool
    model: StrPath | None
    passes: int | None
    outline: bool
    refine: bool
    sharpen: bool
    sharpen_method: str | None
    equation: str | None
    medium_index: float | None
    lossless: bool
    min_contrast: float | None
    conductivity: bool
    fit_gain: bool
    prior: StrPath | Callable[[Tensor, float], Tensor] | None
    start: Image | None
    background: Image | None
    radius: float | None
    centre: Sequence[float] | None
    size: int | None
    cutoff: float | str | None
    method: str
    output: StrPath | None
    plot: StrPath | None
    batch_size: int | None
    device: str | torch.device
    no_misfit: bool
