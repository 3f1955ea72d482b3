"""First images of a strong scatterer, from which a fit may reach the right one."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .. import _checks
from .._files import StrPath
from .._tables import moved_to
from ..acquisition import Acquisition
from ..harmonics import needed_directions
from ..hybrid.model import HybridInverse
from ..hybrid.weights import read_weights, shipped_models
from ..inverse.layer import LowRankInverse
from ..inverse.rytov import RytovTransform, sees_forward
from ..physics.transition import data_of, transition_matrix
from ..pixels import pixel_centres
from ..refinement.sharpening import sharpen

# Whatever the user's cutoff, a start keeps only the modes that the data show well.
_CUTOFF = 0.3
_OVERHANG = 1.12  # a model is tried if the scatterer's estimated radius passes its own by less
_NARROW = math.radians(40)  # an aperture that blurs the vortices at which unwrapping fails
_BRANCH = 0.6  # eigenphases of S are taken from this far on the other side of zero


@lru_cache(maxsize=4)
def _shipped(name: str, device: torch.device) -> HybridInverse:
    return _load(name, device)


def _load(name: StrPath, device: torch.device) -> HybridInverse:
    size = 2 * math.ceil(2 * read_weights(name)[0].size)
    return HybridInverse.from_pretrained(name, None, size, dtype=torch.float32, device=device)


def resampled(images: Tensor, radius: float, pixels: int, new_radius: float) -> Tensor:
    """Interpolate real or complex ``(..., y, x)`` from one disk's pixels to another's, linearly."""
    old = pixel_centres(images.shape[-1]) * radius
    offsets = (pixel_centres(pixels)[:, None] * new_radius - old) / (old[1] - old[0])
    width = max(1.0, new_radius / pixels * images.shape[-1] / radius)
    weights = images.new_tensor(np.maximum(1 - abs(offsets) / width, 0) / width)
    return weights @ images @ weights.T


class Starts:
    """Makes the starts that apply to the scans of one rig and wavenumber.

    Each works on the complete far field that follows from the scan's transition matrix, so all of
    them serve any rig. They ignore a background's loss, which still leaves them fair starts.

    Args:
        wavenumber: k.
        rig: The acquisition.
        radius: Of the imaging disk.
        support: The radius that the data show.
        pixels: Across the images.
        model: One that the user names, besides the shipped ones.
        device: Where the images go.
    """

    def __init__(
        self,
        wavenumber: complex,
        rig: Acquisition,
        radius: float,
        support: float,
        pixels: int,
        model: StrPath | None,
        device: torch.device,
    ) -> None:
        self.wavenumber, self.rig, self.radius, self.pixels = wavenumber, rig, radius, pixels
        self.size, self.device, self.named = wavenumber.real * radius, device, model
        self.support, self.count = wavenumber.real * support, needed_directions(self.size) + 3

    @cached_property
    def layer(self) -> LowRankInverse:
        """The fixed layer for complete far fields, with lengths in units of the radius."""
        return LowRankInverse(
            self.size, self.count, 1.0, _CUTOFF, self.pixels, "auto", torch.float32, self.device
        )

    @cached_property
    def _transforms(self) -> list[RytovTransform]:
        rig = self.layer.acquisition
        return [
            RytovTransform(self.size, rig, a, torch.float32, self.device)
            for a in (math.pi / 2, _NARROW)
        ]

    @cached_property
    def _models(self) -> dict[str, HybridInverse]:
        models = {name: _shipped(name, self.device) for name in shipped_models()}
        if self.named is not None and str(self.named) not in models:
            models[Path(self.named).name] = _load(self.named, self.device)
        return {
            name: model
            for name, model in models.items()
            if self.support <= _OVERHANG * model.record.size
        }

    def matrix(self, scan: np.ndarray, noise: float | None) -> np.ndarray:
        """Return the scan's transition matrix."""
        return transition_matrix(scan, self.wavenumber, self.rig, self.radius, noise)

    def _far_field(self, matrix: np.ndarray) -> Tensor:
        data = data_of(matrix, self.size, self.layer.acquisition)
        return moved_to(self.layer, torch.from_numpy(data[None]))

    def born(self, matrix: np.ndarray) -> Tensor:
        """Return the linear image."""
        return self.layer(self._far_field(matrix)).image[0]

    def likely(self, matrix: np.ndarray) -> Iterator[tuple[str, Tensor]]:
        """Yield the starts for strong scattering, by name."""
        yield "Rytov", self._rytov(matrix, 0)
        for name, model in self._models.items():
            yield name, self._corrected(model, matrix)

    def further(self, matrix: np.ndarray) -> Iterator[tuple[str, Tensor]]:
        """Yield those that are worth a try once the others have failed."""
        yield (
            "zero",
            torch.zeros(self.pixels, self.pixels, dtype=torch.complex64, device=self.device),
        )
        if self.wavenumber.imag:  # S is not unitary then
            return
        yield "Rytov on a narrow aperture", self._rytov(matrix, 1)
        values, vectors = np.linalg.eig(np.eye(len(matrix)) + 2 * matrix)
        for name, sign in (("delays", 1), ("advances", -1)):
            phases = sign * ((sign * np.angle(values) + _BRANCH) % (2 * np.pi) - _BRANCH)
            logarithm = np.log(np.clip(abs(values), 0.02, 1)) + 1j * phases
            linear = np.linalg.solve(vectors.T, (vectors * logarithm / 2).T).T
            yield f"the logarithm of S, as {name}", self.born(linear)

    def _rytov(self, matrix: np.ndarray, which: int) -> Tensor:
        data = self._transforms[which](self._far_field(matrix), backward=False)
        return rytov_contrast(self.layer(data).image[0])

    def _corrected(self, model: HybridInverse, matrix: np.ndarray) -> Tensor:
        own = model.inverse
        data = torch.from_numpy(data_of(matrix, own.wavenumber, own.acquisition))
        image = sharpen(own, model(moved_to(own, data)).coefficients, method="learned")
        return resampled(image, model.record.size, self.pixels, self.size)


def rytov_contrast(image: Tensor) -> Tensor:
    """Rytov's image is 2(n - 1) for smooth media, however strong; return n² - 1."""
    return image + image * image / 4


class RytovData:
    """Maps scans to their Rytov transform, which is on the rig `acquisition`."""

    def __init__(
        self, wavenumber: complex, rig: Acquisition, radius: float, device: torch.device
    ) -> None:
        if wavenumber.imag:
            raise ValueError(
                f"{_checks.flag('rytov', True)} cannot take the complex wavenumber of a lossy "
                f"background. Use {_checks.flag('auto', True)} without it."
            )
        size = _checks.size_parameter(wavenumber, radius)
        self.geometry, self.is_direct = (wavenumber, rig, radius), sees_forward(rig, size)
        count = needed_directions(1.25 * size + 4)
        self.acquisition = rig if self.is_direct else Acquisition(count, count)
        self.transform = RytovTransform(size, self.acquisition, dtype=torch.float32, device=device)

    def __call__(self, data: Tensor) -> Tensor:
        if not self.is_direct:
            scans: Sequence[np.ndarray] = data.numpy(force=True).astype(complex)  # type: ignore[assignment]
            matrices = (transition_matrix(scan, *self.geometry, None) for scan in scans)
            fields = [data_of(matrix, self.geometry[0], self.acquisition) for matrix in matrices]
            data = torch.from_numpy(np.reshape(fields, (-1, *self.acquisition.shape)))
        return self.transform(moved_to(self.transform, data))
