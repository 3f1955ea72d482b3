"""Splitting a batch on a CPU, so that each sample stays in one core's cache from step to step."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .._precision import full_precision


def thread_groups(batch: Tensor) -> int:
    """Return into how many equal groups to split the first axis: one for each thread, if it can.

    A batched product whose first axis is these groups leaves each sample on the core that has it.
    """
    if torch.compiler.is_compiling() or batch.device.type != "cpu":
        return 1
    return math.gcd(batch.shape[0], torch.get_num_threads())


def in_chunks(
    function: Callable[[Tensor], Tensor], batch: Tensor, step: int, shape: tuple[int, ...]
) -> Tensor:
    """Apply `function` in full precision; on a CPU, to `step` samples for each thread at a time."""
    with full_precision(batch.device):
        if torch.compiler.is_compiling():
            return function(batch)
        if batch.shape[0] == 0:
            # FFT libraries refuse an empty batch. The sum keeps the result in the graph.
            return batch.new_zeros(0, *shape) + batch.sum()
        step = max(8, step) * torch.get_num_threads()
        if batch.device.type != "cpu" or batch.shape[0] <= step:
            return function(batch)
        if batch.requires_grad:
            return torch.cat([function(chunk) for chunk in batch.split(step)])
        # Filling one result lets each chunk reuse the last one's memory, with no page faults.
        result = batch.new_empty(batch.shape[0], *shape)
        for part, chunk in zip(result.split(step), batch.split(step), strict=True):
            part.copy_(function(chunk))
        return result
