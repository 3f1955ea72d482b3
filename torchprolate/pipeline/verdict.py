"""Whether an image can be trusted, and if not, the likely cause and what to try next."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._checks import flag
from ..acquisition import Acquisition
from ..physics.noise import reciprocal_block
from ..pixels import ray_integrals, ray_phases
from ..refinement.waves import Wave
from .settings import Settings

# benchmarks/auto_range.py checks these on fresh scenes.
_MODEL_ERROR = 0.06  # a fit that leaves this much beyond the noise has missed something
_NOISE_SCATTER = 1.15
_STRICT = 0.015, 1.02  # in place of those two: wrapped images came within 8% of a 5% noise
_UNKNOWN_NOISE = 0.1
_MOST_ANTENNA_ERROR = 0.15  # real antennas excuse a misfit, but never a false minimum
_MOST_NOISE = 0.6  # noise that fills the data leaves no misfit below 1, so it cannot excuse all
ODD = 3.0  # a wavenumber whose misfit is this many times the median is named
_APART = (
    0.3  # images that fit equally well and differ by this much show that the data cannot decide
)
_OPAQUE = 3.0  # nepers along a ray: a twentieth of the wave gets through, and tells of the inside
_UNSEEN = 0.3  # of the spatial frequencies below k, which carry the contrast's values
_STRONG = 0.7  # the forward field's relative change, at which Born's image is a third wrong
_WEAK_PHASE = 0.7  # below it the data are nearly linear in q, and a gain looks like a contrast
# With a loss of this many nepers along a ray, the conservation of energy no longer fixes a gain.
# Discs were then 30% off at a phase of 3, and right at 7.
_LOSSY, _LOSSY_PHASE = 0.15, 4.5
# Below this phase the gain takes up as much as four fifths of a loss, so even a small one is
# suspect. Images whose loss was under this share of the phase were right; wrong ones showed 0.09.
_HIDDEN_LOSS_PHASE, _HIDDEN_LOSS_SHARE = 2.5, 0.03


def fit_limit(noise: float | None, calibration: float, strict: bool) -> float:
    """Return the misfit above which a finished fit is in doubt.

    `calibration` is how far the measured incident field is from that of line sources. `strict` is
    for an image whose phase may be a whole turn off.
    """
    noise = _UNKNOWN_NOISE if noise is None else min(noise, _MOST_NOISE)
    error, scatter = _STRICT if strict else (_MODEL_ERROR, _NOISE_SCATTER)
    return math.hypot(error, scatter * noise, min(calibration, _MOST_ANTENNA_ERROR))


def independent_entries(rig: Acquisition) -> float:
    """Return how many entries a rig measures, with a reciprocal pair as one."""
    block = rig.measured[np.ix_(*reciprocal_block(rig))]
    return float(rig.measured.sum() - np.triu(block & block.T, 1).sum())


def next_step(settings: Settings, swept: bool = False) -> str:
    """Return what to try after a large misfit. It never names an option that was given."""
    check = "Check the conventions, and whether the scatterer needs a larger radius"
    if not settings.auto:
        other = "" if settings.refine else f" or {flag('refine', True)}"
        return f"{check}; then try {flag('auto', True)}{other}."
    bounded = settings.lossless or settings.min_contrast is not None
    tries = [
        *(["dropping the bounds"] if bounded else []),
        *(["all the starts, not Rytov's alone"] if settings.rytov else []),
        *([] if settings.fit_gain else [f"{flag('fit_gain', True)} if the data are uncalibrated"]),
        *([flag("conductivity", True)] if swept and not (settings.conductivity or bounded) else []),
        "lower frequencies, or a model trained on such scatterers, if it is too strong",
    ]
    return f"{check}; then try {'; or '.join(tries)}."


def misfit_doubt(
    misfit: float, limit: float, settings: Settings, swept: bool = False
) -> str | None:
    """Doubt an image that does not explain its data."""
    if misfit <= limit:
        return None
    cause = "the scatterer is probably unlike those the model was trained on"
    if settings.auto or settings.refine:
        cause = "the fit probably ended in a false minimum, or the data follow another model"
    return (
        f"the misfit {misfit:.2f} is above {limit:.2f}, so the image cannot be trusted: {cause}. "
        f"{next_step(settings, swept)}"
    )


def fit_doubts(
    misfits: np.ndarray,
    limits: np.ndarray,
    wavenumbers: Sequence[complex],
    settings: Settings,
) -> list[str | None]:
    """Doubt a fit that stays above its noise, and name each wavenumber that stands out."""
    odd = (misfits > ODD * np.median(misfits)) & (misfits > limits)
    excess = math.sqrt(float(np.mean((misfits / limits)[~odd] ** 2)))
    level = math.sqrt(float(np.mean(misfits[~odd] ** 2)))
    doubt = misfit_doubt(level, level / max(excess, 1e-9), settings, len(misfits) > 1)
    return [doubt] * bool(doubt) + [
        f"the wavenumber {wavenumbers[index]:.5g} fits far worse than the rest, with a misfit of "
        f"{misfits[index]:.2f} against {np.median(misfits):.2f}, so it was given little weight. "
        "Check its data, or leave it out."
        for index in np.flatnonzero(odd).tolist()
    ]


def spread_doubt(spread: float) -> str | None:
    """Doubt an image if another, this far away, fits as well."""
    if spread <= _APART:
        return None
    return (
        "the image cannot be trusted: different starts fit the data equally well, but end "
        f"{spread:.0%} apart. Measure with more sensors or frequencies."
    )


def rival_gain_doubt(spread: float) -> str | None:
    """Doubt an image if one with another gain, this far away, fits as well."""
    if spread <= _APART:
        return None
    return (
        "the image cannot be trusted: a lossy scatterer and a lossless one with another gain fit "
        f"equally well, but are {spread:.0%} apart. Calibrate the data, add frequencies, or give "
        f"{flag('lossless', True)} if that holds."
    )


def opacity_doubt(image: Tensor, size: float) -> str | None:
    """Doubt the inside of a body that lets no wave through, as metal does."""
    loss = float(ray_phases(image, size).imag.max())
    # Waves cannot enter where Re q is near -1 either, which is how a fit imitates a conductor.
    hollow = float((image.real < -0.9).float().mean()) * 4 * size**2
    if loss < _OPAQUE and hollow < 1:
        return None
    return (
        "the image cannot be trusted: the scatterer seems to be opaque, as metal is, so the data "
        "say little of its inside. Read only the outline; lower frequencies may pass a lossy "
        "body."
    )


def coverage_doubt(waves: Sequence[Wave]) -> str | None:
    """Doubt any image from a rig that cannot determine one."""
    size, pixels = max(wave.size for wave in waves), waves[0].pixels
    entries = sum(independent_entries(wave.sweep.acquisition) for wave in waves)
    rows, columns = torch.fft.fftfreq(pixels, 1 / pixels), torch.fft.rfftfreq(pixels, 1 / pixels)
    low = rows.unsqueeze(1).hypot(columns) * math.pi <= size
    seen = sum((wave.transfer.cpu() > 3e-4 * wave.transfer.max().cpu()) for wave in waves)
    unseen = 1 - float(torch.as_tensor(seen)[low].bool().float().mean())
    if entries < 0.3 * size**2:
        cause = f"{entries:.0f} independent measurements are too few for kR = {size:.3g}"
    elif unseen > _UNSEEN:
        cause = f"the rig does not see {unseen:.0%} of the low spatial frequencies"
    else:
        return None
    return (
        f"the image cannot be trusted: {cause}, so many images fit. Measure from more directions."
    )


def gain_doubt(image: Tensor, size: float) -> str | None:
    """Doubt the scale of an image whose gain was fitted to nearly linear data, or beside loss."""
    phases = ray_phases(image, size)
    phase, loss = float(phases.abs().max()), float(phases.imag.max())
    if phase < _WEAK_PHASE:
        cause = f"the scattering is weak (a phase of {phase:.2g})"
    elif phase < _LOSSY_PHASE and loss > _LOSSY:
        cause = f"the scatterer is lossy and small (a phase of {phase:.2g})"
    elif phase < _HIDDEN_LOSS_PHASE and loss > _HIDDEN_LOSS_SHARE * phase:
        cause = f"the scatterer is small (a phase of {phase:.2g}) and may be lossy"
    else:
        return None
    return (
        f"{cause}, so gain and contrast are inseparable: the shape holds, but the values of q "
        "cannot be trusted. Calibrate the data, or add higher frequencies."
    )


def strength_doubt(image: Tensor, size: float, settings: Settings) -> str | None:
    """Doubt a linear image that is itself too strong for its approximation."""
    change = 0.5j * size * ray_integrals(image)
    peak = float(change.abs().max())
    if settings.rytov:
        # Rytov's phase may be large, as long as the index steps are small.
        steep = float(image.abs().max()) * peak > 2.5
        cause = "the contrast is too high for Rytov's approximation" if steep else None
    else:
        # A real wave cannot grow as it does in data that were simulated with Born's model.
        strong = change[change.abs() > 0.7 * peak]
        simulated = bool(len(strong)) and float(strong.real.mean()) > -0.12 * min(peak, 1) * peak
        cause = (
            "the scattering is too strong for the fixed layer"
            if peak > _STRONG and not simulated
            else None
        )
    return cause and f"{cause}, so this image is probably wrong. Use {flag('auto', True)}."
