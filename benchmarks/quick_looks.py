"""`--rytov` and `--outline` on sinograms at kR = 340 and 1000. `--peer PYTHON` adds ODTbrain.

The data are the exact series for two discs, with 250 turns and three pixels to the wavelength.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import in_own_process, options, run_peer

import torchprolate as tp
from torchprolate.pixels import inside_disk
from torchprolate.plotting import draw, panels, save_figure
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, cylinder_far_field

TURNS, PHASE = 250, 4.0


def sinogram(discs: list[Disc], k: float, places: np.ndarray) -> np.ndarray:
    """Sum the plane waves of the forward far field on the line through the centre."""
    rig = tp.Acquisition(TURNS * round(3.5 * k / TURNS + 0.5), equispaced(TURNS) + np.pi / 2)
    lines = []
    for far, beam in zip(cylinder_far_field(discs, k, rig).numpy().T, rig.incidence, strict=True):
        aside = (rig.observation - beam)[forward := np.cos(rig.observation - beam) > 0]
        lines.append(np.exp(-1j * k * np.outer(places, np.sin(aside))) @ far[forward])
    return 1 + 0.5j / rig.shape[0] * np.array(lines)


def inverted(path: Path, keywords: dict[str, Any]) -> dict[str, Any]:
    result = tp.reconstruct(path, radius=1.0, **keywords)
    return {"image": (result.indicator if result.image is None else result.image).numpy()}


def main() -> None:
    chosen, (figure, axes) = options(__doc__, peer=""), panels(2, 3)
    for k, row in zip((340, 1000), axes, strict=True):
        discs = [Disc(0.55, PHASE / k / 0.55, (0.3, 0.1)), Disc(0.25, 5 / k, (-0.6, -0.3))]
        across, edge = 2 * round(1.5 * k / np.pi), round(0.4 * k / np.pi)
        places = (np.arange(across + 2 * edge) - (across + 2 * edge - 1) / 2) * 2 / across
        arrays: dict[str, Any] = {"sinogram": sinogram(discs, k, places), "wavenumber": k}
        arrays |= {"turns": equispaced(TURNS), "pixel_size": 2 / across, "line_distance": 0.0}
        truth, made = (discs[0] + discs[1]).image(across), {}
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder, "discs.npz"), **arrays)
            for name in ("rytov", "outline"):
                keywords = {name: True, "size": across}
                made[f"--{name}"] = in_own_process(chosen.threads, inverted, path, keywords)
        if chosen.peer:
            made["ODTbrain"] = found = run_peer(chosen.peer, "run_odtbrain.py", **arrays)
            found["image"] = found["image"][edge:-edge, edge:-edge] * inside_disk(across)
        for panel, (name, found) in zip(row, made.items(), strict=False):
            error = np.linalg.norm(found["image"] - truth) / np.linalg.norm(truth)
            score = "" if name == "--outline" else f"contrast error {error:.3f}, "
            memory = f", {found['GiB']:.2f} GiB" if "GiB" in found else ""
            print(f"kR = {k}, {name}: {score}{found['seconds']:.1f} s{memory}", flush=True)
            draw(panel, found["image"], 1.0, f"{name} at kR = {k}")
    save_figure(figure, "quick-looks.png")


if __name__ == "__main__":
    main()
