"""Contrasts given by formulas. They add up, and can be scaled, moved and turned."""

import cmath
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import j1

from .. import _arguments
from ..pixels import pixel_centres
from ..prolate.basis import ProlateBasis, angular
from ..prolate.quadrature import equispaced

_CIRCLE = np.exp(1j * equispaced(720))


class Phantom(ABC):
    """A contrast q(x, y), with lengths in the unit of the imaging radius that it is used with."""

    @abstractmethod
    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        """Return q at points of equal shape, with each jump spread over the width `edge`."""

    @abstractmethod
    def outline(self) -> np.ndarray:
        """Return points x + iy whose convex hull holds the support."""

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return ∫ q(x, y) exp(i(ux + vy)): in closed form, or else from a fine image."""
        reach = float(np.abs(self.outline()).max())
        return PixelImage(self.image(256, reach), reach).fourier(u, v)

    def image(self, size: int, radius: float = 1.0) -> np.ndarray:
        """Return complex pixel averages over [-radius, radius]², as ``(y, x)``."""
        size = _arguments.count("size", size, _arguments.MAX_IMAGE_SIZE)
        fine = -(-512 // size)
        centres = radius * pixel_centres(size * fine)
        x, y = np.meshgrid(centres, centres)
        values = self.evaluate(x, y, 2 * radius / (size * fine))
        return values.reshape(size, fine, size, fine).mean(axis=(1, 3)).astype(complex)

    def moved(self, x: float, y: float) -> "Phantom":
        """Return a copy shifted by (x, y)."""
        return _Placed(self, shift=_point("shift", x, y))

    def turned(self, angle: float) -> "Phantom":
        """Return a copy turned anticlockwise about the origin, by `angle` in radians."""
        return _Placed(self, turn=cmath.exp(1j * _finite("angle", angle)))

    def __add__(self, other: "Phantom") -> "Phantom":
        return _Sum(self, other) if isinstance(other, Phantom) else NotImplemented

    def __radd__(self, other: int) -> "Phantom":
        return self if other == 0 else NotImplemented  # lets sum() start

    def __mul__(self, factor: complex) -> "Phantom":
        return _Placed(self, factor=factor)

    __rmul__ = __mul__


def check_inside(phantom: Phantom, radius: float) -> None:
    """Refuse a phantom that reaches outside the imaging disk."""
    reach = np.abs(phantom.outline()).max(initial=0)
    if reach > radius * (1 + 1e-9):
        raise ValueError(
            f"the contrast reaches {reach:.4g} from the centre, outside the imaging disk of radius "
            f"{radius:g}. Move it, shrink it, or give a larger radius."
        )


def step(depth: np.ndarray, edge: float) -> np.ndarray:
    """Return 1 where `depth` is positive and 0 where negative, with a ramp of width `edge`."""
    return np.clip(0.5 + depth / edge, 0, 1) if edge else (depth >= 0).astype(float)


def _finite(name: str, value: complex) -> complex:
    if not cmath.isfinite(_arguments.constant(name, value)):
        raise ValueError(f"{name} is {value!r}, which is not finite. Give a finite number.")
    return value


def _point(name: str, x: float, y: float) -> complex:
    return complex(_finite(name, x), _finite(name, y))


def _box_transform(width: float, u: np.ndarray) -> np.ndarray:
    return width * np.sinc(width * u / (2 * np.pi))


class Disc(Phantom):
    """A constant `contrast` within `radius` of `centre`."""

    def __init__(
        self, radius: float, contrast: complex = 1.0, centre: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        self.radius, self.contrast = (
            _arguments.positive("radius", radius),
            _finite("contrast", contrast),
        )
        self.centre = _point("centre", *centre)

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        distance = np.sqrt((x - self.centre.real) ** 2 + (y - self.centre.imag) ** 2)
        return self.contrast * step(self.radius - distance, edge)

    def outline(self) -> np.ndarray:
        return self.centre + self.radius * _CIRCLE

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        argument = np.maximum(self.radius * np.hypot(u, v), 1e-30)
        shift = np.exp(1j * (u * self.centre.real + v * self.centre.imag))
        return self.contrast * 2 * np.pi * self.radius**2 * j1(argument) / argument * shift


class Rectangle(Phantom):
    """A constant `contrast` on a rectangle with sides along the axes."""

    def __init__(
        self,
        width: float,
        height: float,
        contrast: complex = 1.0,
        centre: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.width, self.height = (
            _arguments.positive("width", width),
            _arguments.positive("height", height),
        )
        self.contrast = _finite("contrast", contrast)
        self.centre = _point("centre", *centre)

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        across = step(self.width / 2 - np.abs(x - self.centre.real), edge)
        return self.contrast * across * step(self.height / 2 - np.abs(y - self.centre.imag), edge)

    def outline(self) -> np.ndarray:
        corner = complex(self.width, self.height) / 2
        return self.centre + np.array([corner, -corner, corner.conjugate(), -corner.conjugate()])

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        shift = np.exp(1j * (u * self.centre.real + v * self.centre.imag))
        return (
            self.contrast * _box_transform(self.width, u) * _box_transform(self.height, v) * shift
        )


class Oscillatory(Phantom):
    """The paper's contrast · sin(order · π x / side), on a centred square."""

    def __init__(self, order: float = 8, contrast: complex = 1.0, side: float = 1.0) -> None:
        self._square = Rectangle(side, side, contrast)
        self._rate = _arguments.positive("order", order) * np.pi / side

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        return np.sin(self._rate * x) * self._square.evaluate(x, y, edge)

    def outline(self) -> np.ndarray:
        return self._square.outline()

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        square = self._square.fourier
        return (square(u + self._rate, v) - square(u - self._rate, v)) / 2j


class ProlateMode(Phantom):
    """The disk PSWF ψ(m, n, l) of a bandwidth, on the unit disk."""

    def __init__(self, bandwidth: float, mode: tuple[int, int, int]) -> None:
        self._basis = ProlateBasis(bandwidth, 1e-6)
        found = np.flatnonzero((self._basis.modes == mode).all(axis=1))
        if not found.size:
            raise ValueError(
                f"mode is {mode}, which is not a mode with |α| above 1e-6 |α₀₀| at bandwidth "
                f"{bandwidth:g}. Give (m, n, l) with l = 1 for cos or, if m > 0, 2 for sin."
            )
        self._mode, self._eigenvalue = mode, self._basis.eigenvalues[found[0]]

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        m, n, kind = self._mode
        radii = np.hypot(x, y)
        radial = self._basis.radial(m, np.minimum(radii, 1).ravel())[n].reshape(radii.shape)
        return radial * angular(m, np.arctan2(y, x))[kind - 1] * (radii <= 1 + 1e-12)

    def outline(self) -> np.ndarray:
        return _CIRCLE

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        bandwidth = self._basis.bandwidth
        if np.hypot(u, v).max() > bandwidth * (1 + 1e-12):
            return super().fourier(u, v)
        return self._eigenvalue * self.evaluate(u / bandwidth, v / bandwidth)


class PixelImage(Phantom):
    """An image ``(y, x)`` over [-radius, radius]², constant on each pixel."""

    def __init__(self, values: Any, radius: float = 1.0) -> None:
        self.values, self.radius = np.asarray(values), _arguments.positive("radius", radius)
        if self.values.ndim != 2 or not np.isfinite(self.values).all():
            raise ValueError(
                f"values has shape {self.values.shape}, but it must be a 2-D image of finite "
                "numbers. Replace NaN and infinity."
            )

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        rows, columns = (
            np.clip(np.floor((position / self.radius + 1) * number / 2), -1, number).astype(int) + 1
            for position, number in zip((y, x), self.values.shape, strict=True)
        )
        return np.pad(self.values, 1)[rows, columns]

    def outline(self) -> np.ndarray:
        # Each pixel counts by its point nearest the origin, so that one may straddle the rim.
        y, x = (
            np.sign(pixel_centres(number)) * np.maximum(abs(pixel_centres(number)) - 1 / number, 0)
            for number in self.values.shape
        )
        return self.radius * (x + 1j * y[:, None])[self.values != 0]

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        along_y, along_x = (
            np.exp(1j * self.radius * w[..., None] * pixel_centres(number))
            * _box_transform(2 * self.radius / number, w)[..., None]
            for w, number in zip((v, u), self.values.shape, strict=True)
        )
        return ((along_y @ self.values) * along_x).sum(axis=-1)


class _Sum(Phantom):
    def __init__(self, *parts: Phantom) -> None:
        self.parts = parts

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        return np.asarray(sum(part.evaluate(x, y, edge) for part in self.parts))

    def outline(self) -> np.ndarray:
        return np.concatenate([part.outline() for part in self.parts])

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.asarray(sum(part.fourier(u, v) for part in self.parts))


class _Placed(Phantom):
    """A phantom times `factor`, turned by the unit number `turn`, then shifted."""

    def __init__(
        self, inner: Phantom, factor: complex = 1, turn: complex = 1, shift: complex = 0
    ) -> None:
        self.inner, self.factor = inner, _finite("factor", factor)
        self.turn, self.shift = _finite("angle", turn), _finite("shift", shift)

    def evaluate(self, x: np.ndarray, y: np.ndarray, edge: float = 0.0) -> np.ndarray:
        point = (x + 1j * y - self.shift) / self.turn
        return self.factor * self.inner.evaluate(point.real, point.imag, edge)

    def outline(self) -> np.ndarray:
        return self.inner.outline() * self.turn + self.shift

    def fourier(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        wave = (u + 1j * v) / self.turn
        shift = np.exp(1j * (u * self.shift.real + v * self.shift.imag))
        return self.factor * shift * self.inner.fourier(wave.real, wave.imag)
