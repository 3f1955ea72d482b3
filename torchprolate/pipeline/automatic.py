"""The automatic reconstruction of a batch, one scan at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor
from tqdm import tqdm

from ..acquisition import Acquisition
from ..inverse.layer import LowRankInverse
from .stages import ScanFit
from .streaming import Outcome
from .workshop import Workshop


class Automatic:
    """An `Inversion` that chooses its own way for each scan."""

    def __init__(self, shop: Workshop) -> None:
        self.shop = shop

    @property
    def layer(self) -> LowRankInverse:
        return self.shop.layer

    def for_rigs(self, rigs: Sequence[Acquisition]) -> "Automatic":
        shop = self.shop
        pairs = [(k, rig) for (k, _), rig in zip(shop.rigs, rigs, strict=True)]
        return Automatic(Workshop(pairs, shop.sweep, shop.plan, self.layer.cutoff, shop.settings))

    @torch.no_grad()
    def __call__(self, data: Sequence[Tensor]) -> Outcome:
        count, layer, swept = len(data[0]), self.layer, len(self.shop.rigs)
        shapes = {"coefficients": (len(layer.basis),), "image": 2 * (layer.image_size,)}
        shapes |= {"gain": (swept,)} if self.shop.settings.fit_gain else {}
        arrays = {
            key: torch.zeros(count, *shape, dtype=torch.complex64) for key, shape in shapes.items()
        }
        arrays |= {
            "misfit": torch.zeros(count, dtype=torch.float32),
            "trusted": torch.ones(count, dtype=torch.bool),
        }
        arrays |= {"misfits": torch.zeros(count, swept, dtype=torch.float32)} if swept > 1 else {}
        outcome = Outcome(arrays)
        with tqdm(desc="fitting", unit="step", leave=False, delay=3) as bar:
            for index in range(count):
                scan = ScanFit(self.shop, [one[index] for one in data], bar.update)
                for key, value in scan.solve().items():
                    if key in arrays:
                        arrays[key][index] = value
                outcome.steps[index], outcome.doubts[index] = scan.steps, scan.doubts
        return outcome
