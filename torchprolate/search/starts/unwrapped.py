"""The start that gives a false minimum the whole turn of phase that it lacks.

A body that delays a wave by more than a turn is nearly imitated by one that delays it by a turn
less. Rays near its edge then seem to lead, so the false image has a wall of negative contrast
where the body's edge is. Ablation suite: strong.
"""

import math

import torch
from torch import Tensor

from ...pixels import ray_integrals
from ...verdict.likeness import walled_in

ANOTHER_TURN = "another turn of phase"


def with_another_turn(parts: Tensor, kr: float) -> Tensor | None:
    """Fill an image's negative wall with a body whose longest ray gains one turn.

    Return None if the wall spans less than a wavelength, as rays say nothing of such a speck.
    """
    body = walled_in(parts[0]).to(parts)
    wavelengths = kr * float(ray_integrals(body).max()) / math.tau
    if wavelengths < 1:
        return None
    index = (1 + parts[0].clamp(min=0)).sqrt() + body / wavelengths
    return torch.cat([index[None] ** 2 - 1, 0 * parts[1:]])
