"""The wave model of a change to a contrast that is known already."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from ..problem import Bounds
from .waves import LinearisedWaves, WaveModel


@dataclass(frozen=True)
class ModelWithBackground(WaveModel):
    """The `Model` F(b + p) - F(b) of the parts p, for known parts b.

    Both terms come from one solver, so most of its error in the known body cancels.

    Attributes:
        background: b, ``(1, channels, y, x)``.
        offsets: F(b), for each wavenumber.
    """

    background: Tensor
    offsets: Sequence[Tensor]

    @classmethod
    def around(cls, model: WaveModel, background: Tensor) -> "ModelWithBackground":
        """Return the model of a change to `background`, whose shape is ``(channels, y, x)``."""
        return cls(model.frequencies, model.sampler, background[None], model(background[None]))

    def at(self, chosen: Sequence[int]) -> WaveModel:
        model: Any = super().at(chosen)
        return replace(model, offsets=[self.offsets[index] for index in chosen])

    def bounds(self, lower: Tensor, upper: Tensor) -> Bounds:
        # The background itself is always allowed, whatever the constraints say.
        return Bounds(
            (lower - self.background).clamp(max=0), (upper - self.background).clamp(min=0)
        )

    def _changes(self, data: Sequence[Tensor]) -> list[Tensor]:
        return [whole - offset for whole, offset in zip(data, self.offsets, strict=True)]

    def __call__(self, parts: Tensor) -> list[Tensor]:
        return self._changes(super().__call__(parts + self.background))

    def linearise(self, parts: Tensor) -> LinearisedWaves:
        whole = super().linearise(parts + self.background)
        return replace(whole, data=self._changes(whole.data))
