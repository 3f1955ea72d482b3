"""Drawn scenes for a sweep, and many scenes as one stack of images."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ..pixels import pixel_centres, touching_disk
from .phantoms import Phantom, check_inside
from .scenes import SceneFamily, VariedScenes

_MOST_PHASE_OF_A_SWEEP = 2.75  # over that of one wavenumber


def for_a_sweep(family: SceneFamily, wavenumbers: Sequence[complex]) -> SceneFamily:
    """Return the family to draw at the highest of these ascending wavenumbers.

    The varied scenes are then stronger, as their limit on the phase is meant for the lowest one.
    """
    if not isinstance(family, VariedScenes):
        return family
    reach = min(wavenumbers[-1].real / wavenumbers[0].real, _MOST_PHASE_OF_A_SWEEP)
    return replace(family, max_phase=family.max_phase * reach)


def rendered(scenes: Sequence[Phantom], pixels: int, radius: float) -> torch.Tensor:
    """Return complex ``(scenes, y, x)``, with edges that are one pixel wide."""
    x, y = np.meshgrid(*2 * [(radius * pixel_centres(pixels)).astype(np.float32)])
    for scene in scenes:
        check_inside(scene, radius)
    images = [scene.evaluate(x, y, 2 * radius / pixels) for scene in scenes]
    stack = torch.from_numpy(np.array(images, dtype=np.complex64))
    return stack * touching_disk(pixels, pixels, stack.device)
