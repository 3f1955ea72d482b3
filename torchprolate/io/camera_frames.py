"""A file's off-axis interferograms, read as holograms."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from ..findings import Finding, doubt, flag, note
from ..volumes.off_axis import demodulated, find_carrier, on_one_side, sideband_centre
from ..volumes.resampling import binned_count
from .conventions import Conventions
from .discovery import find
from .formats.errors import reading
from .formats.readers import Contents
from .formats.variables import Variable, Variables
from .frames import flattened_phase

_WIDEST_SINE = 0.95
_CLEAR_OF_ZERO = 0.5  # of the carrier: the sideband's radius, where no aperture is given
_OVERSAMPLING = 1.15  # of the binned pixels, over the least that hold the field
_SATURATED, _SPOILT = 1e-3, 0.02  # shares of the pixels: one to tell of, and one that spoils
_PILE = 3  # the crests of fringes put up to so many times the next level's pixels into the top one
_SAME_BEAM = 0.01  # in sine: carriers that differ by less are those of one beam
_OTHER_BEAM = 0.05  # and a stated beam must be this near the one that the fringes show
_SAMPLED_VIEWS = 5
# Speckle is what varies within so many binned pixels. It matters above this share of the amplitude.
_GRAIN, _SPECKLED = 3.0, 0.15


@dataclass(frozen=True)
class CameraFrames:
    """Demodulates a stack ``(..., views, rows, pixels)``. Frequencies are per camera pixel.

    Attributes:
        carriers: Of each view; NaN for one with no fringes.
        centre, radius: Of the sideband.
        binning: Camera pixels to one of the holograms'.
        tilts: Each view's beam, as for `illumination`.
        findings: About the frames.
        smooths: Whether the reference has a speckle of its own, which is then smoothed away.
    """

    frames: Variable
    reference: Variable | None
    carriers: np.ndarray
    centre: np.ndarray
    radius: float
    binning: float
    tilts: np.ndarray
    findings: tuple[Finding, ...]
    smooths: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the holograms."""
        binned = (binned_count(count, self.binning) for count in self.frames.shape[-2:])
        return *self.frames.shape[:-2], *binned

    def hologram(self, place: tuple[int, ...], view: int) -> np.ndarray:
        """Return one view of the measurement at this place in the stack."""
        frame = _frame(self.frames, place, view)
        if np.isnan(self.carriers[view]).any() or not np.isfinite(frame).all():
            return np.full(self.shape[-2:], np.nan, np.complex64)
        geometry = self.carriers[view], self.centre, self.radius, self.binning
        field = demodulated(frame, *geometry)
        if self.reference is None:
            return field / (np.median(abs(field)) or 1)
        bare = demodulated(_frame(self.reference, place, view), *geometry)
        return field / (gaussian_filter(bare, _GRAIN) if self.smooths else bare)

    def read(self, place: tuple[int, ...]) -> np.ndarray:
        """Return all its views."""
        return np.stack([self.hologram(place, view) for view in range(len(self.carriers))])


def _frame(frames: Variable, place: tuple[int, ...], view: int) -> np.ndarray:
    """Read one frame. A reference may lack the stack's axes, or have one frame for all views."""
    leading = frames.shape[:-2]
    index = (*place, view if leading[-1:] != (1,) else 0)[len(place) + 1 - len(leading) :]
    return np.asarray(frames.read((*index, slice(None), slice(None))), dtype=np.float32)


def reference_frames(
    variables: Variables, frames: Variable, conventions: Conventions
) -> Variable | None:
    """Return the frames with no sample: the file's own, or those of `incident`."""
    name = find(variables, "incident_interferograms")
    if conventions.incident is not None:
        if name is not None:
            raise ValueError(f"it has its own reference frames. Leave out {flag('incident')}.")
        contents = Contents.of(conventions.incident, flag("incident"))
        with reading(contents.name):
            variables = contents.variables
            names = ("incident_interferograms", "interferograms", "far_field")
            if (name := next(filter(None, (find(variables, key) for key in names)), None)) is None:
                raise ValueError("it holds no camera frames, as the scan does. Record both alike.")
    if name is None:
        return None
    shape, size = variables[name].shape, frames.shape[-2:]
    if variables[name].is_complex or shape not in (
        frames.shape,
        frames.shape[-3:],
        (1, *size),
        size,
    ):
        raise ValueError(
            f"its frames have shape {frames.shape}, but the reference has {shape}. Record one "
            "empty frame for each view, or one for all, with the same pixels."
        )
    return variables[name]


def open_frames(
    frames: Variable,
    reference: Variable | None,
    wavenumber: float,
    aperture: float | None,
    stated: np.ndarray | None,
) -> CameraFrames:
    """Find the sideband and the beams from the first measurement.

    Args:
        frames: With the sample.
        reference: Without it.
        wavenumber: k times the camera's pixel.
        aperture: The sine of the objective's, if it is known.
        stated: The file's illumination, if it has one.
    """
    first, count = (0,) * (len(frames.shape) - 3), frames.shape[-3]
    carriers, saturated = np.full((count, 2), np.nan), []
    for view in range(count):
        frame = _frame(frames, first, view)
        if (carrier := find_carrier(frame)) is None:
            saturated.append(np.mean(frame == frame.max()) * (np.ptp(frame) > 0))
            continue
        saturated.append(_saturated_share(frame))
        if reference is not None:
            bare = find_carrier(_frame(reference, first, view))
            # A sample that fills the frame bends the beam by about one step of the transform.
            reach = 2 * _OTHER_BEAM * wavenumber + 2 * np.pi / min(frame.shape)
            if bare is None or min(np.hypot(*(bare + sign * carrier)) for sign in (1, -1)) > reach:
                raise ValueError(
                    f"the reference of view {view} has no fringes, or those of another beam. "
                    "Record an empty frame for each beam, in the same order."
                )
            carrier = bare
        carriers[view] = carrier
    if 2 * (has_fringes := np.isfinite(carriers[:, 0])).sum() <= count:
        cause = (
            "They are saturated, so shorten the exposure"
            if np.median(saturated) > _SPOILT
            else "Check the reference beam"
        )
        raise ValueError(
            f"{count - has_fringes.sum()} of its {count} frames show no fringes, so they are no "
            f"off-axis interferograms. {cause}; or, for images with no reference beam, store "
            "intensities and illumination."
        )
    carriers[has_fringes] = on_one_side(carriers[has_fringes])
    seen, sign = carriers[has_fringes], 0
    if stated is not None and np.ptp(stated, axis=0).max() > _OTHER_BEAM:
        centres = [side * seen - wavenumber * stated[has_fringes] for side in (1, -1)]
        misses = [np.median(np.linalg.norm(c - np.median(c, 0), axis=1)) for c in centres]
        sign = (1, -1)[int(np.argmin(misses))] * (min(misses) < _OTHER_BEAM * wavenumber)
    centre = sideband_centre(seen, wavenumber)
    findings = _saturation(float(np.mean(saturated)))
    if sign:
        centre = np.median(seen - sign * wavenumber * stated[has_fringes], axis=0)  # type: ignore[index]
    elif stated is not None and (
        stated.any() or np.ptp(seen, axis=0).max() > _OTHER_BEAM * wavenumber
    ):
        message = "the fringes show other beams than the file's illumination, and those are used."
        findings.append(note("beams_mended", message))
    tilts = np.nan_to_num(carriers - centre) / wavenumber
    tilts *= np.linalg.norm(tilts, axis=1).max() > _SAME_BEAM
    if (widest := float(np.linalg.norm(tilts, axis=1).max())) > (
        aperture or _WIDEST_SINE
    ) + _SAME_BEAM:
        raise ValueError(
            f"its fringes show beams up to a sine of {widest:.2f}, which no such objective passes. "
            f"Check {flag('pixel_size')}, which is in the sample, {flag('wavelength')} and "
            f"{flag('numerical_aperture')}."
        )
    clear = max(_CLEAR_OF_ZERO * float(np.hypot(*centre)) / wavenumber, widest + 0.1)
    sine = aperture or min(_WIDEST_SINE, clear)
    binning = max(1.0, math.pi / (_OVERSAMPLING * wavenumber * (sine + widest)))
    camera = CameraFrames(
        frames, reference, carriers, centre, sine * wavenumber, binning, tilts, tuple(findings)
    )
    camera = _with_speckle(camera, first, int(np.argmax(has_fringes)))
    if not sign:
        # Both sidebands fit: the other one shows the opposite contrast, mirrored in depth.
        some = np.flatnonzero(has_fringes)[:: math.ceil(has_fringes.sum() / _SAMPLED_VIEWS)]
        phases = np.array([flattened_phase(camera.hologram(first, view)) for view in some])
        sign = 1 if np.sum(phases**3) >= 0 else -1
    return camera if sign > 0 else other_sideband(camera)


def _with_speckle(camera: CameraFrames, place: tuple[int, ...], view: int) -> CameraFrames:
    """Doubt a speckle that the reference does not cancel, judged at the borders of one view."""

    def speckle(reader: CameraFrames) -> float:
        sizes = abs(reader.hologram(place, view))
        grain = abs(sizes / gaussian_filter(sizes, _GRAIN) - 1)
        return float(np.median([grain[0], grain[-1]]) + np.median([grain[:, 0], grain[:, -1]])) / 2

    if not (level := speckle(camera)) > _SPECKLED:
        return camera
    smoothed = replace(camera, smooths=True)
    differs = camera.reference is not None and speckle(smoothed) < level
    remedy = (
        "The empty frames have another, so they are smoothed. Record them at once before the "
        "sample, or take a less coherent light."
        if differs
        else f"Give fresh empty frames as {flag('incident')}, or take a less coherent light."
    )
    found = doubt("speckle", f"its fields have a strong speckle, which spoils the volume. {remedy}")
    return replace(smoothed if differs else camera, findings=(*camera.findings, found))


def least_shape(
    frames: Variable, wavenumber: float, aperture: float | None
) -> tuple[tuple[int, int], float]:
    """Return the least rows and pixels that the holograms can have, and their binning.

    The arguments are as for `open_frames`. With no aperture, this searches one frame.
    """
    if aperture is None:
        carrier = find_carrier(_frame(frames, (0,) * (len(frames.shape) - 3), 0))
        reach = 0.0 if carrier is None else float(np.hypot(*carrier)) / wavenumber
        aperture = float(np.clip(_CLEAR_OF_ZERO * reach, 0.1, _WIDEST_SINE))
    binning = max(1.0, math.pi / (_OVERSAMPLING * wavenumber * aperture))
    rows, pixels = (binned_count(count, binning) for count in frames.shape[-2:])
    return (rows, pixels), binning


def other_sideband(camera: CameraFrames) -> CameraFrames:
    """Return the reader of the conjugate fields."""
    return replace(camera, carriers=-camera.carriers, centre=-camera.centre, tilts=-camera.tilts)


def _saturated_share(frame: np.ndarray) -> float:
    """Return the share of the pixels that pile up at the top, beyond what coarse grey levels do."""
    below = frame[frame < frame.max()]
    usual = _PILE * np.sum(below == below.max())
    return float(max(0, frame.size - below.size - usual) / frame.size)


def _saturation(share: float) -> list[Finding]:
    if share <= _SATURATED:
        return []
    message = (
        f"{share:.1%} of the camera's pixels are saturated, which distorts the fields. Shorten the "
        "exposure."
    )
    return [doubt("saturated", message) if share > _SPOILT else note("saturated", message)]
