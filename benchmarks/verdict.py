"""How often the verdict of `--auto` is wrong, and whether its first finding names the cause.

Half the cases are sound, and half have one mistake or are too strong. Where the first finding has
a remedy, that is followed and the result judged too. Rows are kept in
verdict.json, so a run can be resumed. The seeds below 10 served for tuning.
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
from scenes import on_grid, overlap
from timing import options
from verdict_cases import KINDS, MISTAKES, Case, sound

import torchprolate as tp
from torchprolate.pixels import spatial_frequencies
from torchprolate.scattering import Disc

RIGHT, WRONG = 0.15, 0.3  # errors within the band that the rig sees
# The functions whose time counts as that of the verdict.
_JUDGES = "judge", "_mistake", "_faulty", "beyond_the_disk", "best_material", "mistake", "screened"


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


if __name__ == "__main__":
    chosen, store = options(__doc__, count=600, seed=10), Path("verdict.json")
    known = json.loads(store.read_text()) if store.exists() else {}
    for key in (f"{chosen.seed} {number}" for number in range(chosen.count)):
        if key not in known:
            known[key] = measure(*map(int, key.split()))
            store.write_text(json.dumps(known))
    every = list(known.values())
    for group in ("sound", *MISTAKES):
        report(group, [row for row in every if row["name"] == group])
    report("all", every)
    added = np.median([row["judging"] for row in every if row["name"] == "sound"])
    print(f"on a sound file the verdict adds {added:.0%} to the time")
