"""Seeded measurement noise."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

NOISE_KINDS = ("uniform", "gaussian", "additive")


def add_noise(
    data: Tensor, level: float, kind: str = "uniform", *, seed: int | Sequence[int] = 0
) -> Tensor:
    """Return noisy complex ``(..., observation, incidence)`` data. NaN entries stay NaN.

    Args:
        data: The clean data.
        level: δ; 0.2 is 20%.
        kind: ``"uniform"`` and ``"gaussian"`` are the paper's u (1 + δξ), with real ξ uniform in
            (-1, 1) or standard normal. ``"additive"`` is complex white noise of δ times each
            scan's root mean square.
        seed: The same seed gives the same noise on every device.
    """
    if not 0 <= level < math.inf:
        raise ValueError(f"the noise level is {level!r}, but it must be 0 or more: 20% is 0.2.")
    if kind not in NOISE_KINDS:
        raise ValueError(f"kind is {kind!r}, but it must be one of {', '.join(NOISE_KINDS)}.")
    data, random = torch.as_tensor(data), np.random.default_rng(seed)
    shape = tuple(data.shape)
    if kind == "additive":
        white = torch.view_as_complex(torch.from_numpy(random.standard_normal((*shape, 2))))
        power = data.abs().square().nanmean(dim=(-2, -1), keepdim=True)
        return data + level * (power / 2).sqrt() * white.to(torch.result_type(data, 1j)).to(
            data.device
        )
    xi = random.uniform(-1, 1, shape) if kind == "uniform" else random.standard_normal(shape)
    return data * torch.from_numpy(1 + level * xi).to(data.real.dtype).to(data.device)
