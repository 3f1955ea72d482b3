"""Which sizes and strengths `--auto` solves alone, and how well it judges itself.

Complete far fields with 5% additive noise. Rows are kept in range.json, so a run can be resumed.
The seeds up to 14 served for tuning.
"""

import json
import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scenes import SHAPES, at_phase, errors, far_field, shape
from timing import options

import torchprolate as tp
from torchprolate.plotting import panels, save_figure

SIZES, PHASES = (6, 9, 12, 16, 24, 36), (1, 3, 6, 9)
SOLVED, WRONG = 0.1, 0.3  # coefficient errors


def measure(size: int, phase: int, number: int, seed: int) -> dict[str, Any]:
    name = SHAPES[number % len(SHAPES)]
    scene = at_phase(shape(name, np.random.default_rng([seed, size, phase, number])), size, phase)
    measurement, began = far_field(scene, size, 0.05, number), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.ProlateWarning)
        result = tp.reconstruct(measurement, auto=True)
    seconds, (error, contrast) = time.perf_counter() - began, errors(result, scene, size)
    scores = {"error": error, "contrast": contrast, "seconds": seconds, "steps": result.steps}
    return {"size": size, "phase": phase, "shape": name, "trusted": bool(result.trusted)} | scores


def report(rows: list[dict[str, Any]]) -> None:
    figure, axes = panels(1, 2, "The range of --auto, at 5% additive noise")
    cells = [
        [[r for r in rows if (r["size"], r["phase"]) == (s, p)] for s in SIZES] for p in PHASES
    ]
    shares = np.array(
        [[np.mean([r["error"] <= SOLVED for r in c]) for c in line] for line in cells]
    )
    times = np.array([[np.median([r["seconds"] for r in c]) for c in line] for line in cells])
    views = (
        (100 * shares, "scenes solved, %", "RdYlGn", 100),
        (times, "median seconds", "Blues", None),
    )
    for one, (values, title, colours, most) in zip(axes[0], views, strict=True):
        one.imshow(
            values, colours, vmin=0, vmax=most or 2 * values.max(), origin="lower", alpha=0.7
        )
        one.set(title=title, xlabel="kR", ylabel="phase")
        one.set_xticks(range(len(SIZES)), SIZES)
        one.set_yticks(range(len(PHASES)), PHASES)
        for (row, column), value in np.ndenumerate(values):
            one.text(
                column,
                row,
                f"{value:.0f}" if most or value > 10 else f"{value:.1f}",
                ha="center",
                va="center",
            )
    save_figure(figure, "range.png")
    print(f"solved, by phase and kR:\n{shares.round(2)}\nmedian seconds:\n{times.round(1)}")
    for name, group in (
        ("solved", [r for r in rows if r["error"] <= SOLVED]),
        ("between", [r for r in rows if SOLVED < r["error"] <= WRONG]),
        ("wrong", [r for r in rows if r["error"] > WRONG]),
    ):
        print(f"{name}: {len(group)} scenes, of which {sum(r['trusted'] for r in group)} trusted")


if __name__ == "__main__":
    chosen, path = options(__doc__, count=len(SHAPES), seed=15), Path("range.json")
    known = json.loads(path.read_text()) if path.exists() else {}
    for case in product(SIZES, PHASES, range(chosen.count), [chosen.seed]):
        if str(case) not in known:
            known[str(case)] = measure(*case)
            path.write_text(json.dumps(known))
    report(list(known.values()))
