"""What the general prior gains where the rig or the model leaves the image open, and its cost.

The reference scenes are seen within 60° of forward. The cell is seen in transmission, and its data
come from finite differences, which the fit's model misses by a few percent.
"""

import time
import warnings
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
import torch
from scenes import on_grid
from scipy.sparse.linalg import splu
from timing import options

import torchprolate as tp
from torchprolate.acquisition import wrap
from torchprolate.pixels import pixel_centres
from torchprolate.plotting import comparison_figure, save_figure
from torchprolate.scattering import Disc, Phantom, PixelImage

REFERENCE = Path(__file__).resolve().parent.parent / "tests" / "reference" / "scenes"
CELL = Disc(0.85, 0.06) + Disc(0.33, 0.03, (0.2, 0.15)) + Disc(0.14, -0.04, (-0.35, -0.35))


def forward_only(data: torch.Tensor, k: float, degrees: float) -> tp.Measurement:
    full = tp.Acquisition(*data.shape)
    seen = abs(wrap(full.observation[:, None] - full.incidence)) <= np.radians(degrees)
    return tp.Measurement(data.masked_fill(torch.from_numpy(~seen), np.nan), k, full)


def finite_differences(scene: Phantom, k: float, directions: int, points: int) -> torch.Tensor:
    """Return far fields from the five-point Laplacian, in a box with an absorbing rim."""
    x, step = 1.5 * pixel_centres(points), 3 / points
    stretches = (1 + 4j * np.maximum(abs(one) - 1.1, 0) ** 2 / 0.16 for one in (x, x + step / 2))
    difference = sparse.diags([-1.0, 1.0], [0, 1], (points, points)) / step
    own, between = (sparse.diags(1 / one) for one in stretches)
    second, q = -own @ difference.T @ between @ difference, scene.image(points, 1.5).ravel()
    operator = sparse.kronsum(second, second) + sparse.diags(k**2 * (1 + q))
    ways = np.exp(-2j * np.pi * np.arange(directions) / directions)
    waves = np.exp(1j * k * np.outer((x + 1j * x[:, None]).ravel(), ways).real)
    fields = waves + splu(operator.tocsc()).solve(-(k**2) * q[:, None] * waves)
    return torch.from_numpy(k**2 * step**2 * waves.conj().T @ (q[:, None] * fields))


def scored(
    name: str, scan: tp.Measurement, truth: np.ndarray
) -> list[tuple[float, float, torch.Tensor]]:
    rows = []
    for prior in (None, "general-prior"):
        began = time.perf_counter()
        result = tp.reconstruct(scan, auto=True, prior=prior)
        seconds, image = time.perf_counter() - began, on_grid(result, 96)
        rows.append(
            (float(np.linalg.norm(image.numpy() - truth) / np.linalg.norm(truth)), seconds, image)
        )
    is_refused = any(finding.code == "option_unused" for finding in result.findings)
    refused = "; the data refused it" * is_refused
    print(
        f"{name}: {rows[0][0]:.3f}, and with the prior {rows[1][0]:.3f}; misfit "
        f"{result.misfit:.3f}{refused}",
        flush=True,
    )
    return rows


if __name__ == "__main__":
    chosen, table = options(__doc__, degrees=60.0), []
    warnings.simplefilter("ignore", tp.ProlateWarning)
    for path in sorted(REFERENCE.glob("*.npz")):
        file = np.load(path)
        scan = forward_only(torch.from_numpy(file["far_field"]), 16.0, chosen.degrees)
        table.append(
            [row[:2] for row in scored(path.stem, scan, PixelImage(file["contrast"]).image(96))]
        )
    (before, slow), (after, slower) = np.mean(table, axis=0)
    print(
        f"mean {before:.3f} and {after:.3f}: {after / before:.2f} of it, in "
        f"{slower / slow:.1f} times the time"
    )
    scan = forward_only(finite_differences(CELL, 24.0, 64, 120), 24.0, 70)
    rows = scored("the cell", scan, CELL.image(96))
    images = {
        "truth": [CELL.image(96)],
        "--auto": [rows[0][2]],
        "--prior general-prior": [rows[1][2]],
    }
    save_figure(comparison_figure(images, 1.0, "A cell in transmission"), "prior.png")
