"""The unrolled model's error, time and error bar: on ten rigs beside --auto, and against kR.

Half of the scenes are overlays, a kind that it trains on. The others are of kinds that it does not:
groups of discs from the exact series, and the shapes of the range benchmark. All data have 5%
additive noise. They are kept in cache/unrolled, as simulating the largest takes minutes.
"""

import itertools
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from revisions import package_at
from scenes import SHAPES, at_phase, shape
from timing import once, options
from torch import Tensor

import torchprolate as tp
from torchprolate._files import atomic_path
from torchprolate.evaluation import disc_group
from torchprolate.harmonics import needed_directions
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Phantom, add_noise, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for
from torchprolate.scattering.scenes import SceneFamily

NOISE, RESOLUTION, CACHE = 0.05, 1.4, Path("cache/unrolled")
IMAGE_SIZES = 32, SCORE_SIZE, 192  # at which the error bar is checked
COUNTS = {4: 32, 8: 32, 16: 24, 24: 16, 32: 12, 48: 8, 75: 4}  # scenes at each kR
STREAM = 78  # training draws from [seed, 0 to 3, ...], so no seed can make these its scenes


class Case(NamedTuple):
    """A rig, with the largest phase of its scenes at the highest of its wavenumbers."""

    name: str
    wavenumbers: Sequence[float]
    rig: tp.Acquisition
    phase: float = 6.0
    equation: str = "scalar"


def complete(kr: float) -> tp.Acquisition:
    return tp.Acquisition(*2 * [needed_directions(kr) + 5])


def rigs() -> list[Case]:
    ahead = np.cos(equispaced(72)[:, None] - equispaced(8)) > -0.51
    half = np.linspace(0, np.pi, 24)
    return [
        Case("complete", [8], complete(8)),
        Case("complete", [16], complete(16)),
        Case("complete", [32], complete(32)),
        Case("8 sources, near", [8], tp.Acquisition(32, 8, 3.0, 3.0)),
        Case("16 sources, near", [16], tp.Acquisition(48, 16, 3.0, 3.0)),
        Case("as the Institut Fresnel's", [10], tp.Acquisition(72, 8, 10.0, 10.0, ahead)),
        Case("half circles", [10], tp.Acquisition(half, half)),
        Case("complete; phase 15", [4, 8, 16], complete(16), 15),
        Case("8 sources; phase 12", [4, 8, 16], tp.Acquisition(48, 8), 12),
        Case("complete TE; phase 4", [10], complete(10), 4, "te"),
    ]


def scene_with_data(
    case: Case, seed: int, index: int, solvers: list[Any]
) -> tuple[Phantom, Tensor]:
    """Return an overlay if the index is even, and else discs and shapes in turn."""
    kr = case.wavenumbers[-1]
    random = np.random.default_rng([seed, STREAM, round(kr), *case.rig.shape, index])
    if index % 4 == 1:
        discs = disc_group(random, 2 + index // 4 % 7, kr, 2.0, case.phase)
        series = [cylinder_far_field(discs, k, case.rig, case.equation) for k in case.wavenumbers]
        return sum(discs[1:], discs[0]), torch.stack(series)
    if index % 4 == 3:
        phase = min(case.phase, kr) * random.uniform(0.3, 1)  # which keeps q below about 3
        scene = at_phase(shape(SHAPES[index // 4 % len(SHAPES)], random), kr, phase)
    else:
        scene = SceneFamily(0.0, 0.15, 1.0, case.phase).draw(random, kr)
    return scene, torch.stack([solver(scene) for solver in solvers])


def examples(case: Case, count: int, seed: int) -> dict[Any, Tensor]:
    """Return the noisy `data`, the true `coefficients`, and the true images by their size."""
    path = CACHE / f"{case.name}-{case.wavenumbers[-1]}-{count}-{seed}.pt".replace(" ", "_")
    if not path.exists():
        build = partial(tp.Scattering, resolution=RESOLUTION, equation=case.equation)
        solvers = [build(k, case.rig) for k in case.wavenumbers]
        drawn = (scene_with_data(case, seed, index, solvers) for index in range(count))
        scenes, scans = zip(*drawn, strict=True)
        kr = case.wavenumbers[-1]
        analysis = analysis_for(tp.LowRankInverse(kr, needed_directions(kr)))
        data = torch.stack([scan.to(torch.complex64) for scan in scans])
        found: dict[Any, Tensor] = {"data": add_noise(data, NOISE, "additive", seed=seed)}
        found["coefficients"] = torch.stack([analysis(scene) for scene in scenes])
        for size in IMAGE_SIZES:
            found[size] = torch.tensor(np.array([one.image(size) for one in scenes], np.complex64))
        CACHE.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            torch.save(found, scratch)
    return torch.load(path)


def timed(function: Any, *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    results: list[Any] = []
    seconds = once(lambda: results.append(function(*arguments, **keywords)))
    return results[0], seconds


def unrolled(name: str, case: Case, size: int = SCORE_SIZE, passes: int = 4) -> tp.UnrolledInverse:
    settings: dict[str, Any] = {"passes": passes, "equation": case.equation}
    return tp.UnrolledInverse.from_pretrained(
        name, case.rig, size, wavenumber=case.wavenumbers, **settings
    )


def coverage(result: Any, truth: Tensor) -> float:
    """Return the mean share of a scene's pixels, of those that are not 0, that the bar holds."""
    holds, on_object = (result.image - truth).abs() <= result.uncertainty, truth != 0
    return float(((holds & on_object).sum((1, 2)) / on_object.sum((1, 2))).nanmean())


def on_rigs(name: str, count: int, seed: int, revision: str) -> None:
    earlier, rows = package_at(revision) if revision else None, []
    print("| rig | kR | fixed layer | general | unrolled | 12 passes | --auto | ms each | bar |")
    for case in rigs():
        kr = case.wavenumbers[-1]
        truth = examples(case, count // (1 + (kr > 30)), seed)
        data, wanted = truth["data"], truth["coefficients"]
        layer = tp.LowRankInverse(kr, case.rig, image_size=SCORE_SIZE, equation=case.equation)
        general = tp.HybridInverse.from_pretrained("general", case.rig, SCORE_SIZE, wavenumber=kr)
        ways = [timed(layer, data[:, -1]), timed(general, data[:, -1])]
        ways.append(timed(unrolled(name, case), data))
        ways.append(timed(unrolled(name, case, passes=12), data))
        if earlier is not None:
            sizes = case.rig.receiver_radius, case.rig.source_radius, case.rig.mask
            rig = earlier.Acquisition(case.rig.observation, case.rig.incidence, *sizes)
            sweep = [
                earlier.Measurement(scans, k, rig, equation=case.equation)
                for scans, k in zip(data.unbind(1), case.wavenumbers, strict=True)
            ]
            ways.append(timed(earlier.reconstruct, sweep, auto=True, radius=1.0))
        errors = [float(relative_error(found.coefficients, wanted).mean()) for found, _ in ways]
        times = [1e3 * seconds / len(data) for _, seconds in ways]
        rows.append((errors, times))
        results = [
            ways[2][0] if size == SCORE_SIZE else unrolled(name, case, size)(data)
            for size in IMAGE_SIZES
        ]
        shares = [
            coverage(*pair)
            for pair in zip(results, map(truth.__getitem__, IMAGE_SIZES), strict=True)
        ]
        cells = [case.name, ", ".join(map(str, case.wavenumbers))]
        cells += [f"{error:.3f}" for error in errors]
        cells += [" ".join(f"{time:.3g}" for time in times), " ".join(f"{s:.0%}" for s in shares)]
        print(f"| {' | '.join(cells)} |", flush=True)
    errors, times = np.exp(np.log(rows).mean(0))
    print(
        "geometric means:", *(f"{e:.3f} in {t:.3g} ms;" for e, t in zip(errors, times, strict=True))
    )
    if earlier is not None:
        error, time = errors[2] / errors[-1], times[2] / times[-1]
        worst = max(row[2] / row[-1] for row, _ in rows)
        print(f"over --auto: error {error:.2f} and at most {worst:.2f}; time {time:.3f}")


def against_kr(name: str, seed: int, largest: float) -> None:
    print("| kR | scenes | coefficient error | of kinds not trained on | contrast error | bar |")
    for kr, count in itertools.takewhile(lambda item: item[0] <= largest, COUNTS.items()):
        truth = examples(case := Case("complete", [kr], complete(kr)), count, seed)
        found = unrolled(name, case)(truth["data"])
        errors = relative_error(found.coefficients, truth["coefficients"])
        sharp = relative_error(found.image, truth[SCORE_SIZE], 2).mean()
        print(
            f"| {kr} | {count} | {errors.mean():.3f} | {errors[1::2].mean():.3f} | {sharp:.2f} | "
            f"{coverage(found, truth[SCORE_SIZE]):.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    chosen = options(
        __doc__, model="unrolled", count=16, seed=1, revision="6c9f181", only="", largest=75.0
    )
    warnings.simplefilter("ignore", UserWarning)
    with torch.no_grad():
        if chosen.only in ("", "rigs"):
            on_rigs(chosen.model, chosen.count, chosen.seed, chosen.revision)
        if chosen.only in ("", "sizes"):
            against_kr(chosen.model, chosen.seed, chosen.largest)
