"""Off-axis holography: from a camera's fringes to the complex field, and back.

A frame is |u + r|² for a tilted reference wave r. Its spectrum has two *sidebands*, each the mirror
image of the other. One is the spectrum of u, a disk as wide as the objective's aperture. The beam
itself is its brightest point, the *carrier*. Frequencies here are in radians per pixel, as (along
the pixels, along the rows).

Frames are demodulated here and not by qpretrieve, because tilted beams need one sideband centre for
all the views and a carrier for each.
"""

import math

import numpy as np
import torch
from scipy import fft
from scipy.optimize import minimize

from .resampling import resampled_frames

_AROUND_ZERO = 0.25  # no carrier is sought at lower frequencies, which the image itself fills
_LEAST_CONTRAST = 0.005  # of the mean brightness
_STANDS_OUT = 25.0  # a carrier's power, over the mean at its distance from zero
_UPRIGHT = 0.05  # the sine within which a beam is taken as the upright one


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    rows, pixels = (2 * np.pi * fft.fftfreq(count) for count in shape)
    return pixels, rows[:, None]


def _wave(frequency: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, pixels = (np.arange(count) - (count - 1) / 2 for count in shape)
    return np.outer(np.exp(1j * frequency[1] * rows), np.exp(1j * frequency[0] * pixels))


def find_carrier(frame: np.ndarray) -> np.ndarray | None:
    """Return the frequency of a frame's fringes, with either sign; None if it has none."""
    if not np.isfinite(frame).all():
        return None
    window = np.outer(*(np.hanning(count) for count in frame.shape))
    varying = (frame - frame.mean()) * window
    power, (x, y) = abs(fft.fft2(varying)) ** 2, _frequencies(frame.shape)
    radii, step = np.hypot(x, y), 2 * np.pi / min(frame.shape)
    row, column = np.unravel_index((power * (radii > _AROUND_ZERO)).argmax(), power.shape)
    ring = power[abs(radii - radii[row, column]) < 2 * step]
    faintest = (_LEAST_CONTRAST * frame.mean() * window.sum()) ** 2
    if not power[row, column] > max(_STANDS_OUT * np.percentile(ring, 90), faintest):
        return None
    carrier, shape = np.array([x[column], y[row, 0]]), frame.shape
    for width in (step, step / 8):  # the peak of the transform itself, on ever finer grids
        offsets = np.linspace(-width, width, 17)
        rows, pixels = (
            np.exp(-1j * np.outer(centre + offsets, np.arange(count)))
            for centre, count in zip(carrier[::-1], shape, strict=True)
        )
        best = np.unravel_index(abs(rows @ varying @ pixels.T).argmax(), (17, 17))
        carrier = carrier + offsets[list(best[::-1])]
    return carrier


def on_one_side(carriers: np.ndarray) -> np.ndarray:
    """Give ``(views, 2)`` the signs that put them into one sideband."""
    direction = np.linalg.svd(carriers, full_matrices=False)[2][0]
    return carriers * np.where(carriers @ direction < 0, -1, 1)[:, None]


def sideband_centre(carriers: np.ndarray, wavenumber: float) -> np.ndarray:
    """Return the carrier of an upright beam: the centre of the smallest circle around them all."""

    def reach(centre: np.ndarray) -> float:
        return float(np.linalg.norm(carriers - centre, axis=1).max())

    centre = minimize(reach, carriers.mean(axis=0), method="Nelder-Mead", tol=1e-6).x
    apart = np.linalg.norm(carriers - centre, axis=1)
    upright = apart < _UPRIGHT * wavenumber
    return np.median(carriers[upright], axis=0) if upright.any() else centre


def demodulated(
    frame: np.ndarray, carrier: np.ndarray, centre: np.ndarray, radius: float, binning: float
) -> np.ndarray:
    """Return the field over the bare beam, up to a factor, on pixels `binning` times as large.

    `centre` and `radius` are those of the sideband.
    """
    # The mean and the bare fringes are not periodic in the frame, and would leak into the sideband.
    wave = _wave(carrier, frame.shape)
    beam = np.mean((frame - frame.mean()) * wave.conj())
    rest = (frame - frame.mean() - 2 * (beam * wave).real) * wave.conj()
    x, y = (
        axis + at - middle
        for axis, at, middle in zip(_frequencies(frame.shape), carrier, centre, strict=True)
    )
    inside = np.clip(1.5 + (radius - np.hypot(x, y)) * min(frame.shape) / (2 * np.pi), 0, 1)
    field = torch.from_numpy(fft.ifft2(fft.fft2(rest) * inside).astype(np.complex64))
    return (beam + resampled_frames(field[None], binning)[0].numpy()).astype(np.complex64)


def interferograms(holograms: np.ndarray, finer: int, brightness: float) -> np.ndarray:
    """Return a camera's frames under an upright beam, with `finer` pixels to a hologram's."""
    fields = 1 + resampled_frames(torch.from_numpy(holograms - 1), 1 / finer).numpy()
    reference = _wave(math.pi * np.array([-0.57, -0.53]), fields.shape[1:])
    return brightness * abs(fields + reference) ** 2 / 2
