"""Switch off each fitted rule of `--auto` in turn, and show what its suite then loses.

`--suite NAME` and `--rule PATTERN` choose among them, and `--fresnel FOLDER` adds the
measurements. Rows are kept in a JSON file for each suite, so a run can be resumed.

For each rule it counts the cases that are right and trusted, right but doubted, and wrong but
trusted. It also prints the error and the number of solves, relative to a run with all rules. A rule
stays only if some case, on some `--seed`, gets worse or slower without it. Many rules guard against
one case in twenty or fewer, so try several seeds before you remove one. A suite takes 5 to 30
minutes on one core.

The suite `strong` has one wavenumber at phases of 3 to 11, and Austria. `rigs` has the verdict's
sound files, small disks and faulty sensors. `sweeps` has weak and strong ones, some with a spoilt
wavenumber. `gains` has uncalibrated data, and `materials` metal, TE and density. The checks that
come before any fit are not switched off; verdict.py has a row for each.
"""

import hashlib
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from ablation_cases import SUITES, Trial
from ablation_rules import RULES
from timing import options
from verdict import RIGHT, WRONG

import torchprolate as tp
from torchprolate.fitting.models.waves import WaveModel
from torchprolate.search.descents import Descent
from torchprolate.search.plan import Plan

Row = tuple[float, bool, int]  # the error, the verdict, and how often the model was solved
_WITHIN_A_DESCENT = ("fitting.", "search.engines.", "search.grid._")


def fingerprint(value: Any) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray):
        return hashlib.sha256(np.asarray(value).tobytes()).digest()
    if isinstance(value, Plan):  # within one case, nothing else differs
        return value.grid.disk, value.equation.name, value.obstacle and value.obstacle.alone
    if isinstance(value, dict):
        value = list(value.items())
    if is_dataclass(value):
        value = [getattr(value, one.name) for one in fields(value)]
    return tuple(map(fingerprint, value)) if isinstance(value, list | tuple) else value


@contextmanager
def counting(known: dict[Any, Any]) -> Iterator[list[int]]:
    """Count the solves. Most rules leave most descents as they were, so those are looked up."""
    solves, linearise, descend = [0], WaveModel.linearise, Descent.__call__

    def counted(model: WaveModel, parts: torch.Tensor) -> Any:
        solves[0] += len(parts) * len(model.frequencies)
        return linearise(model, parts)

    def remembered(descent: Descent, items: list[Any]) -> Any:
        key, before = fingerprint((descent, items)), solves[0]
        if key not in known:
            known[key] = descend(descent, items), solves[0] - before
        solves[0] = before + known[key][1]
        return list(known[key][0])

    with (
        patch.object(WaveModel, "linearise", counted),
        patch.object(Descent, "__call__", remembered),
    ):
        yield solves


def measure(trial: Trial, changes: dict[str, Any], known: dict[Any, Any]) -> Row:
    afresh = any(name.startswith(_WITHIN_A_DESCENT) for name in changes)
    with ExitStack() as stack, counting({} if afresh else known) as solves:
        for name, value in changes.items():
            stack.enter_context(patch(f"torchprolate.{name}", value))
        return *trial(), solves[0]


def report(name: str, rows: list[Row], usual: list[Row]) -> None:
    (error, trusted, solves), (usual_error, _, usual_solves) = np.array(rows).T, np.array(usual).T
    right, sure = error <= RIGHT, trusted > 0
    ratios = (error / usual_error)[right & (usual_error <= RIGHT)]
    counts = (right & sure).sum(), (right & ~sure).sum(), ((error > WRONG) & sure).sum()
    shares = np.exp(np.log(ratios).mean()), ratios.max(), solves.sum() / usual_solves.sum()
    print(f"| {name} |", *(f"{n} |" for n in counts), *(f"{one:.2f} |" for one in shares))


def run(suite: str, rule: str, seed: int, fresnel: str) -> None:
    rules = {name: off for name, off in RULES[suite].items() if re.search(rule, name)}
    rules, path = {"all rules": {}} | rules, Path(f"ablation-{suite}-{seed}.json")
    rows = json.loads(path.read_text()) if path.exists() else {}
    for case, trial in SUITES[suite](seed, fresnel):
        own, known = rows.setdefault(case, {}), dict[Any, Any]()
        own |= {name: measure(trial, off, known) for name, off in rules.items() if name not in own}
        path.write_text(json.dumps(rows))
    print(
        f"| {suite}, {len(rows)} cases | right, trusted | right, doubted | wrong, trusted ", end=""
    )
    print("| mean error | worst error | solves |")
    for name in rules:
        report(name, *([own[one] for own in rows.values()] for one in (name, "all rules")))


if __name__ == "__main__":
    chosen = options(__doc__, suite="", rule="", seed=1, fresnel="")
    warnings.simplefilter("ignore", tp.ProlateWarning)
    for one in [chosen.suite] if chosen.suite else SUITES:
        run(one, chosen.rule, chosen.seed, chosen.fresnel)
