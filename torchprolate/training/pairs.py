"""Examples from a user's own data and contrasts: in a file, a `Dataset` or two tensors."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import TensorDataset

from .._tables import helper_of
from ..acquisition import Acquisition
from ..inverse.layer import LowRankInverse
from ..io.contrasts import check_within_the_disk
from ..io.images import check_span, stored_contrasts
from ..measurement.survey import Survey
from ..pixels import averaged
from ..scattering.analysis import analysis_for
from .batches import projected_examples, whole_examples

_BATCH = 32
MOST_PIXELS = 256  # of a contrast in a whole example; finer ones are averaged


@dataclass(frozen=True)
class Pairs:
    """Scans with their true contrasts.

    Attributes:
        name: For messages.
        scenes: How many there are.
        read: Gives the data and the contrasts from one scene to before another.
    """

    name: str
    scenes: int
    read: Callable[[int, int], tuple[Any, Any]]

    @property
    def scan_shape(self) -> tuple[int, int]:
        rows, columns = np.shape(self.read(0, 1)[0])[-2:]
        return rows, columns

    @property
    def pixels(self) -> int:
        """Across the contrasts of whole examples."""
        return min(MOST_PIXELS, max(np.shape(self.read(0, 1)[1])[-2:]))

    def rig_among(self, rigs: list[Acquisition]) -> Acquisition:
        """Return the one rig that was given for these scans, or else the complete far field."""
        if rigs and [rig.shape for rig in rigs] != [self.scan_shape]:
            raise ValueError(
                f"data.pairs have scans of shape {self.scan_shape}, but the rigs are {rigs}. Give "
                "the one rig that measured them, as observation by incidence."
            )
        return rigs[0] if rigs else Acquisition(*self.scan_shape)

    def _tensors(self, start: int, stop: int) -> list[Tensor]:
        return [
            torch.as_tensor(stack if isinstance(stack, Tensor) else np.array(stack)).to(
                torch.complex64
            )
            for stack in self.read(start, min(stop, self.scenes))
        ]

    def finite(
        self, rig: Acquisition, start: int, stop: int | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the data and the contrasts of those scenes, or of one, and refuse any gap in them.

        The data are NaN where the rig has a mask.
        """
        data, contrasts = self._tensors(start, start + 1 if stop is None else stop)
        measured = torch.from_numpy(rig.measured)
        for problem, values in (
            ("data that are", data[:, measured]),
            ("a contrast that is", contrasts.flatten(1)),
        ):
            for index in (~values.isfinite().all(dim=1)).nonzero().flatten().tolist():
                raise ValueError(
                    f"{self.name}: scene {start + index} has {problem} not finite. Remove it."
                )
        return data.masked_fill(~measured, torch.nan), contrasts

    def check_every_scene(self, rig: Acquisition) -> None:
        """Read every scene, so that a bad one is found before any training."""
        for start in range(0, self.scenes, _BATCH):
            check_within_the_disk(
                self.finite(rig, start, start + _BATCH)[1].numpy(), self.name, start
            )

    @cached_property
    def checksum(self) -> int:
        """A number that changes if any pair does."""
        total = 0
        for start in range(0, self.scenes, _BATCH):
            for stack in self._tensors(start, start + _BATCH):
                total = zlib.crc32(stack.nan_to_num().numpy(force=True).tobytes(), total)
        return total


def pairs_in_file(survey: Survey, radius: float) -> Pairs:
    """Return the scans of a file with its `contrast`, which is to span a disk of this radius."""
    check_span(survey.origin, radius)
    contrasts = stored_contrasts(survey.origin.name, survey.shape)
    return Pairs(
        survey.origin.name, len(survey), lambda *span: (survey.read(*span), contrasts(*span))
    )


def pairs_in_memory(given: Any) -> Pairs:
    """Return those of a `Dataset` of (data, contrast), or of two tensors."""
    if (
        isinstance(given, list | tuple)
        and len(given) == 2
        and all(hasattr(stack, "shape") for stack in given)
    ):
        data, contrasts = given
        if data.ndim != 3 or contrasts.ndim != 3 or len(data) != len(contrasts):
            raise ValueError(
                f"data.pairs have the shapes {tuple(data.shape)} and {tuple(contrasts.shape)}, but "
                "they must be (scenes, observation, incidence) and (scenes, y, x)."
            )
        given = TensorDataset(torch.as_tensor(data), torch.as_tensor(contrasts))
    if not (hasattr(given, "__len__") and hasattr(given, "__getitem__")) or len(given) < 2:
        raise ValueError(
            "data.pairs must be a file, two tensors, or a Dataset of (data, contrast) with a "
            "length of 2 or more."
        )

    def pair(index: int) -> list[Tensor]:
        item = given[index]
        parts = (
            [torch.as_tensor(part).detach().cpu() for part in item]
            if isinstance(item, list | tuple)
            else []
        )
        if [part.ndim for part in parts] != [2, 2] or not parts[0].is_complex():
            found = " and ".join(f"{part.dtype} {tuple(part.shape)}" for part in parts)
            raise ValueError(
                f"scene {index} of data.pairs is {found or f'a {type(item).__name__}'}, but it "
                "must be a pair: complex data (observation, incidence), and a contrast (y, x)."
            )
        return parts

    shapes = [part.shape for part in pair(0)]

    def read(start: int, stop: int) -> tuple[Tensor, Tensor]:
        scenes = [pair(index) for index in range(start, stop)]
        for index, parts in enumerate(scenes, start):
            if [part.shape for part in parts] != shapes:
                raise ValueError(
                    f"scene {index} of data.pairs has the shapes "
                    f"{[tuple(part.shape) for part in parts]}, but the first has "
                    f"{list(map(tuple, shapes))}. Give all the same."
                )
        data, contrasts = zip(*scenes, strict=True)
        return torch.stack(data), torch.stack(contrasts)

    return Pairs("data.pairs", len(given), read)


@torch.no_grad()
def pair_examples(
    pairs: Pairs, layer: LowRankInverse, chosen: range, seed: int, whole: bool
) -> Tensor:
    """Return the projected or the `whole` examples of the `chosen` scenes."""
    analysis, batches = helper_of(layer, analysis_for, partial(analysis_for, layer)), []
    for start in chosen[::_BATCH]:
        data, contrasts = pairs.finite(layer.acquisition, start, min(start + _BATCH, chosen.stop))
        data = data.to(layer.device)
        try:
            truth = analysis(contrasts.to(layer.device))
        except ValueError as error:
            raise ValueError(f"{pairs.name}: {error}") from None
        if whole:
            batches.append(whole_examples(data, truth, averaged(contrasts, layer.image_size)).cpu())
        else:
            batches.append(projected_examples(layer, data, truth, [seed, start]).cpu())
    return torch.cat(batches)
