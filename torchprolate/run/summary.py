"""The few lines with which a reconstruction ends: what was read and found, and the verdict."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..findings import flag, from_text
from ..units import frequency_of, is_of_sound, length_unit
from .settings import Settings

# The arrays of one scan's result, with the file's header, and with what only a run knows: whether
# it `is_fitted`, the `limit` of a misfit that is trusted, and what `stored_truth` gives.
Scan = Mapping[str, Any]
_EQUATIONS = {"te": "TE"}


class Tally(NamedTuple):
    """How many scans a source has, how many have an image, and how many of those are trusted."""

    scans: int
    usable: int
    trusted: int


def summary(
    name: str, sensors: str, shown: str, scan: Scan, tally: Tally, settings: Settings
) -> list[str]:
    """Return at most eight lines.

    Args:
        name: Of the source.
        sensors: What recorded each scan, in words.
        shown: The name of the first good scan, if the source is a stack; else "".
        scan: Its arrays.
        tally: Of the whole source.
        settings: The user's.
    """
    rows = {
        "Method": _method(scan, settings),
        "Found": (f"in {shown}: " if shown else "") + "; ".join(_found(scan)),
        "Loss": _loss(scan, settings),
        "Gain": _gain(scan),
        "Fit": _fit(scan),
        "Verdict": _verdict(scan, tally, settings),
        "Wrote": " and ".join(str(path) for path in (settings.output, settings.plot) if path)
        or f"nothing; give {flag('output')} or {flag('plot')}",
    }
    scans = f"{tally.scans} scans, each of " if shown else ""
    head = f"{name}: {scans}{sensors}, {_frequencies(scan)}; {_region(scan)}"
    return [head, *(f"{label:<10}{text}" for label, text in rows.items() if text)]


def _frequencies(scan: Scan) -> str:
    if len(swept := scan.get("wavenumbers", ())) < 2:
        return frequency_of(scan)
    return f"{len(swept)} frequencies from {frequency_of(scan, swept[0])} to {frequency_of(scan)}"


def _region(scan: Scan) -> str:
    if "radius" not in scan:
        return " × ".join(str(len(scan[axis])) for axis in "xyz") + " voxels"
    if "image" not in scan:
        return f"a region {length_unit(scan)(2 * scan['radius'])} wide"
    kr = np.real(scan["wavenumber"]) * scan["radius"]
    shape = "ball" if "z" in scan else "disk"
    return f"a {shape} of radius {length_unit(scan)(scan['radius'])} (kR = {kr:.3g})"


def _method(scan: Scan, settings: Settings) -> str:
    if settings.outline_alone:
        return "an outline, which assumes no material"
    if settings.auto or settings.refine:
        method = "a fit" if settings.auto else "a fit from one start"
    elif settings.model is not None:
        method = f"the model {settings.model}"
    else:
        method = f"a linear inverse, in {'Rytov' if settings.rytov else 'Born'}'s approximation"
    equation = _EQUATIONS.get(scan["equation"], scan["equation"])
    return f"{method}, for the {equation} wave equation"


def _peak(scan: Scan, image: np.ndarray) -> tuple[tuple[Any, ...], str]:
    """Return the index of an image's largest magnitude, and that point in words."""
    index = np.unravel_index(abs(image).argmax(), image.shape)
    point = [float(scan[axis][place]) for axis, place in zip("xyz", index[::-1], strict=False)]
    step = float(np.ptp(scan["x"][:2])) * length_unit(scan).factor
    digits = 1 - math.floor(math.log10(step or 1)) + round(math.log10(length_unit(scan).factor))
    return index, length_unit(scan)(*(round(part, digits) for part in point))


def _found(scan: Scan) -> Iterator[str]:
    if "image" not in scan:
        yield f"the strongest sign of a scatterer is at {_peak(scan, scan['indicator'])[1]}"
        return
    if np.any(scan.get("obstacle", 0)):
        share = scan["obstacle"] / scan["obstacle"].sum()
        centre = share.sum(axis=0) @ scan["x"], share.sum(axis=1) @ scan["y"]
        yield f"an obstacle that no wave enters, about {length_unit(scan)(*centre)}"
        return
    index, point = _peak(scan, scan["image"])
    peak = complex(scan["image"][index])
    value = f"{peak.real:.3g}"
    if abs(peak.imag) > 0.05 * abs(peak):  # a smaller loss is not worth the reader's attention
        value += f"{peak.imag:+.2g}i"
    if np.isfinite(bar := scan["uncertainty"][index] if "uncertainty" in scan else np.nan):
        value += f" ± {bar:.1g}"
    yield f"contrast {'down' if peak.real < 0 else 'up'} to {value}, at {point}"
    if is_of_sound(scan):
        yield f"speed {scan['speed'].min():.0f} to {scan['speed'].max():.0f} m/s"
    elif "refractive_index" in scan:
        yield f"refractive index {scan['refractive_index'][index].real:.4g} there"


def _loss(scan: Scan, settings: Settings) -> str:
    if "attenuation" not in scan or not is_of_sound(scan) or settings.lossless:
        return ""
    if not scan["is_fitted"]:
        return f"not measured, as that takes {flag('auto', True)}"
    if not scan["image"].imag.any():
        return "none that these data can show"
    return f"attenuation up to {scan['attenuation'].max() / 100:.2g} dB/cm at {frequency_of(scan)}"


def _gain(scan: Scan) -> str:
    if "gain" not in scan:
        return ""
    gains = [complex(gain) for gain in scan["gain"] if np.isfinite(gain)]
    if len(gains) > 4:
        return f"of magnitudes from {min(map(abs, gains)):.3g} to {max(map(abs, gains)):.3g}"
    return ", ".join(f"{gain:.3g}".replace("j", "i") for gain in gains)


def _fit(scan: Scan) -> str:
    if not math.isfinite(scan.get("misfit", math.nan)):
        return ""
    if not math.isfinite(scan.get("limit", math.nan)):
        return f"misfit {scan['misfit']:.3f}"
    return f"misfit {scan['misfit']:.3f}, where noise and model error allow {scan['limit']:.3f}"


def verdict_of(scan: Scan) -> str:
    """Return ``trusted``, ``not trusted`` with the code of each doubt, or ``not checked``."""
    findings = from_text(str(scan.get("findings", "")))
    if codes := [finding.code for finding in findings if finding.is_doubt]:
        return f"not trusted ({', '.join(codes)})"
    if "trusted" not in scan:
        return "not checked"
    return "trusted" if scan["trusted"] else "not trusted"


def _verdict(scan: Scan, tally: Tally, settings: Settings) -> str:
    parts = [verdict_of(scan)]
    if "trusted" not in scan and not settings.outline_alone:
        parts.append(f"{flag('auto', True)} fits the wave equation, and checks its image")
    if math.isfinite(error := scan.get("expected_error", math.nan)):
        parts.append(f"expected error {error:.{0 if error >= 0.095 else 1}%}")
    elif "trusted" in scan:
        parts.append("no error can be estimated for such data")
    if tally.scans > 1 and "trusted" in scan:
        parts.append(f"{tally.trusted} of the {tally.scans} scans are trusted")
    if tally.usable < tally.scans:
        parts.append(f"only {tally.usable} of {tally.scans} scans have an image")
    return "; ".join(parts)
