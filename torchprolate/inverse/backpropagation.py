"""Rytov's image by filtered backpropagation (Devaney, 1982), which needs no prolate tables.

Each incident wave θ̂ gives the Fourier transform of the contrast on an arc, at ξ = k (x̂ - θ̂). The
samples are weighed by the area that they stand for, and summed at the pixels by a non-uniform FFT.
"""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..acquisition import Acquisition, wrap
from ..pixels import inside_disk

_WIDEST_SINE, _FADE = 0.95, 0.1  # waves near grazing fade out over this range of their sine
_GAP = 4.0  # times the median step between incident waves: a wider gap was not measured
# The kernel of Barnett, Magland and af Klinteberg (2019). This many points give three digits.
_POINTS = 4


def _kernel(offsets: Tensor) -> Tensor:
    return (2.3 * _POINTS * ((1 - (2 * offsets / _POINTS) ** 2).clamp(min=0).sqrt() - 1)).exp()


def backpropagate(lines: Tensor, step: float, kr: float, rig: Acquisition, pixels: int) -> Tensor:
    """Return the pixel averages of the contrast on the disk, complex ``(y, x)``.

    Args:
        lines: ``(points, incidence)``: log(total / incident) on the line through the centre.
        step: Between the points, times k.
        kr: kR.
        rig: Its incident waves are those of the lines.
        pixels: Across the image.
    """
    used, count = rig.measured.any(axis=0), len(lines)
    length = next_fast_len(2 * count)
    sines = 2 * np.pi * np.fft.fftfreq(length, step)
    kept = np.flatnonzero(abs(sines) < _WIDEST_SINE)
    # The ramp |sin φ| is the transform of its kernel on the line. Sampled directly, it would shift
    # the image's mean.
    lags = np.fft.fftfreq(length, 1 / length)
    kernel = np.where(lags % 2 == 1, -2 / np.pi / np.maximum(lags**2, 1), np.pi / 2 * (lags == 0))
    ramp, sines = np.fft.fft(kernel).real[kept] / step, sines[kept]
    ramp = ramp * np.minimum(1, (_WIDEST_SINE - abs(sines)) / _FADE)
    incidence = rig.incidence[used]
    observation = incidence + np.arcsin(sines)[:, None]
    centring = np.exp(1j * sines * step * (count - 1) / 2)
    weights = (-1j / (np.pi * length) * ramp * centring)[:, None] * _shares(incidence, observation)
    # In cycles over the width of the image.
    cycles = kr / np.pi * (np.exp(1j * observation) - np.exp(1j * incidence))
    weights *= np.sinc(cycles.real / pixels) * np.sinc(cycles.imag / pixels)
    seen = np.maximum(abs(cycles.real), abs(cycles.imag)) < pixels / 2
    values = torch.fft.fft(lines, length, dim=0).numpy(force=True)[np.ix_(kept, used)] * weights
    return _summed(values[seen], cycles[seen], pixels) * torch.from_numpy(inside_disk(pixels))


def _shares(incidence: np.ndarray, observation: np.ndarray) -> np.ndarray:
    """Return the angle that each incident wave stands for, halved for frequencies seen twice."""
    order = np.argsort(incidence % (2 * np.pi))
    ordered = incidence[order] % (2 * np.pi)
    gaps = np.diff(ordered, append=ordered[0] + 2 * np.pi)
    usual = np.median(gaps[gaps > 1e-4])
    is_covered = gaps <= _GAP * usual
    gaps = np.where(is_covered, gaps, usual)
    spans = ((gaps + np.roll(gaps, 1)) / 2)[np.argsort(order)]
    # By reciprocity, the wave that travels along -x̂ sees the same frequency.
    opposite = np.searchsorted(ordered, wrap(observation) + np.pi) - 1
    return spans / (1 + is_covered[opposite])


def _summed(values: np.ndarray, cycles: np.ndarray, pixels: int) -> Tensor:
    """Return Σ value · exp(2πi cycles · position) at the pixel centres of a square of width 1."""
    size, middle = next_fast_len(2 * pixels), pixels // 2
    offset = (middle - (pixels - 1) / 2) / pixels
    shifted = torch.from_numpy(values * np.exp(2j * np.pi * offset * (cycles.real + cycles.imag)))
    shifted, grid = shifted.to(torch.complex64), torch.zeros(size**2, dtype=torch.complex64)
    sides = []
    for component in (cycles.imag, cycles.real):
        places = torch.from_numpy(component * size / pixels)
        near = (places - _POINTS / 2).ceil().long() + torch.arange(_POINTS)[:, None]
        sides.append(list(zip(near % size, _kernel((near - places).float()), strict=True)))
    for rows, row_weights in sides[0]:
        for columns, column_weights in sides[1]:
            grid.index_add_(0, rows * size + columns, shifted * (row_weights * column_weights))
    steps, nodes = torch.arange(pixels) - middle, torch.linspace(-_POINTS / 2, _POINTS / 2, 65)
    taper = (2 * math.pi / size * steps[:, None] * nodes).cos() @ _kernel(nodes) * _POINTS / 64
    image = torch.fft.ifft2(grid.view(size, size), norm="forward")[steps][:, steps]
    return image / (taper[:, None] * taper)
