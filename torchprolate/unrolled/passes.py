"""One pass: from an estimate, through a Gauss-Newton step and the image network, to the next.

The network sees images alone, at a fixed number of pixels to the wavelength, and divided by the
size of the contrast. So nothing in it knows kR or the rig. docs/unrolled.md lists its channels.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .._precision import exact_products, full_precision
from ..fitting.direction import filtered
from ..fitting.problem import Problem, each
from .network import OUTPUTS
from .stage import Stage, Step

DETAIL = 2  # the sharp image has so many times the pixels across
# The solver is given no contrast beyond these, so that one wild image cannot overflow.
_REAL_LIMITS, _IMAGINARY_LIMITS = (-0.85, 6.0), (-1.0, 4.0)
# A step on a solve that failed may be of any size. None needs to do more than cross the limits.
_LONGEST_STEP = _REAL_LIMITS[1] - _REAL_LIMITS[0]
_UPDATE_GAIN = 0.2  # on the network's outputs, which start at zero and grow to about 1
_FIRST_LOG_SPREAD = -2.5  # of the error bar before training, relative to the size of the contrast
_LOG_SPREAD_LIMITS, _SPREAD_SLOPE_LIMITS = (-8.0, 2.0), (-4.0, 4.0)
_TINY = 1e-12


class Estimate(NamedTuple):
    """What is known after a pass, on the pixels of its stage. Scans are on the first axis.

    Attributes:
        parts: Re q and Im q, ``(batch, 2, y, x)``.
        last_update: What the network added to the step.
        detail: Zero-mean changes within each pixel, ``(batch, 2, DETAIL y, DETAIL x)``.
        log_spread: The logarithm of the error bar, and its first two derivatives by that of the
            pixels' width, ``(batch, 3, y, x)``. None if the network gives no error bar.
    """

    parts: Tensor
    last_update: Tensor | None = None
    detail: Tensor | None = None
    log_spread: Tensor | None = None

    def detached(self) -> "Estimate":
        """Return the same values, cut off from the pass that made them."""
        return Estimate(*(None if value is None else value.detach() for value in self))  # type: ignore[arg-type]


def bounded(parts: Tensor) -> Tensor:
    """Return parts that the solver can take."""
    real, imaginary = parts.nan_to_num(0, 0, 0).unbind(1)
    return torch.stack([real.clamp(*_REAL_LIMITS), imaginary.clamp(*_IMAGINARY_LIMITS)], dim=1)


def take_pass(network: nn.Module, stage: Stage, problem: Problem, before: Estimate) -> Estimate:
    """Return the next estimate. Gradients reach the network's weights from this pass alone."""
    before = before.detached()
    parts = bounded(before.parts) * stage.inside
    log_spread = None if before.log_spread is None else before.log_spread.narrow(1, 0, 1)
    spread = None if log_spread is None else log_spread.exp()
    step = stage.step(problem, parts, spread)
    with full_precision(stage.device):
        step = step._replace(change=step.change.clamp(-_LONGEST_STEP, _LONGEST_STEP))
        moved = parts + step.change
        inputs, size = _network_inputs(stage, moved, step, log_spread, before.last_update)
    with exact_products():
        outputs = network(inputs.to(next(network.parameters(), inputs).real.dtype))
    _check_outputs(outputs, inputs)
    with full_precision(stage.device):
        return _next_estimate(stage, moved, step, outputs.to(moved.dtype), size)


def _root_mean_square(images: Tensor) -> Tensor:
    return images.square().mean(dim=(1, 2, 3), keepdim=True).sqrt().clamp(min=_TINY)


def _network_inputs(
    stage: Stage, moved: Tensor, step: Step, log_spread: Tensor | None, last_update: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Return the network's inputs, and the size of the contrast by which they are divided."""
    squares = moved.square().sum(1, keepdim=True)
    peak = squares.amax(dim=(2, 3), keepdim=True).clamp(min=_TINY**2)
    # This mean of |q| hardly depends on how much empty space surrounds the object.
    relative = squares / peak
    weighted = relative.square().sum(dim=(2, 3), keepdim=True)
    size = (peak * weighted / relative.sum(dim=(2, 3), keepdim=True).clamp(min=_TINY)).sqrt()
    size = size.clamp(min=_TINY)
    stride, unseen = _root_mean_square(step.change), filtered(moved, step.unseen)
    mask, is_first = stage.inside.expand_as(squares), last_update is None
    images = [
        moved / size,
        3 * step.change / size,
        0.3 * step.change / stride,
        2 * unseen / size,
        torch.zeros_like(moved) if last_update is None else 4 * last_update / size,
        torch.zeros_like(mask) if log_spread is None else (log_spread - size.log() + 3) * mask / 2,
        mask,
    ]
    fixed = (
        is_first,
        stage.equation != "scalar",
        stage.has_lossy_bath,
        5 * (4 * stage.kr / stage.pixels - 1),
    )
    scalars = [
        each(step.misfit).log() / 2 + 1,
        each(step.expected_misfit).log() / 2 + 1,
        (each(step.image_noise) / size).clamp(1e-5, 10).log() / 2 + 2,
        size.clamp(min=0.01).log() / 2,
        size.clamp(max=6),
        (stride / size).clamp(1e-4, 10).log() / 2 + 2,
        (_root_mean_square(unseen) / _root_mean_square(moved) + 1e-3).log() + 1,
        3 * each(step.band_share) - 2,
        *(torch.full_like(size, value) for value in fixed),
    ]
    constants = torch.cat(scalars, dim=1).expand(-1, -1, stage.pixels, stage.pixels)
    return torch.cat([*images, constants], dim=1), size


def _check_outputs(outputs: Tensor, inputs: Tensor) -> None:
    batch, _, *pixels = inputs.shape
    allowed = [(batch, channels, *pixels) for channels in (2, 3, OUTPUTS)]
    if not isinstance(outputs, Tensor) or outputs.is_complex() or outputs.shape not in allowed:
        came = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
        raise ValueError(
            f"the network turned {tuple(inputs.shape)} into {came}, but it must return real images "
            f"of the same size: {allowed[0]}, or {allowed[1]} with an error bar."
        )


def _next_estimate(
    stage: Stage, moved: Tensor, step: Step, outputs: Tensor, size: Tensor
) -> Estimate:
    has_spread = outputs.shape[1] > 2
    outputs = functional.pad(outputs, (0, 0, 0, 0, 0, OUTPUTS - outputs.shape[1]))
    anywhere, log_spread, spread_slopes, where_unseen, cells = outputs.split([2, 1, 2, 2, 8], dim=1)
    gain = _UPDATE_GAIN * size
    update = gain * (anywhere + filtered(where_unseen, step.unseen)) * stage.inside
    cells = cells.unflatten(1, (2, DETAIL**2))
    detail = functional.pixel_shuffle((cells - cells.mean(2, keepdim=True)).flatten(1, 2), DETAIL)
    log_spread = (log_spread + _FIRST_LOG_SPREAD).clamp(*_LOG_SPREAD_LIMITS) + size.log()
    spread_slopes = (_UPDATE_GAIN * spread_slopes).clamp(*_SPREAD_SLOPE_LIMITS)
    return Estimate(
        moved + update,
        update,
        gain * detail,
        torch.cat([log_spread, spread_slopes], dim=1) if has_spread else None,
    )
