"""The last step in building the model `unrolled`: narrow its error bar on large pixels.

The scenes of its training are more crowded than most objects, so on large pixels the trained bar is
too wide for plain ones. The constant was fitted to the scenes of `benchmarks/unrolled.py --seed 2`
and 3, which do not score the model.
"""

import math
from pathlib import Path

import torch

from torchprolate.unrolled.weights import networks_from, read_networks, write_networks

OCTAVES = -0.12  # by which the bar changes, as the pixels become twice as wide
SLOPE_CHANNEL = 3


@torch.no_grad()
def narrow(path: Path) -> None:
    """Change a file of freshly trained weights."""
    stored = read_networks(path)
    networks = networks_from(path, stored)
    bias = networks.get_parameter("network.exit.bias")
    bias.view(-1, 4)[SLOPE_CHANNEL] += OCTAVES * math.log(2)  # a channel has 2 × 2 pixels there
    write_networks(path, networks.half(), stored.training)
