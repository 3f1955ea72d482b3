"""A cell's sinogram at kR = 75, from the exact series. `--peer PYTHON` adds ODTbrain."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scenes import on_grid
from scipy.special import h1vp, hankel1, jv, jvp
from timing import options, run_peer

import torchprolate as tp
from torchprolate.pixels import inside_disk, ray_phases
from torchprolate.plotting import draw, panels, save_figure
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, cylinder_far_field

K, TURNS, PIXELS, ACROSS = 75.0, 100, 376, 232  # the imaging disk spans ACROSS of the pixels
BODY, BODY_CONTRAST = 0.9, 0.051
# Radius, q and centre of a nucleus, a dense granule and a vacuole.
PARTS = (0.36, 0.065, (0.2, 0.16)), (0.12, 0.084, (-0.42, 0.25)), (0.17, 0.022, (-0.15, -0.48))
ORDERS = np.arange(-96, 97)


def transition_matrix() -> np.ndarray:
    """Match the parts' series, in the body's medium, to waves outside at the body's surface."""
    inner, count = K * (1 + BODY_CONTRAST) ** 0.5, len(ORDERS)
    parts = [Disc(r, (1 + q) / (1 + BODY_CONTRAST) - 1, centre) for r, q, centre in PARTS]
    waves = np.exp(1j * np.outer(equispaced(count) - np.pi / 2, ORDERS)) / count
    within = 0.25j * waves.conj().T @ cylinder_far_field(parts, inner, count).numpy() @ waves

    def on_surface(function: Any, k: float) -> np.ndarray:
        return function(ORDERS, k * BODY)[:, None]

    value = np.diagflat(on_surface(jv, inner)) + on_surface(hankel1, inner) * within
    slope = (np.diagflat(on_surface(jvp, inner)) + on_surface(h1vp, inner) * within) * inner / K
    regular = on_surface(h1vp, K) * value - on_surface(hankel1, K) * slope
    outgoing = on_surface(jv, K) * slope - on_surface(jvp, K) * value
    return np.linalg.solve(regular.T, outgoing.T).T


def sinogram(turns: np.ndarray) -> np.ndarray:
    """Return the transmitted wave over the incident one, refocused to the centre."""
    aside = np.pi * (np.arange(1024) + 0.5) / 1024 - np.pi / 2
    spin = np.exp(1j * np.outer(ORDERS, turns))
    far = -4j * np.exp(1j * np.outer(aside, ORDERS)) @ (spin * (transition_matrix() @ spin.conj()))
    places = (np.arange(PIXELS) - (PIXELS - 1) / 2) * 2 / ACROSS
    return 1 + 0.25j / 1024 * (np.exp(-1j * K * np.outer(places, np.sin(aside))) @ far).T


def main() -> None:
    chosen, turns = options(__doc__, peer="", auto=1), equispaced(TURNS)
    scene = sum((Disc(r, q - BODY_CONTRAST, c) for r, q, c in PARTS), Disc(BODY, BODY_CONTRAST) * 1)
    truth = scene.image(ACROSS)
    print(f"phase {ray_phases(torch.from_numpy(truth), K).real.max():.2f}")
    arrays: dict[str, Any] = {"sinogram": sinogram(turns), "turns": turns, "wavenumber": K}
    arrays |= {"pixel_size": 2 / ACROSS, "line_distance": 0.0}
    images = {"truth": truth}

    def report(name: str, image: np.ndarray, seconds: float) -> None:
        images[name] = image * inside_disk(ACROSS)
        error = np.linalg.norm(images[name] - truth) / np.linalg.norm(truth)
        print(f"{name}: contrast error {error:.4f} in {seconds:.2f} s", flush=True)

    if chosen.peer:
        made, edge = run_peer(chosen.peer, "run_odtbrain.py", **arrays), (PIXELS - ACROSS) // 2
        report("ODTbrain", made["image"][edge:-edge, edge:-edge], made["seconds"].item())
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "cell.npz"), **arrays)
        ways = {"--rytov": {"rytov": True, "radius": 1.0, "size": ACROSS}, "--auto": {"auto": True}}
        for name, way in list(ways.items())[: 1 + chosen.auto]:
            began = time.perf_counter()
            result = tp.reconstruct(path, **way)  # type: ignore[arg-type]
            report(name, on_grid(result, ACROSS).numpy(), time.perf_counter() - began)
    print(result)
    figure, axes = panels(1, len(images), "A cell at kR = 75, from 100 turns")
    for one, (name, image) in zip(axes[0], images.items(), strict=True):
        draw(one, image, 1.0, f"{name}, Re q", 0.1)
    save_figure(figure, "transmission.png")


if __name__ == "__main__":
    main()
