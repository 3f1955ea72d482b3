"""The scenes of the benchmarks, and the scores of a `Result` against them."""

import math

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq

import torchprolate as tp
from torchprolate.harmonics import needed_directions
from torchprolate.metrics import relative_error
from torchprolate.pixels import inside_disk, pixel_averages, pixel_centres, ray_phases
from torchprolate.scattering import Disc, Phantom, PixelImage, Rectangle
from torchprolate.scattering.analysis import analysis_for

SHAPES = ("disc", "three discs", "box", "cell", "bumps", "cross", "lossy pair", "negative")
_X, _Y = np.meshgrid(*2 * [pixel_centres(384)])


def _spot(random: Generator, reach: float) -> tuple[float, float]:
    radius, angle = reach * math.sqrt(random.random()), random.uniform(0, 2 * math.pi)
    return radius * math.cos(angle), radius * math.sin(angle)


def shape(name: str, random: Generator) -> Phantom:
    """Draw a scene of one of `SHAPES` within the unit disk, with a contrast near 1."""
    between, scene = random.uniform, Disc(1.0) * 0
    if name == "disc":
        radius = between(0.45, 0.75)
        scene = Disc(radius, 1, _spot(random, 0.92 - radius))
    elif name == "three discs":
        discs = [Disc(between(0.27, 0.4), between(0.6, 1), (0.52, 0)) for _ in range(3)]
        scene = discs[0] + discs[1].turned(between(1.9, 2.2)) + discs[2].turned(between(4.1, 4.4))
    elif name == "box":
        scene = Rectangle(between(0.9, 1.3), between(0.5, 0.9), 1, _spot(random, 0.15))
    elif name == "cell":
        core = Disc(between(0.2, 0.3), between(0.4, 0.8), _spot(random, 0.35))
        scene = Disc(between(0.7, 0.85)) + core + Disc(0.12, -0.6, _spot(random, 0.55))
    elif name == "bumps":
        spots = [(*_spot(random, 0.45), between(0.2, 0.35), between(0.5, 1)) for _ in range(4)]
        bumps = sum(q * np.exp(-((_X - x) ** 2 + (_Y - y) ** 2) / w**2) for x, y, w, q in spots)
        return PixelImage(bumps * np.clip((0.97 - np.hypot(_X, _Y)) / 0.2, 0, 1))
    elif name == "cross":
        width, place = between(0.3, 0.45), between(-0.3, 0.3)
        arms = (Rectangle(width, 0.5, 1, (place, s * (0.25 + width / 2))) for s in (1, -1))
        scene = sum(arms, Rectangle(1.5, width) * 1)
    elif name == "lossy pair":
        loss = 1 + 1j * between(0.1, 0.25)
        scene = Disc(between(0.38, 0.48), loss, (-0.42, 0)) + Rectangle(0.55, 0.8, 0.8, (0.45, 0))
    elif name == "negative":
        scene = Disc(between(0.65, 0.85), -1) + Disc(between(0.15, 0.25), 0.7, _spot(random, 0.4))
    return scene.turned(between(0, 2 * math.pi))


def at_phase(scene: Phantom, size: float, phase: float) -> Phantom:
    """Scale a scene to this largest phase along a ray; a negative one stops at q = -0.8."""
    image = torch.from_numpy(scene.image(96).real)

    def excess(factor: float) -> float:
        return float(ray_phases(factor * image, size, 36).real.abs().max()) - phase

    most = 0.8 / -float(image.min()) if image.min() < -0.1 else 50.0
    return scene * (most if excess(most) < 0 else brentq(excess, 0, most, xtol=1e-4))


def far_field(scene: Phantom, size: float, noise: float, seed: int) -> tp.Measurement:
    """Return complete data with additive noise, from a finer solver than any fit uses."""
    solver = tp.Scattering(size, needed_directions(size) + 5, resolution=1.7)
    data = tp.scattering.add_noise(solver(scene), noise, "additive", seed=seed)
    return tp.Measurement(data, size, solver.acquisition)


def on_grid(result: tp.Result, size: int, radius: float = 1.0) -> torch.Tensor:
    """Return a result's image as averages on `size` pixels across [-radius, radius]."""
    fine = -(-2 * len(result.x) // size)
    centres = radius * pixel_centres(size * fine)
    rows, columns = ((centres - float(a[0])) / float(a[1] - a[0]) for a in (result.y, result.x))
    values = map_coordinates(result.image.numpy(), np.meshgrid(rows, columns, indexing="ij"))
    return torch.from_numpy(values.reshape(size, fine, size, fine).mean((1, 3)) * inside_disk(size))


def image_errors(image: torch.Tensor, scene: Phantom, size: float) -> tuple[float, float]:
    """Return the coefficient and the contrast error of an image of the unit disk, at kR = `size`.

    Its pixels across are a multiple of 96.
    """
    analysis = analysis_for(tp.LowRankInverse(size, needed_directions(size)))
    image = image * torch.from_numpy(inside_disk(len(image)))
    coarse, truth = pixel_averages(image, len(image) // 96), torch.from_numpy(scene.image(96))
    first = relative_error(analysis(image), analysis(scene))
    return float(first), float(relative_error(coarse, truth, 2))


def errors(result: tp.Result, scene: Phantom, size: float) -> tuple[float, float]:
    """Do the same for a result, whatever disk it chose."""
    return image_errors(on_grid(result, 288), scene, size)


def overlap(result: tp.Result, body: Phantom) -> float:
    """Return the intersection over the union of a result's obstacle and a body of contrast 1."""
    if result.obstacle is None:
        return 0.0
    truth = body.evaluate(*np.meshgrid(result.x.numpy(), result.y.numpy())).real > 0.5
    found = result.obstacle.numpy() > 0.5
    return float((truth & found).sum() / (truth | found).sum())
