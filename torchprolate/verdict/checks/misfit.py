"""Doubt an image that does not explain its data, and name the likeliest cause."""

from dataclasses import replace

from ...findings import Finding, doubt, flag
from ...measurement.mistakes.distances import distance_mistake
from ...measurement.mistakes.fields import MOST_ENTRIES
from ...measurement.support import support_radius
from ...pixels import ray_phases
from ..candidate import Candidate
from ..limits import Agreement

# A false minimum stops short of the truth, so an image with this phase, in radians, suggests a
# scatterer beyond the reach of the starts. Checked by benchmarks/verdict.py.
_STRONG_PHASE = 2.0
_LOSSY = 0.2  # Im q over Re q, in norm: a loss whose change over a sweep would show


def check_misfit(candidate: Candidate) -> Finding | None:
    if candidate.misfit is None or candidate.excess <= 1:
        return None
    verdict = (
        f"the misfit {candidate.misfit:.2f} is above {candidate.misfit / candidate.excess:.2f}, so "
        f"the {'volume' if candidate.image.ndim == 3 else 'image'} cannot be trusted"
    )
    if any(finding.is_doubt for finding in candidate.known):  # which is cause enough
        return doubt("large_misfit", f"{verdict}.")
    cause = _likeliest_cause(candidate)
    return replace(cause, message=f"{verdict}: {cause.message}")


def _likeliest_cause(candidate: Candidate) -> Finding:
    options, fit = candidate.options, candidate.fit
    if candidate.method == "model":
        return doubt(
            "large_misfit",
            "the scatterer is probably unlike those the model was trained on. Fit the full model "
            f"with {flag('auto', True)}, or from this image with {flag('refine', True)}.",
        )
    if fit is None:
        return doubt(
            "large_misfit",
            "the views are probably not as the file describes them. Check the turns, the "
            "illumination, the pixel_size and the line_distance, and that the sample kept still.",
        )
    if distances := _other_distances(candidate, fit.agreements[0]):
        return distances
    if fit.poor_start:
        return doubt(
            "poor_start",
            f"{flag('start')} explained the data less well than an empty image, and probably led "
            "the fit astray. It must hold the contrast q = ε - 1. Correct it, or leave it out.",
            start=None,
        )
    if candidate.method != "auto":
        message = f"the fit probably ended in a false minimum. Try {flag('auto', True)}."
        return doubt("large_misfit", message)
    if options & {"lossless", "min_contrast"}:
        message = "the scatterer probably breaks the bounds that were given. Drop them."
        return doubt("large_misfit", message, lossless=False, min_contrast=None)
    if "rytov" in options:
        message = "Rytov's start probably led to a false minimum. Allow all the starts."
        return doubt("large_misfit", message, rytov=False)
    if fit.is_swept and "conductivity" not in options and _is_lossy(candidate):
        message = f"the loss may change over the sweep. Try {flag('conductivity', True)}."
        return doubt("large_misfit", message, conductivity=True)
    if float(ray_phases(candidate.image, candidate.kr).abs().max()) > _STRONG_PHASE:
        return doubt(
            "too_strong",
            "the scatterer is probably too strong, so the fit ended in a false minimum. Add lower "
            "frequencies.",
        )
    if "background" in options and "fit_gain" not in options:
        message = (
            "the background may not be as given, or its own field may have been subtracted from "
            "the data already. Store the field that it scatters too, or leave out "
            f"{flag('background')}."
        )
        return doubt("large_misfit", message, background=None)
    if "fit_gain" in options or not fit.agreements[0].has_phases:
        message = "the data seem to follow another model. Check the file's conventions."
        return doubt("large_misfit", message)
    message = f"the data may be uncalibrated. Try {flag('fit_gain', True)}."
    return doubt("large_misfit", message, fit_gain=True)


def _is_lossy(candidate: Candidate) -> bool:
    """Tell whether Im q holds a good part of the image."""
    return bool(candidate.image.imag.norm() > _LOSSY * candidate.image.real.norm())


def _other_distances(candidate: Candidate, lowest: Agreement) -> Finding | None:
    if "fit_gain" in candidate.options or not lowest.has_phases or lowest.data.size > MOST_ENTRIES:
        return None
    data = lowest.data, lowest.wavenumber, lowest.rig
    support = support_radius(lowest.data[None], *data[1:])
    return distance_mistake(*data, lowest.noise, support, None, suspected=True)
