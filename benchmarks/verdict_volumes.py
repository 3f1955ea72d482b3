"""The verdict on small volumes: half are sound, and half have one mistake.

The samples are ellipsoids, boxes, tubes and smooth blobs. Their holograms come from the multislice
model below, which evaluates each shape in the view's own frame, on a grid twice as fine as the
fit's and twice as wide. A volume is right at an error of 0.15, and wrong above 0.3. The error is
taken within spatial frequencies up to about k, and under tilted beams it allows for a shift in
depth of one voxel. Seed 0 served for tuning.
"""

import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter, rotate
from scipy.spatial.transform import Rotation
from timing import options

import torchprolate as tp

K, PIXEL, PIXELS, VIEWS = 2 * np.pi, 1 / 3, 32, 20  # lengths are in wavelengths
RIGHT, WRONG = 0.15, 0.3
# Each mistake, with the finding that names it, and the rig that it needs.
MISTAKES = {
    "ramp": ("view_slopes", None),
    "curvature": ("view_slopes", None),
    "axis offset": ("axis_offset", "turning"),
    "axis direction": ("axis_direction", "turning"),
    "reversed": ("turns_reversed", "turning"),
    "focus": ("focus", "turning"),
    "beams": ("beams_mended", "tilted"),
    "conjugated": ("conjugated", None),
    "aperture": ("aperture_found", "tilted"),
    "overflow": ("outside_frame", "turning"),
    "shuffled": ("large_misfit", "turning"),
    "moving": ("large_misfit", None),
}
Sample = Callable[[np.ndarray], np.ndarray]


def sample(random: Generator, scale: float) -> Sample:
    """Return the contrast at points ``(..., 3)`` of a body with an inclusion, or of two bodies."""
    shapes: list[Any] = []
    for number in range(2):
        is_inner = number and random.random() < 0.5
        halves = random.uniform(1.2, 2.3, 3) * (0.5 if is_inner else 1)
        centre = shapes[0][1] if is_inner else random.uniform(-1.2, 1.2, 3)
        contrast = random.uniform(0.04, 0.09) * (random.choice([-0.8, 1]) if is_inner else 1)
        turn = Rotation.random(random_state=random).as_matrix()
        shapes.append((random.integers(4), centre + 0.3 * is_inner, halves, turn, contrast))

    def contrast_at(points: np.ndarray) -> np.ndarray:
        total = np.zeros(points.shape[:-1], np.float32)
        for kind, centre, halves, turn, contrast in shapes:
            x, y, z = np.moveaxis((points / scale - centre) @ (turn / halves), -1, 0)
            radius = (
                1.25 * np.maximum(np.maximum(abs(x), abs(y)), abs(z))
                if kind == 1
                else 1.1 * np.maximum(np.hypot(x, y), abs(z))
                if kind == 2
                else np.sqrt(x**2 + y**2 + z**2)
            )
            total += contrast * (
                np.exp(-2 * radius**2) if kind == 3 else np.clip(0.5 + 10 * (1 - radius), 0, 1)
            )
        return total

    return contrast_at


def hologram(
    body: Sample, turn: float, tilt: np.ndarray, distance: float, aperture: float, shift: np.ndarray
) -> np.ndarray:
    count, step = 4 * PIXELS, PIXEL / 2
    axis, sines = (np.arange(count) - (count - 2) / 2) * step, fft.fftfreq(count, step)
    cosine = np.sqrt(1 - tilt @ tilt)
    squares = (sines + tilt[0]) ** 2 + (sines[:, None] + tilt[1]) ** 2
    axial = np.sqrt(np.maximum(1 - squares, 0))
    advance = np.exp(1j * K * step * (axial - cosine)) * (axial > 0)
    obliquity = cosine / np.maximum(axial, 0.25)
    frame = np.array([[np.cos(turn), 0, np.sin(turn)], [0, 1, 0], [-np.sin(turn), 0, np.cos(turn)]])
    inner = slice(count // 5, -count // 5)
    x, y = np.meshgrid(axis[inner] - shift[0], axis[inner] - shift[1])
    spectrum, depths = np.zeros((count, count), np.complex64), axis[inner]
    for depth in depths:
        contrast = body(np.stack([x, y, 0 * x + depth], axis=-1) @ frame)
        spectrum *= advance
        if abs(contrast).max() > 1e-4:
            added = np.zeros_like(spectrum)
            screen = np.exp(1j * K * step * (np.sqrt(cosine**2 + contrast) - cosine)) - 1
            added[inner, inner] = screen * (1 + fft.ifft2(spectrum)[inner, inner])
            spectrum += obliquity * fft.fft2(added)
    spectrum *= np.exp(1j * K * (distance - depths[-1]) * (axial - cosine)) * (
        squares < aperture**2
    )
    return 1 + fft.ifft2(spectrum)[PIXELS : 3 * PIXELS : 2, PIXELS : 3 * PIXELS : 2]


def case(random: Generator, mistake: str | None) -> tuple[dict[str, Any], np.ndarray, bool]:
    """Return a file's variables, the true contrast, and whether the beams tilt."""
    rig = (MISTAKES[mistake][1] if mistake else None) or random.choice(
        ["turning", "turning", "tilted"]
    )
    body, around = sample(random, 3.0 if mistake == "overflow" else 1.0), np.arange(VIEWS) / VIEWS
    turns = 2 * np.pi * around * (rig == "turning")
    cone = random.uniform(0.5, 0.7) * np.exp(2j * np.pi * around) * (rig == "tilted")
    tilts, distance = np.stack([cone.real, cone.imag], axis=1), random.choice([0.0, 2.0])
    aperture = abs(cone[0]) + random.uniform(0.05, 0.15) if mistake == "aperture" else 0.95
    shifts = (mistake == "moving") * random.normal(0, 0.7, (VIEWS, 2))
    shifts[:, 0] += (mistake == "axis offset") * random.choice([-1, 1]) * random.uniform(0.3, 1.0)
    focus = distance + (mistake == "focus") * random.choice([-1, 1]) * random.uniform(1, 3)
    frames = np.array(
        [
            hologram(body, *view[:2], focus, aperture, view[2])
            for view in zip(turns, tilts, shifts, strict=True)
        ]
    )
    if mistake == "axis direction":
        frames = 1 + rotate(frames - 1, random.choice([90, -90, 12, -20]), (1, 2), reshape=False)
    x, y = np.meshgrid(*2 * [np.linspace(-1, 1, PIXELS)])
    terms = random.uniform(-0.6, 0.6, (3, VIEWS, 1, 1))
    frames *= np.exp(1j * (mistake in ("ramp", "curvature")) * (terms[0] * x + terms[1] * y))
    frames *= np.exp(1j * (mistake == "curvature") * (0.3 + terms[2] / 3) * (x**2 + y**2))
    level = random.uniform(0.02, 0.12) * np.sqrt(np.mean(abs(frames - 1) ** 2) / 2)
    level = min(level, 0.02)
    frames += level * (random.standard_normal((*frames.shape, 2)) @ [1, 1j])
    turns = {"reversed": -turns, "shuffled": random.permutation(turns)}.get(mistake or "", turns)
    arrays = {"holograms": frames.conj() if mistake == "conjugated" else frames, "turns": turns}
    arrays |= {"illumination": -tilts if mistake == "beams" else tilts, "line_distance": distance}
    axis = (np.arange(PIXELS) - (PIXELS - 1) / 2) * PIXEL
    truth = body(np.stack(np.meshgrid(axis, axis, axis, indexing="ij")[::-1], axis=-1))
    return arrays | {"wavenumber": K, "pixel_size": PIXEL}, truth, rig == "tilted"


def error_of(image: np.ndarray, truth: np.ndarray, is_tilted: bool, is_rolled: bool) -> float:
    # The data cannot show which end of a turned axis is which.
    images = [image, image[:, ::-1, ::-1]] if is_rolled else [image]
    images += [np.roll(image, step, 0) for step in (-1, 1)] * is_tilted
    errors = (np.linalg.norm(gaussian_filter(other - truth, 0.8)) for other in images)
    return float(min(errors) / np.linalg.norm(gaussian_filter(truth, 0.8)))


def main() -> None:
    chosen, counts = options(__doc__, seed=1, count=120, every=1), Counter[tuple[str, str]]()
    for number in range(0, chosen.count, chosen.every):
        mistake = None if number % 2 == 0 else list(MISTAKES)[number // 2 % len(MISTAKES)]
        arrays, truth, is_tilted = case(np.random.default_rng([chosen.seed, number]), mistake)
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            np.savez(path := Path(folder, "volume.npz"), **arrays)
            result = tp.reconstruct(path, auto=True, device=chosen.device)
        error = error_of(result.image.numpy(), truth, is_tilted, mistake == "axis direction")
        codes, trusted = [finding.code for finding in result.findings], bool(result.trusted)
        facts = {"cases": True, "wrong": error > WRONG, "wrong, trusted": error > WRONG and trusted}
        facts |= {"right": error <= RIGHT, "right, doubted": error <= RIGHT and not trusted}
        facts["named"] = mistake is not None and MISTAKES[mistake][0] in codes
        counts.update(
            (row, fact) for row in (mistake or "sound", "all") for fact in facts if facts[fact]
        )
        rig = "tilted" if is_tilted else "turning"
        print(
            f"{number} {mistake or 'sound'}, {rig}: {error:.3f}, {result.steps[-1]}",
            *codes,
            flush=True,
        )
    print("| case |", " | ".join(facts), "|")
    for row in ("sound", *MISTAKES, "all"):
        print(f"| {row} |", " | ".join(str(counts[row, fact]) for fact in facts), "|")


if __name__ == "__main__":
    main()
