"""The fixed layer, from scattering data to coefficients and an image."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _arguments
from .._memory import check_room, check_room_for_disk
from .._tables import TableModule, as_complex, exactly_linear, helper_of
from ..acquisition import Acquisition, as_acquisition, irregularity
from ..equations import equation_named
from ..equations.equation import inseparable
from ..findings import Finding, flag, note, report
from ..harmonics import needed_directions
from ..prolate.basis import ProlateBasis, check_cutoff
from .analysis import ImageAnalysis
from .batching import in_chunks
from .born_data import BornData
from .born_model import BornModel
from .iterated import InvertedProjection, IteratedProjection, is_invertible
from .least_squares import DampedProjection, default_damping, is_small
from .nearest import NearestProjection
from .polarisation import PolarisationInverse
from .resampled import ResampledProjection, determined_orders
from .spectral import SpectralProjection
from .synthesis import Synthesis, table_entries

METHODS = ("auto", "spectral", "nearest", "least_squares")
# On a CPU, this much data stays in the cache, and this many images repay reading the tables.
_CHUNK_ENTRIES = 2**18
_SYNTHESIS_CHUNK = 32
# At the peak, while the tables are built on the host. benchmarks/memory.py checks them.
_BYTES_PER_CUBED_KR, _BYTES_PER_SQUARED_KR, _BYTES_PER_PIXEL = 80, 19_000, 24


class Reconstruction(NamedTuple):
    """Complex coefficients ``(..., modes)`` and their image ``(..., y, x)``."""

    coefficients: Tensor
    image: Tensor


class LowRankInverse(TableModule):
    """Invert Born scattering on the disk prolate spheroidal wave functions. Nothing is trained.

    Args:
        wavenumber: k, in the inverse of any unit of length. In a lossy background it is complex.
        acquisition: The geometry, or a count of equispaced far-field directions for both axes.
        radius: R, the radius of the imaging disk, in the same unit.
        cutoff: Keep the modes with |α| > cutoff · |α₀₀|.
        image_size: Pixels across [-R, R].
        method: ``"spectral"``, ``"nearest"`` (the paper's) or ``"least_squares"``. ``"auto"`` is
            the first where the acquisition allows it and has 2kR directions, else the last.
        dtype: float32 or float64. Data are converted to the matching complex type.
        device: Where the tables go.
        damping: For ``"least_squares"``, relative to the largest singular value. By default
            there is none if the data determine the whole far field, else min(cutoff², 0.05).
        equation: ``"scalar"``, ``"te"`` or ``"acoustic"``. One frequency cannot part the contrast
            from the density, so the last gives the image of constant density, and a warning.

    Attributes:
        basis: The `ProlateBasis` of bandwidth 2kR.
        method: The method in use; never ``"auto"``.
        damping: The damping in use, or None.

    Examples:
        >>> layer = LowRankInverse(4.0, 16, image_size=32)
        >>> coefficients, image = layer(torch.zeros(5, 16, 16, dtype=torch.complex64))
        >>> image.shape
        torch.Size([5, 32, 32])
    """

    def __init__(
        self,
        wavenumber: complex,
        acquisition: Acquisition | int,
        radius: float = 1.0,
        cutoff: float = 0.1,
        image_size: int = 64,
        method: str = "auto",
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
        *,
        damping: float | None = None,
        equation: str = "scalar",
    ) -> None:
        super().__init__()
        physics = equation_named(equation)
        self.equation = physics.name
        size = _arguments.size_parameter(wavenumber, radius)
        self.wavenumber, self.radius = _arguments.wavenumber(wavenumber), float(radius)
        self.acquisition = as_acquisition(acquisition, self.radius, self.wavenumber)
        self.cutoff = check_cutoff(cutoff)
        self.image_size = _arguments.count("image_size", image_size, _arguments.MAX_IMAGE_SIZE)
        self.method = _choose_method(method, self.acquisition, damping, size)
        self.damping = None if damping is None else _arguments.positive("damping", damping)
        self._register_tables(dtype, device)
        self._scan_shape = self.acquisition.shape

        table_entries(int(size**2 / 2), self.image_size)  # refuses before the basis is computed
        job, needed = f"the fixed layer at kR = {size:.3g}", _BYTES_PER_CUBED_KR * size**3
        check_room_for_disk(job, needed + _BYTES_PER_SQUARED_KR * size**2, None, self.radius)
        fewer = f"Give fewer pixels, as {flag('size')} or image_size"
        check_room(
            f"an image of {self.image_size}² pixels",
            _BYTES_PER_PIXEL * self.image_size**2,
            None,
            fewer,
        )
        self.basis = ProlateBasis(2 * size, self.cutoff)
        self._rank = len(self.basis)
        self._synthesis = Synthesis(self.basis, self.image_size, dtype, device)
        self._projection: torch.nn.Module = self._build_projection(size)
        if (physics.born_factor(np.linspace(-1, 1, 5)) != 1).any():
            polarisation = PolarisationInverse(self.basis, self.equation, dtype, device)
            self._projection = torch.nn.Sequential(self._projection, polarisation)
        if physics.extras:
            report(inseparable(physics))
        if finding := too_few_directions(size, self._scan_shape):
            report(finding)

    def _build_projection(self, size: float) -> TableModule:
        geometry, placement = (self.basis, self.acquisition), (self.dtype, self.device)
        if self.method == "nearest":
            return NearestProjection(*geometry, *placement)
        if self.method == "spectral":
            return SpectralProjection(*geometry, self.radius, *placement)
        if self.damping is None:
            ordinary = self.acquisition.on_circles and not self.wavenumber.imag
            if ordinary and (orders := determined_orders(self.acquisition, size, self.radius)):
                return ResampledProjection(*geometry, self.radius, orders, *placement)
            self.damping = default_damping(self.cutoff)
        model = BornModel(self.basis, self.acquisition, self.wavenumber * self.radius, self.radius)
        if is_small(model):
            return DampedProjection(model, self.damping, *placement)
        kind = InvertedProjection if is_invertible(model, self.damping) else IteratedProjection
        return kind(model, self.damping, *placement)

    def forward(self, far_field: Tensor) -> Reconstruction:
        """Return the coefficients and the image of complex ``(..., observation, incidence)``."""
        coefficients = self.project(far_field)
        return Reconstruction(coefficients, self.synthesize(coefficients))

    def project(self, far_field: Tensor) -> Tensor:
        """Compute q_j = ⟨u, ψ_j⟩ / α_j, where u((θ̂ - x̂) / 2) = far_field / k².

        Args:
            far_field: Complex, ``(..., observation, incidence)``. Masked entries are not read.

        Returns:
            Complex, ``(..., modes)``.
        """
        data = checked_data(self, far_field)
        height, width = self._scan_shape
        scans = data.reshape(-1, height, width)
        step = _CHUNK_ENTRIES // (height * width)
        project = partial(in_chunks, self._projection, step=step, shape=(self._rank,))
        return exactly_linear(project, scans).reshape(*data.shape[:-2], self._rank)

    def synthesize(self, coefficients: Tensor) -> Tensor:
        """Evaluate q = Σ q_j ψ_j at the pixel centres.

        Args:
            coefficients: Complex, ``(..., modes)``.

        Returns:
            Complex, ``(..., y, x)``; zero outside the disk.
        """
        coefficients = checked_coefficients(self, coefficients)
        shape = self.image_size, self.image_size
        rows = coefficients.reshape(-1, self._rank)
        synthesize = partial(in_chunks, self._synthesis, step=_SYNTHESIS_CHUNK, shape=shape)
        return exactly_linear(synthesize, rows).reshape(*coefficients.shape[:-1], *shape)

    def analyze(self, image: Tensor) -> Tensor:
        """Compute the coefficients q_j = ⟨q, ψ_j⟩ of an image, which `synthesize` undoes.

        They are those whose sum is nearest to the image at the pixel centres within the disk.

        Args:
            image: Real or complex, ``(..., y, x)``, of any size. It spans [-R, R]².

        Returns:
            Complex, ``(..., modes)``.

        Examples:
            >>> layer = LowRankInverse(4.0, 16)
            >>> layer.born(layer.analyze(torch.zeros(5, 50, 50))).shape
            torch.Size([5, 16, 16])
        """
        images = checked_images(self, image, 2)
        height, width = images.shape[-2:]
        build = partial(ImageAnalysis, self.basis, height, width, self.dtype, self.device)
        analysis, flat = (
            helper_of(self, (ImageAnalysis, height, width), build),
            images.reshape(-1, height, width),
        )
        coefficients = in_chunks(analysis, flat, _SYNTHESIS_CHUNK, (self._rank,))
        return coefficients.reshape(*images.shape[:-2], self._rank)

    def born(self, coefficients: Tensor) -> Tensor:
        """Compute the data of q = Σ q_j ψ_j on the layer's rig, in Born's approximation.

        Args:
            coefficients: Complex, ``(..., modes)``.

        Returns:
            Complex, ``(..., observation, incidence)``; NaN where the acquisition has a mask.
        """
        coefficients = checked_coefficients(self, coefficients)
        geometry = self.basis, self.acquisition, self.wavenumber, self.radius, self.equation
        model = helper_of(self, BornData, partial(BornData, *geometry, self.dtype, self.device))
        rows = coefficients.reshape(-1, self._rank)
        data = in_chunks(
            model, rows, _CHUNK_ENTRIES // math.prod(self._scan_shape), self._scan_shape
        )
        return data.reshape(*coefficients.shape[:-1], *self._scan_shape)

    def extra_repr(self) -> str:
        damping = "" if self.damping is None else f", damping={self.damping:g}"
        damping += "" if self.equation == "scalar" else f", equation={self.equation!r}"
        return (
            f"wavenumber={self.wavenumber:g}, radius={self.radius:g}, cutoff={self.cutoff:g}, "
            f"modes={self._rank}, image_size={self.image_size}, method={self.method!r}{damping}, "
            f"{self.acquisition}"
        )


def too_few_directions(
    kr: float, shape: tuple[int, int], may_shrink: bool = True
) -> Finding | None:
    """Say if scans of this shape are aliased at kR. Advise a smaller disk if it `may_shrink`."""
    if min(shape) >= (needed := needed_directions(kr)):
        return None
    return note(
        "few_directions",
        f"too few directions: kR = {kr:.3g} needs {needed} observation and {needed} incidence "
        f"directions, but there are {shape[0]} and {shape[1]}. Parts far from the centre may be "
        "aliased." + (" Use a smaller radius if the scatterer fits." if may_shrink else ""),
    )


def checked_data(layer: LowRankInverse, far_field: Tensor) -> Tensor:
    """Return data in the layer's type, if they have its shape."""
    data = as_complex(layer, "far_field", far_field, allow_real=False)
    check_scan_shape("far_field", data, layer._scan_shape, "layer")
    return data


def check_scan_shape(name: str, data: Tensor, shape: tuple[int, int], taker: str) -> None:
    """Refuse data whose scans have another shape. The message calls them `name`."""
    height, width = shape
    if data.shape[-2:] != (height, width):
        remedy = (
            f"If the sources are in the rows, pass {name}.mT."
            if data.shape[-2:] == (width, height)
            else f"Build the {taker} with the acquisition of these data."
        )
        raise ValueError(
            f"{name} has shape {tuple(data.shape)}, but this {taker} expects "
            f"(..., {height}, {width}): observation by incidence. {remedy}"
        )


def checked_coefficients(layer: LowRankInverse, coefficients: Tensor) -> Tensor:
    """Do the same for coefficients."""
    coefficients = as_complex(layer, "coefficients", coefficients)
    if coefficients.shape[-1:] != (layer._rank,):
        raise ValueError(
            f"coefficients has shape {tuple(coefficients.shape)}, but this layer expects "
            f"(..., {layer._rank}). Use a layer with the kR and cutoff that made them."
        )
    return coefficients


def checked_images(module: TableModule, image: Tensor, axes: int) -> Tensor:
    """Return images with so many `axes` of their own, in a module's type."""
    images = as_complex(module, "image", image)
    most = _arguments.MAX_IMAGE_SIZE if axes == 2 else _arguments.MAX_VOLUME_SIZE
    if images.ndim < axes or not all(0 < count <= most for count in images.shape[-axes:]):
        raise ValueError(
            f"image has shape {tuple(images.shape)}, but it must be (..., "
            f"{', '.join('zyx'[-axes:])}), with 1 to {most} pixels along each of those axes."
        )
    return images


def check_layer(layer: object) -> None:
    """Refuse anything else where the fixed layer is needed."""
    if not isinstance(layer, LowRankInverse):
        raise TypeError(
            f"a LowRankInverse is needed, but a {type(layer).__name__} came. "
            "For a hybrid model, pass model.inverse."
        )


def _choose_method(
    method: str, acquisition: Acquisition, damping: float | None, size: float
) -> str:
    if method not in METHODS:
        raise ValueError(f"method is {method!r}, but it must be one of {', '.join(METHODS)}.")
    obstacle = irregularity(acquisition)
    if method == "auto":
        # With fewer than 2kR directions the FFT folds the strong orders into one another, while
        # the Born model, which is reciprocal, tells most of them apart.
        aliased = min(acquisition.shape) < 2 * size
        return "least_squares" if obstacle or aliased or damping is not None else "spectral"
    if method != "least_squares" and obstacle:
        raise ValueError(
            f"method {method!r} needs complete far-field data at equispaced directions, but the "
            f"acquisition has {obstacle}. Use method 'least_squares' or 'auto'."
        )
    if method != "least_squares" and damping is not None:
        raise ValueError(f"method {method!r} has no damping. Drop it, or use 'least_squares'.")
    return method


def determines_the_far_field(rig: Acquisition, wavenumber: complex, radius: float) -> bool:
    """Tell whether a rig's data give the whole far field of any scatterer within the disk."""
    size = wavenumber.real * radius
    if not irregularity(rig) and min(rig.shape) >= 2 * size:
        return True
    return rig.on_circles and not wavenumber.imag and bool(determined_orders(rig, size, radius))


def plainest_method(acquisition: "Acquisition | int", damping: float | None) -> str:
    """Return the method for a network's layer: `spectral` wherever it applies, even aliased.

    Trained weights and caches belong to the method that fed them, so this choice never changes.
    """
    irregular = isinstance(acquisition, Acquisition) and irregularity(acquisition)
    return "least_squares" if irregular or damping is not None else "spectral"
