"""The objective's aperture, where the holograms' spectra end at a circle."""

import math

import numpy as np
import torch
from scipy.signal.windows import tukey
from torch import Tensor

from ..findings import Finding, flag, note
from .views import Views

_MOST_VIEWS, _FINER = 24, 4  # the profile has this many points to a step of the frequency
_WIDEST = 0.88  # a wider sine lies where the model fades out anyway
# Across the edge the power falls for good by this factor within two steps, and by this power of
# what it falls over the two steps before. Checked by benchmarks/verdict_volumes.py.
_DROP, _STEEPER = 20.0, 1.7


def find_aperture(views: Views, holograms: Tensor) -> float | None:
    """Return the sine of the widest wave that passes, if the spectra show an edge."""
    some = slice(None, None, math.ceil(len(views) / _MOST_VIEWS))
    views, (rows, pixels) = views.on("cpu")[some], views.shape
    window = torch.tensor(np.outer(tukey(rows, 0.3), tukey(pixels, 0.3)), dtype=torch.float32)
    padded = 2 * rows, 2 * pixels
    power = torch.fft.fft2((holograms[some].cpu() - 1) * window, padded).abs().square().numpy()
    along_rows, along_pixels = (views.frequencies(n).numpy() / views.wavenumber for n in padded)
    a, b = views.tilts.numpy().T[:, :, None, None]
    sines, aside = (
        np.hypot(along_pixels + a, along_rows[:, None] + b),
        np.hypot(along_pixels, along_rows[:, None]),
    )
    step = 2 * math.pi / (views.wavenumber * views.pixel_size * min(rows, pixels))
    # The bright waves beside the beam would leak across the edge.
    used = np.broadcast_to(aside > 3 * step, power.shape)
    bins = np.rint(sines[used] * _FINER / step).astype(int)
    counts = np.bincount(bins)
    # A scatterer's power falls as about the fourth power of the angle, which the weights undo.
    weights = np.broadcast_to(aside**2, power.shape)[used]
    profile = np.bincount(bins, power[used] * weights) / np.maximum(
        np.bincount(bins, weights), 1e-30
    )
    # The largest power from each sine on passes over the dark rings of a round body.
    envelope = np.maximum.accumulate((profile * (counts > 20))[::-1])[::-1] + 1e-30
    logarithms, reach = np.log(envelope), 2 * _FINER
    least = max(np.hypot(a, b).max() * _FINER / step, np.flatnonzero(counts)[0] + 3 * _FINER)
    edges = np.arange(math.ceil(least), min(int(_WIDEST * _FINER / step), len(counts) - reach))
    before, inside, outside = (logarithms[edges + reach * side - _FINER] for side in (-1, 0, 1))
    drops = (inside - outside) * (inside - outside > _STEEPER * (before - inside))
    if not drops.max(initial=0) > math.log(_DROP):
        return None
    # A blurred step has half its amplitude at the edge, and so a quarter of its power.
    near = edges[drops.argmax()] + np.arange(-_FINER - 1, _FINER + 1)
    level = (envelope[near[0]] + 3 * envelope[near[-1]]) / 4
    return float(np.interp(-level, -envelope[near], near) * step / _FINER)


def aperture_note(sine: float, medium_index: float | None, evidence: str) -> Finding:
    """Say that an aperture was found. `evidence` is a clause that its value ends."""
    value, remedy = f"a sine of {sine:.3g}", {}
    if medium_index:
        value = f"a numerical aperture of {sine * medium_index:.3g}"
        remedy = {"numerical_aperture": round(sine * medium_index, 3)}
    message = (
        f"{evidence} {value}, which is taken as the objective's aperture. Give "
        f"{flag('numerical_aperture')} if you know it more exactly."
    )
    return note("aperture_found", message, **remedy)
