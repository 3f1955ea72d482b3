"""Holograms of a cell with a phase of 3, from the exact series. `--peer PYTHON` adds ODTbrain.

Each method runs in a process of its own, so that its peak memory is its own. `--steps N` cuts
the fit short, which is enough to measure that memory.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from timing import in_own_process, options, run_peer

import torchprolate as tp
from torchprolate.plotting import draw, panels, save_figure
from torchprolate.search.engines import split_steps
from torchprolate.volumes.spheres import Spheres, cell
from torchprolate.volumes.views import Views

K, PIXEL = 2 * np.pi * 1.335 / 0.647, 0.139  # red light in water, in micrometres


def holograms(
    body: Spheres, pixels: int, turns: np.ndarray, tilts: np.ndarray, noise: float
) -> dict[str, Any]:
    angles = torch.from_numpy(turns), torch.from_numpy(tilts), torch.zeros(len(turns)).double()
    fields = body.holograms(Views(K, PIXEL, (pixels, pixels), *angles)) - 1
    arrays = {"holograms": 1 + tp.scattering.add_noise(fields, noise, "additive", seed=0).numpy()}
    return arrays | {
        "turns": turns,
        "illumination": tilts,
        "wavenumber": K,
        "pixel_size": PIXEL,
        "line_distance": 0.0,
    }


def inverted(path: Path, method: str, device: str, steps: int) -> dict[str, Any]:
    if steps:
        pace = split_steps.Pace(steps, 0.7)
        vars(split_steps).update(_COMPLETE=pace, _WITH_A_CONE=pace)
        split_steps.SplitStepsEngine.probing_steps = 1
    result = tp.reconstruct(path, device=device, auto=method == "auto", rytov=method == "rytov")
    return {"image": result.image.numpy(), "last": result.steps[-1]}


def compare(title: str, body: Spheres, arrays: dict[str, Any], chosen: Any, peer: str) -> None:
    pixels = arrays["holograms"].shape[-1]
    truth = body.volume(*3 * [(np.arange(pixels) - (pixels - 1) / 2) * PIXEL])
    made = {}
    if peer:
        made["ODTbrain"] = run_peer(peer, "run_odtbrain_3d.py", threads=chosen.threads, **arrays)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "cell.npz"), **arrays)
        for method in ("rytov", "auto")[: 1 + chosen.auto]:
            made[f"--{method}"] = in_own_process(
                chosen.threads, inverted, path, method, chosen.device, chosen.steps
            )
    figure, axes = panels(1, 1 + len(made), title)
    row, peak = int(truth.sum(axis=(0, 2)).argmax()), truth.max()
    draw(axes[0, 0], truth[:, row], pixels * PIXEL / 2, "truth, Re q", peak)
    for one, (name, found) in zip(axes[0, 1:], made.items(), strict=True):
        errors = (
            np.linalg.norm(a - truth) / np.linalg.norm(truth)
            for a in (found["image"], found["image"].real)
        )
        print(
            f"{title}, {name}: contrast error {next(errors):.3f} ({next(errors):.3f} of Re q) in "
            f"{found['seconds']:.1f} s and {found['GiB']:.2f} GiB; "
            f"{found.get('last', '')}",
            flush=True,
        )
        draw(one, found["image"][:, row], pixels * PIXEL / 2, f"{name}, Re q", peak)
    for one in axes[0]:
        one.patches[0].remove()
        one.set_ylabel("z")
    save_figure(figure, f"{title.split()[1]}.png")


if __name__ == "__main__":
    given = options(__doc__, peer="", pixels=188, views=180, noise=0.0, auto=1, tilted=1, steps=0)
    body, around = cell(given.pixels * PIXEL, K), 2 * np.pi * np.arange(given.views) / given.views
    data = holograms(body, given.pixels, around, np.zeros((given.views, 2)), given.noise)
    compare("a cell that turns", body, data, given, given.peer)
    if given.tilted:
        sphere, cone = (
            Spheres([(1.5, 0.04)], (0.3, -0.2, 0.2)),
            np.append(0.7 * 1j ** (np.arange(36) / 9), 0),
        )
        data = holograms(
            sphere, 64, np.zeros(37), np.stack([cone.real, cone.imag], axis=1), given.noise
        )
        compare("a sphere under tilted beams", sphere, data, given, "")
