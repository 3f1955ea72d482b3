"""Random scenes for training and for scoring."""

import math
from dataclasses import asdict, dataclass, replace

from numpy.random import Generator

from . import patterns, shapes
from .overlays import Overlay, Part, point_in_disk, random_turn, ray_phase
from .phantoms import Disc, Phantom

_MOST_NEGATIVE = 0.7  # q stays above minus this, so that waves travel everywhere
_WEAK_SHARE = 0.1  # of the scenes, which are scaled down to Born's regime
_CONTRAST_CEILINGS = 0.2, 0.33, 0.33, 0.67, 1.0, 1.0  # shares of the largest, all equally likely


@dataclass(frozen=True)
class SceneFamily:
    """A distribution of scenes.

    Args:
        disc_share: The share of scenes like those of the disc benchmark. The others overlay one
            to seven parts of many shapes, some textured, negative or lossy.
        plain_share: Among those others, the share with only uniform round positive parts.
        max_contrast: The largest |q|.
        max_phase: The largest phase in radians that a straight ray gains across a scene. It does
            not limit the scenes of the disc benchmark.
        crowd_share: The share of scenes with up to 48 separate parts of either sign, down to a
            fraction of the wavelength.
        periodic_share: The share of gratings, chequerboards and arrays. These two kinds are
            drawn first, and the shares above divide the scenes that remain.
    """

    disc_share: float = 0.25
    plain_share: float = 0.1
    max_contrast: float = 0.8
    max_phase: float = 6.0
    crowd_share: float = 0.0
    periodic_share: float = 0.0

    def __post_init__(self) -> None:
        patterned = self.crowd_share + self.periodic_share
        shares = self.disc_share, self.plain_share, self.crowd_share, self.periodic_share, patterned
        possible = all(0 <= share <= 1 for share in shares)
        if not (possible and self.max_contrast > 0.1 and self.max_phase > 0):
            raise ValueError(
                f"{self} is impossible. Shares lie from 0 to 1, max_contrast above 0.1 and "
                "max_phase above 0."
            )

    def __repr__(self) -> str:
        # The shares of crowds and of periodic scenes are shown only if they are in use.
        shown = [
            f"{name}={value!r}"
            for name, value in asdict(self).items()
            if value or name not in ("crowd_share", "periodic_share")
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def draw(self, random: Generator, wavenumber: float, radius: float = 1.0) -> Phantom:
        """Draw one scene within the imaging disk."""
        kr, patterned = wavenumber * radius, self.crowd_share + self.periodic_share
        if patterned and (choice := random.random()) < patterned:
            kind = patterns.crowd if choice < self.crowd_share else patterns.periodic
            return _scaled(random, self, Overlay(kind(random, kr), radius), kr)
        if random.random() < self.disc_share:
            first, *others = random_discs(random, radius, self.max_contrast)
            return sum(others, first)
        return _overlay(random, self, kr, radius)


@dataclass(frozen=True)
class VariedScenes(SceneFamily):
    """The scenes of a `SceneFamily` at several strengths, with flat bodies and strokes beside them.

    Args:
        body_share: The share of scenes with a few uniform bodies, which have sharp edges.
        stroke_share: The share of thin curves. The other shares divide the scenes that remain.
    """

    disc_share: float = 0.0
    plain_share: float = 0.12
    max_contrast: float = 3.0
    max_phase: float = 6.5
    crowd_share: float = 0.2
    periodic_share: float = 0.06
    body_share: float = 0.3
    stroke_share: float = 0.12

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.body_share, self.stroke_share, 1 - self.body_share - self.stroke_share) < 0:
            raise ValueError(
                f"{self} is impossible. Shares lie from 0 to 1, and so does their sum."
            )

    def draw(self, random: Generator, wavenumber: float, radius: float = 1.0) -> Phantom:
        """Draw one scene within the imaging disk."""
        ceiling = max(0.11, self.max_contrast * random.choice(_CONTRAST_CEILINGS))
        family, kr = replace(self, max_contrast=ceiling), wavenumber * radius
        if (choice := random.random()) >= self.body_share + self.stroke_share:
            return SceneFamily.draw(family, random, wavenumber, radius)
        kind = patterns.flat_bodies if choice < self.body_share else patterns.strokes
        return _scaled(random, family, Overlay(kind(random, kr), radius), kr)


def random_discs(random: Generator, radius: float = 1.0, max_contrast: float = 0.8) -> list[Disc]:
    """Draw a scene of the disc benchmark: one to three disjoint discs within 0.98 of the radius."""
    discs: list[Disc] = []
    for _ in range(random.integers(1, 4)):
        size, contrast = radius * random.uniform(0.1, 0.3), random.uniform(0.1, max_contrast)
        while True:
            centre = point_in_disk(random, 0.98 * radius - size)
            if all(abs(centre - disc.centre) > size + disc.radius for disc in discs):
                break
        discs.append(Disc(size, contrast, (centre.real, centre.imag)))
    return discs


def _overlay(random: Generator, family: SceneFamily, size: float, radius: float) -> Phantom:
    plain, alike = random.random() < family.plain_share, random.random() < 0.3
    smooth, lossy = (not plain and random.random() < share for share in (0.1, 0.25))
    negative = 0.0 if plain else random.choice([0, 0.35, 1], p=(0.66, 0.27, 0.07))
    number = int(random.choice(7, p=(0.2, 0.22, 0.2, 0.15, 0.11, 0.07, 0.05))) + 1
    parts: list[Part] = []
    for index in range(number):
        large = random.random() < (0.1 if index else 0.8)
        extent = random.uniform(0.35, 0.97) if large else random.triangular(0.06, 0.15, 0.55)
        host = parts[0] if parts and parts[0].size > 0.3 and random.random() < 0.35 else None
        if host is None:
            centre = point_in_disk(random, 0.99 - extent) * min(1, random.uniform(0, 3))
            for _ in range(4 * (random.random() < 0.6)):  # most parts try to stand apart
                if any(abs(centre - p.centre) < 0.8 * (extent + p.size) for p in parts):
                    centre = point_in_disk(random, 0.99 - extent)
        elif index == 1 and random.random() < 0.4:  # a core within a coating
            extent, centre = host.size * random.uniform(0.4, 0.93), host.centre
        else:
            extent = min(extent, 0.6 * host.size)
            centre = host.centre + point_in_disk(random, 0.9 * host.size - extent)

        # Large parts stay weak enough that they do not use up the phase of the whole scene.
        ceiling = min(family.max_contrast, (1 + family.max_phase / (2.5 * size * extent)) ** 2 - 1)
        real = ceiling * random.uniform(0.12, 1)
        if random.random() < negative:
            real = -0.75 * min(real, 0.8)
        contrast = complex(real, lossy * (random.random() < 0.7) * random.uniform(0, 0.6) * ceiling)
        if alike and parts and host is None:
            contrast = parts[0].contrast

        if plain or smooth:
            shape = (shapes.circle if smooth or random.random() < 0.75 else shapes.ellipse)(random)
        else:
            shape = shapes.any_shape(random)
        turn = random_turn(random)
        if host is not None and centre == host.centre:
            shape, turn = host.shape, host.turn
        textured = smooth or (not plain and random.random() < 0.17)
        texture = shapes.texture(random, extent) if textured else None
        adds = smooth or random.random() < 0.25
        parts.append(Part(shape, texture, centre, extent, turn, contrast, adds))

    scene = Overlay(parts, radius)
    preview = scene.preview(40)
    if abs(preview).sum() < 0.5:  # nearly nothing is left of it
        return _overlay(random, family, size, radius)
    scene.scale = float(
        min(
            1,
            family.max_contrast / abs(preview).max(),
            _MOST_NEGATIVE / max(-preview.real.min(), 1e-9),
            family.max_phase * random.uniform(0.7, 1) / max(ray_phase(preview, size), 1e-9),
        )
    )
    return _sometimes_weak(random, scene)


def _scaled(random: Generator, family: SceneFamily, scene: Overlay, kr: float) -> Phantom:
    """Scale a scene of `patterns` to a random strength within the family's limits."""
    contrasts = [part.contrast for part in scene.parts]
    preview = scene.preview(96)
    # A small part is blurred in the preview, so its own contrast bounds the scale as well.
    largest = max(abs(preview).max(), *map(abs, contrasts))
    lowest = min(preview.real.min(), *(contrast.real for contrast in contrasts), -1e-9)
    scale = min(family.max_contrast / largest, _MOST_NEGATIVE / -lowest) * random.uniform(0.3, 1)
    phase = family.max_phase * random.uniform(0.4, 1)
    for _ in range(3):  # the phase is not quite linear in the contrast
        scale *= min(1, phase / max(ray_phase(scale * preview, kr), 1e-9))
    scene.scale = float(scale)
    return _sometimes_weak(random, scene)


def _sometimes_weak(random: Generator, scene: Overlay) -> Overlay:
    if random.random() < _WEAK_SHARE:
        scene.scale *= math.exp(random.uniform(math.log(0.015), 0))
    return scene
