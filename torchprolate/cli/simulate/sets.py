"""Simulating a *set*: one file with the scans of many scenes, and the contrast of each."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ... import _arguments
from ..._memory import check_room
from ..._progress import progress_bar
from ...io.contrasts import ImageStack
from ...io.guard import HDF5_SUFFIXES
from ...io.stacks import writing_results
from ...io.writers import check_unstreamed
from ...metrics import SCORE_SIZE
from ...run.settings import check_device
from ...scattering import Phantom, Scattering, add_noise
from ...scattering.rendering import for_a_sweep, rendered
from ...scattering.scenes import VariedScenes
from .flags import refuse_given
from .instrument import Instrument, instrument_of

RANDOM = "random"
_USUAL_COUNT, _MOST_SCENES = 100, 10**7
_KR_FOR_SCORE_SIZE = 12  # which gives random scenes 25 pixels to the wavelength, or more
_BATCH_ENTRIES, _MOST_IN_A_BATCH = 2**21, 256
# Training and evaluate draw from other streams, so no seed gives their scenes.
_SCENE_STREAM, _NOISE_STREAM = 79, 80
Read = Callable[[int, int], Tensor]  # the contrasts from one scene to before another


def _random_scenes(instrument: Instrument, seed: int) -> Read:
    """Return scenes like those that the unrolled model was trained on."""
    ascending, radius = sorted(instrument.wavenumbers, key=lambda k: k.real), instrument.radius
    family, highest = for_a_sweep(VariedScenes(), ascending), ascending[-1].real
    pixels = SCORE_SIZE * math.ceil(highest * radius / _KR_FOR_SCORE_SIZE)

    def image(number: int) -> Tensor:
        random = np.random.default_rng([seed, _SCENE_STREAM, number])
        while True:  # one scene in thousands is empty
            scene: Phantom = family.draw(random, highest, radius)
            if (found := rendered([scene], pixels, radius)).any():
                return found

    return lambda start, stop: torch.cat([image(number) for number in range(start, stop)])


def _scenes(
    options: argparse.Namespace, instrument: Instrument, factor: complex
) -> tuple[Read, int]:
    """Return the reader of the contrasts, and how many to take."""
    count = options.count and _arguments.count("--count", options.count, _MOST_SCENES)
    if count == 0:
        raise ValueError("--count is 0, but it must be 1 or more.")
    if options.scene == RANDOM:
        refuse_given(options, ["variable"], "does not apply to random scenes")
        return _random_scenes(instrument, options.seed), count or _USUAL_COUNT
    stack = ImageStack(options.scene, options.variable)
    stack.check_as_contrasts(factor)
    if count and count > stack.count:
        raise ValueError(f"--count is {count}, but {options.scene} has {stack.count} images.")

    def read(start: int, stop: int) -> Tensor:
        images = stack.read(start, stop)
        return torch.from_numpy(
            images.astype(np.complex64 if images.dtype.kind == "c" else np.float32)
        )

    return read, count or stack.count


def simulate_set(options: argparse.Namespace) -> None:
    """Write the set in batches. Each scene's noise depends only on the seed and its number."""
    refuse_given(options, ("born", "density", "band"), "does not apply to a stack of scenes")
    instrument, device = instrument_of(options), check_device(options.device)
    factor = 1 if options.contrast is None else options.contrast
    factor = factor if factor.imag else factor.real
    read, count = _scenes(options, instrument, factor)
    settings: dict[str, Any] = {"resolution": options.resolution, "equation": instrument.equation}
    solvers = [
        Scattering(k, rig, instrument.radius, dtype=torch.float32, device=device, **settings)
        for k, rig in zip(instrument.wavenumbers, instrument.rigs, strict=True)
    ]
    entries = max(read(0, 1).numel(), len(solvers) * math.prod(instrument.rigs[-1].shape))
    batch = options.batch_size or max(1, min(_MOST_IN_A_BATCH, _BATCH_ENTRIES // entries))
    batch = min(_arguments.count("--batch-size", batch, 10**6), count)
    check_room(f"a batch of {batch} scenes", 64 * batch * entries, device, "Lower --batch-size")
    path = Path(options.output)
    if path.suffix.lower() not in HDF5_SUFFIXES:
        check_unstreamed(8 * count * entries, path)

    header = instrument.header | {"contrast_radius": instrument.radius}
    with (
        writing_results(path, header, (count,)) as writer,
        progress_bar(total=count, unit="scene") as bar,
    ):
        for start in range(0, count, batch):
            contrasts = factor * read(start, min(start + batch, count))
            clean = torch.stack([solver(contrasts.to(device)) for solver in solvers], dim=1).cpu()
            noise = options.noise, options.noise_kind
            scans = torch.stack(
                [
                    add_noise(scan, *noise, seed=[options.seed, _NOISE_STREAM, number])
                    for number, scan in enumerate(clean, start)
                ]
            )
            writer.write(start, far_field=scans if solvers[1:] else scans[:, 0], contrast=contrasts)
            bar.update(len(scans))
    print(f"wrote {path}: {count} scenes of radius {instrument.radius:g}, {instrument}")
