"""How well views agree with each other, for any guess of their geometry.

In Rytov's approximation each view shows the Fourier transform of the contrast on a cap of a sphere.
Any two caps meet along an arc, where the two views must agree. So must one cap and the mirror image
of another, if the scatterer has no loss, or a loss in proportion to its contrast.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .unwrapping import unwrapped_logarithm
from .views import Views, focused

_PADDING = 3  # of the frames, so that their spectra can be interpolated
_MOST_PAIRS, _POINTS_ON_AN_ARC = 600, 12
_PARALLEL = 0.03  # two beams that differ by less have no arc of their own
_INSIDE = 0.9  # of the aperture and of the pixels' band, beyond which no point is compared


class Consistency:
    """The Rytov spectra of some holograms, on the CPU. Lengths are in pixels.

    Attributes:
        phases: Unwrapped, on the plane through the centre.
    """

    def __init__(self, views: Views, holograms: Tensor) -> None:
        self._views, logarithms = views, unwrapped_logarithm(1 + focused(views, holograms))
        self.phases = logarithms.imag
        padded = [_PADDING * count if count > 1 else 1 for count in views.shape]
        rows, pixels = (
            torch.polar(torch.ones(length), views.frequencies(length) * (count - 1) / 2)
            for length, count in zip(padded, views.shape, strict=True)
        )
        spectra = torch.fft.fft2(logarithms, padded) * (rows[:, None] * pixels)
        spectra = torch.fft.fftshift(spectra * spectra[:, 0, 0].mean().sgn().conj(), (1, 2))
        self._table = torch.view_as_real(spectra).movedim(-1, 0).flatten(1, 2)[None]
        self._padded = padded
        # The band in which the signal lies is sampled, as the rest holds only noise.
        power = torch.fft.ifftshift(spectra.abs().square().mean(0)).flatten()
        radii = views.frequencies(padded[0])[:, None].hypot(views.frequencies(padded[1])).flatten()
        above = (power - 2 * power[power > 0].quantile(0.5)).clamp(min=0) * radii
        self._band = min(2.5 * float((above * radii).sum() / above.sum().clamp(min=1e-30)), math.pi)

    def arcs(self, turns: Tensor, tilts: Tensor) -> "Arcs":
        """Return the points at which views with these turns and tilts should agree."""
        k, count = self._views.wavenumber, len(turns)
        cos, sin, zero = turns.cos(), turns.sin(), 0 * turns
        frames = torch.stack([cos, zero, sin, zero, zero + 1, zero, -sin, zero, cos], 1).view(
            -1, 3, 3
        )
        own = torch.cat([tilts, (1 - tilts.square().sum(1, keepdim=True)).sqrt()], dim=1)
        beams, found = (own[:, None] @ frames)[:, 0], []
        for sign in (1.0, -1.0):
            first, second = torch.triu_indices(count, count, 1)
            middle, normal = (beams[first] + side * beams[second] for side in (sign, -sign))
            radius = middle.norm(dim=1, keepdim=True) / 2
            usable = (radius[:, 0] > _PARALLEL / 2) & (normal.norm(dim=1) > _PARALLEL)
            if is_flat := self._views.shape[0] == 1:  # in a plane, two arcs meet at one more point
                usable &= 2 * k * radius[:, 0] < self._band
            chosen = usable.nonzero()[:, 0]
            most = _MOST_PAIRS * (_POINTS_ON_AN_ARC if is_flat else 1)
            chosen = chosen[np.random.default_rng(0).permutation(len(chosen))[:most]]
            first, second, middle, radius = (v[chosen] for v in (first, second, middle / 2, radius))
            sideways = radius * functional.normalize(torch.linalg.cross(normal[chosen], middle))
            shares = torch.ones(1) if is_flat else torch.linspace(-1, 1, _POINTS_ON_AN_ARC)
            angles = (shares * (math.pi if is_flat else (self._band / k / radius).clamp(max=3)))[
                ..., None
            ]
            points = (angles.cos() - 1) * middle[:, None] + angles.sin() * sideways[:, None]
            sides = [
                torch.cat(
                    [
                        side * points @ frames[views].mT,
                        own[views, None].expand_as(points),
                        views[:, None, None].expand(-1, len(shares), 1),
                    ],
                    dim=2,
                ).flatten(0, 1)
                for views, side in ((first, 1.0), (second, sign))
            ]
            kept = self._is_seen(sides[0]) & self._is_seen(sides[1])
            found.append((sides[0][kept], sides[1][kept], torch.full((int(kept.sum()),), sign < 0)))
        return Arcs(self, *(torch.cat(column) for column in zip(*found, strict=True)))

    def _is_seen(self, points: Tensor) -> Tensor:
        wave, views = points[:, :3] + points[:, 3:6], self._views
        in_band = views.wavenumber * points[:, :2].norm(dim=1) < _INSIDE * math.pi
        return in_band & (wave[:, 2] > 0) & (wave[:, :2].norm(dim=1) < _INSIDE * views.widest_sine)

    def values(self, points: Tensor, roll: float, offset: float, focus: float) -> Tensor:
        """Return the contrast's transform at points of `Arcs`, up to a factor."""
        k, (rows, pixels) = self._views.wavenumber, self._padded
        across, along, depth = (k * points[:, :3]).unbind(1)
        x = across * math.cos(roll) + along * math.sin(roll)
        y = along * math.cos(roll) - across * math.sin(roll)
        column = x * pixels / (2 * math.pi) + pixels // 2
        row = (y * rows / (2 * math.pi) + rows // 2) * (rows > 1) + points[:, 6] * rows
        grid = torch.stack([column / (pixels - 1), row / (self._table.shape[2] - 1)], dim=1) * 2 - 1
        parts = functional.grid_sample(self._table, grid[None, None], "bicubic", align_corners=True)
        factors = torch.polar(points[:, 2] + points[:, 5], across * offset - depth * focus)
        return torch.complex(*parts[0, :, 0]) * factors


class Arcs:
    """Pairs of points. Each has its frequency and its beam in the view's frame, and that view."""

    def __init__(
        self, spectra: Consistency, first: Tensor, second: Tensor, mirrored: Tensor
    ) -> None:
        self._spectra, self._sides, self._mirrored = spectra, (first, second), mirrored
        # Fine detail tells most of the geometry, though it is faint.
        self._weights = first[:, :3].norm(dim=1)

    def __len__(self) -> int:
        return len(self._mirrored)

    def mismatch(self, roll: float = 0.0, offset: float = 0.0, focus: float = 0.0) -> float:
        """Return the relative difference of the views: 0 if they agree, and near 1 if unrelated.

        Args:
            roll: The angle from the rows' direction to the axis, towards the pixels' direction.
            offset: Of the axis from the middle of the frame.
            focus: By how much the detector is further from the centre than stated.
        """
        first, second = (self._spectra.values(side, roll, offset, focus) for side in self._sides)
        second = torch.where(self._mirrored, second.conj(), second)
        power = self._weights @ (first.abs().square() + second.abs().square())
        return math.sqrt(self._weights @ (first - second).abs().square() / power.clamp(min=1e-30))
