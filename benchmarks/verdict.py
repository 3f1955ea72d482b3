"""How often the verdict is wrong, and how well the expected error and the error bar hold.

The first table is of `--auto` on good rigs. Half of its cases are sound, and half have one mistake
or are too strong. Where the first finding has a remedy, that is followed and the result judged too.
The second has sound data from rigs that may not show the scatterer, each inverted by three methods.
Rows are kept in verdict.json, so a run can be resumed. The seeds up to 12 served for tuning,
and so did the first table of seeds 13 and 14.
"""

import cProfile
import json
import pstats
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hard_cases import RIGS, hard_case, recorded_case
from scenes import on_grid, overlap
from timing import options
from verdict_cases import KINDS, MISTAKES, Case, sound

import torchprolate as tp
from torchprolate.pixels import spatial_frequencies
from torchprolate.plotting import panels, save_figure
from torchprolate.scattering import Disc, Phantom
from torchprolate.scattering.analysis import Analysis
from torchprolate.scattering.polar import PolarSampler
from torchprolate.search.rivals import RIVALS

RIGHT, WRONG = 0.15, 0.3  # errors within the band that the rig sees
METHODS: dict[str, dict[str, Any]] = {
    "auto": {"auto": True},
    "general": {"model": "general"},
    "unrolled": {"model": "unrolled"},
}
_TRACES_EVERY = 16  # of the hard cases, since each takes as long as ten others
# The functions whose time counts as that of the verdict.
_JUDGES = "judge", "_mistake", "mistake", "screened", "assessed", *(one.__name__ for one in RIVALS)


def _xy(disc: Disc) -> tuple[float, float]:
    return disc.centre.real, disc.centre.imag


def band_error(result: tp.Result, case: Case) -> float:
    if case.metal:  # right if the overlap is 0.7, and wrong if it is 0.4
        return (1 - overlap(result, Disc(case.discs[0].radius).moved(*_xy(case.discs[0])))) / 2
    truth = torch.from_numpy(case.scene.image(96, 1.5))
    seen = spatial_frequencies(96) <= 1.5 * case.wavenumbers[-1] * (
        1 if "turns" in case.arrays else 2
    )
    error, whole = (torch.fft.fft2(one)[seen] for one in (on_grid(result, 96, 1.5) - truth, truth))
    return float(error.norm() / whole.norm())


def attempt(case: Case, **advice: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.ProlateWarning)
        np.savez(path := Path(folder, "case.npz"), **case.arrays)
        with cProfile.Profile() as profile:
            try:
                result = tp.reconstruct(path, auto=True, **case.options | advice)
            except ValueError as error:
                return {
                    "error": 1.0,
                    "trusted": False,
                    "said": str(error),
                    "remedy": {},
                    "judging": 0,
                }
    times = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
    judging = sum(t[3] for (file, _, name), t in times if name in _JUDGES and "survey" not in file)
    total = max(t[3] for _, t in times)
    causes = (finding for finding in result.findings if finding.code != "view_offsets")
    first = next(causes, tp.Finding("", ""))
    scores = {"error": band_error(result, case), "judging": judging / (total - judging)}
    told = {"trusted": bool(result.trusted), "said": first.message, "remedy": first.remedy}
    return scores | told | {"seconds": total}


def draw(seed: int, number: int) -> tuple[str, Case]:
    random = np.random.default_rng([seed, number])
    if number % 2 == 0:
        return "sound", sound(random, KINDS[number // 2 % len(KINDS)])
    name = list(MISTAKES)[number // 2 % len(MISTAKES)]
    make, kinds = MISTAKES[name]
    return name, make(random, kinds[number // 2 // len(MISTAKES) % len(kinds)])


def measure(seed: int, number: int) -> dict[str, Any]:
    name, case = draw(seed, number)
    row: dict[str, Any] = {"name": name, "kind": case.kind} | attempt(case)
    if case.causes and (row["said"] or row["error"] > WRONG):
        row["named"] = any(cause in row["said"] for cause in case.causes)
    if row["remedy"]:
        row["followed"] = attempt(case, **row["remedy"])
    return row


def share(title: str, marks: list[bool]) -> str:
    return f"{title} {sum(marks)} of {len(marks)}"


def report(name: str, rows: list[dict[str, Any]]) -> None:
    followed = [row["followed"] for row in rows if "followed" in row]
    cells = (
        share("wrong but trusted", [r["trusted"] for r in rows if r["error"] > WRONG]),
        share("right but doubted", [not r["trusted"] for r in rows if r["error"] <= RIGHT]),
        share("cause named", [r["named"] for r in rows if "named" in r]),
        share("advice misled", [r["trusted"] and r["error"] > WRONG for r in followed]),
    )
    print(f"| {name} | {' | '.join(cells)} |")


def scores(result: tp.Result, scene: Phantom, wavenumber: float, radius: float) -> dict[str, Any]:
    """Compare a result with its scene, and with what it says of its own error."""
    basis = tp.ProlateBasis(2 * wavenumber * radius, 0.1)
    truth = Analysis(basis, PolarSampler(192, radius))(scene)
    assert result.expected_error is not None
    row = {"error": float((result.coefficients - truth).norm() / truth.norm())}
    row |= {"expected": float(result.expected_error), "trusted": bool(result.trusted)}
    if result.uncertainty is not None:
        image = torch.from_numpy(scene.image(len(result.x), radius))
        holds = (result.image - image).abs() <= result.uncertainty
        row["coverage"] = float(holds[image != 0].float().mean())
    return row


def measure_hard(seed: int, number: int) -> list[dict[str, Any]]:
    random, kind, rows = (
        np.random.default_rng([seed, 99, number]),
        list(RIGS)[number % len(RIGS)],
        [],
    )
    source: Any
    if number % _TRACES_EVERY == _TRACES_EVERY - 1:
        kind, (source, scene, radius) = "traces", recorded_case(random)
    else:
        (source, scene), radius = hard_case(random, kind), 1.0
    for method, way in METHODS.items():
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            keywords: dict[str, Any] = {"output": Path(folder, "result.npz"), **way}
            result = tp.reconstruct(source, radius=radius, size=96, **keywords)
            wavenumber = float(np.load(keywords["output"])["wavenumber"])
        rows.append({"name": kind, "method": method} | scores(result, scene, wavenumber, radius))
    return rows


def report_hard(name: str, rows: list[dict[str, Any]]) -> None:
    trusted = [row for row in rows if row["trusted"] and "expected" in row]
    ratios = [(row["error"] + 0.03) / (row["expected"] + 0.03) for row in trusted]
    coverages = [row["coverage"] for row in trusted if "coverage" in row]
    cells = (
        share("wrong but trusted", [r["trusted"] for r in rows if r["error"] > WRONG]),
        share("right but doubted", [not r["trusted"] for r in rows if r["error"] <= RIGHT]),
        share("as expected", [0.5 <= ratio <= 2 for ratio in ratios]),
        f"the bar holds {np.mean(coverages):.0%}" if coverages else "",
    )
    print(f"| {name} | {' | '.join(cells)} |")


def draw_errors(rows: list[dict[str, Any]]) -> None:
    figure, axes = panels(1, len(METHODS), "The expected coefficient error against the true one")
    for panel, method in zip(axes[0], METHODS, strict=True):
        for label, is_trusted, marker in (("trusted", True, "o"), ("doubted", False, "x")):
            some = [row for row in rows if (row["method"], row["trusted"]) == (method, is_trusted)]
            errors = ([row[key] for row in some] for key in ("expected", "error"))
            panel.loglog(*errors, marker, markersize=3, label=label)
        panel.plot([0.005, 2], [0.005, 2], "k", linewidth=0.5)
        panel.set(title=method, xlabel="expected", ylabel="true", xlim=(0.005, 2), ylim=(0.005, 2))
    axes[0, 0].legend()
    save_figure(figure, "expected-error.png")


if __name__ == "__main__":
    chosen, store = options(__doc__, count=288, hard=340, seed=13), Path("verdict.json")
    known = json.loads(store.read_text()) if store.exists() else {}
    tables: list[list[Any]] = []
    for work, count in ((measure, chosen.count), (measure_hard, chosen.hard)):
        keys = [f"{work.__name__} {chosen.seed} {number}" for number in range(count)]
        for number, key in enumerate(keys):
            if key not in known:
                known[key] = work(chosen.seed, number)
                store.write_text(json.dumps(known))
        tables.append([known[key] for key in keys])
    usual, hard = tables[0], [row for rows in tables[1] for row in rows]
    if usual:
        for group in ("sound", *MISTAKES):
            report(group, [row for row in usual if row["name"] == group])
        report("all", usual)
        added = np.median([row["judging"] for row in usual if row["name"] == "sound"])
        print(f"on a sound file the verdict adds {added:.0%} to the time")
    if hard:
        for group in (*RIGS, "traces", *METHODS):
            report_hard(group, [row for row in hard if group in (row["name"], row["method"])])
        report_hard("both tables", usual + hard)
        draw_errors(hard)
