"""The suites of ablation.py: small draws from the other benchmarks, and measurements."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import austria
import numpy as np
import ten_frequencies
import torch
from numpy.random import Generator
from scenes import SHAPES, at_phase, errors, far_field, shape
from verdict import band_error
from verdict_cases import KINDS, MISTAKES, Case, sound

import torchprolate as tp
from torchprolate.metrics import relative_error
from torchprolate.scattering import Disc, add_noise, cylinder_far_field

sys.path.append(str(Path(__file__).resolve().parent.parent / "train"))
import score_fresnel

Trial = Callable[[], tuple[float, bool]]  # runs --auto, and gives its error and its verdict
Suite = Iterator[tuple[str, Trial]]


def _trial(source: Any, error: Callable[[tp.Result], float], **options: Any) -> Trial:
    def run() -> tuple[float, bool]:
        result = tp.reconstruct(source, auto=True, **options)
        return float(error(result)), bool(result.trusted)

    return run


def _drawn(
    seed: int, name: str, make: Callable[[Generator, str], Case], kinds: tuple[str, ...], count: int
) -> Suite:
    for number in range(count):
        case = make(
            np.random.default_rng([seed, number, *name.encode()]), kinds[number % len(kinds)]
        )
        with tempfile.TemporaryDirectory() as folder:
            np.savez(path := Path(folder, "case.npz"), **case.arrays)
            error = partial(band_error, case=case)
            yield f"{name} {number}, {case.kind}", _trial(path, error, **case.options)


def _coefficient_error(scene: Any, kr: float) -> Callable[[tp.Result], float]:
    return lambda result: errors(result, scene, kr)[0]


def _misfit(result: tp.Result) -> float:
    assert result.misfit is not None
    return float(result.misfit)


def _measured(folder: str, *names: str) -> Suite:
    def error(name: str, result: tp.Result) -> float:
        if name in score_fresnel.METALS:
            return (1 - score_fresnel.overlap(result, *score_fresnel.METALS[name])) / 2
        found = score_fresnel.material_errors(result, score_fresnel.TARGETS[name])
        return float(np.mean(list(found.values())))

    for name in names if folder else ():
        gain = name in score_fresnel.TARGETS
        yield name, _trial(Path(folder, name), partial(error, name), fit_gain=gain)


def _gained(random: Generator, kind: str) -> Case:
    case = sound(random, kind, random.uniform(0.4, 5))
    gains = np.exp(random.normal(0, 0.7, (len(case.wavenumbers), 2)) @ [1, 2j])
    return case.having(case.data * gains.reshape(*case.data.shape[:-2], 1, 1), fit_gain=True)


def _spoilt(random: Generator, kind: str) -> Case:
    """Give one wavenumber of a sweep a wrong phase, or bury it in noise."""
    case = sound(random, kind, random.uniform(2, 5))
    data = case.data.copy()
    one = data[random.choice([0, 0, 1, 2])]
    one *= np.exp(
        1j
        * random.choice([0.25, 1, 3])
        * (random.random(one.shape[1]) if random.random() < 0.5 else 1)
    )
    return case.having(data)


def _lossy(random: Generator, kind: str) -> Case:
    """Give --fit-gain the data of lossy discs, with a gain near 1."""
    k, rig = random.uniform(5, 10), tp.Acquisition(32, 16, 3.0, 3.0)
    phase, loss = random.uniform(0.3, 4), 1 + 1j * random.uniform(0, 0.4)
    disc = Disc(0.4, ((1 + phase / (0.8 * k)) ** 2 - 1) * loss, (0.3, random.uniform(-0.3, 0.3)))
    gain = np.exp(random.normal(0, 0.2) + 1j * random.normal(0, 0.3))
    data = gain * add_noise(cylinder_far_field([disc], k, rig), 0.03, "additive", seed=0).numpy()
    arrays = {"far_field": data, "wavenumber": k, "receiver_radius": 3.0, "source_radius": 3.0}
    return Case(kind, [disc], disc, np.array([k]), arrays, {"fit_gain": True})


def _noisy(random: Generator, kind: str) -> Case:
    """Draw one small disc whose phase passes a whole turn, with 12% noise."""
    k, radius, phase = random.uniform(5, 8), random.uniform(0.25, 0.4), random.uniform(6, 9)
    disc = Disc(radius, (1 + phase / (2 * k * radius)) ** 2 - 1, (0.3, 0))
    data = add_noise(cylinder_far_field([disc], k, 28), 0.12, "additive", seed=0).numpy()
    return Case(kind, [disc], disc, np.array([k]), {"far_field": data, "wavenumber": k})


def _sparse(random: Generator, kind: str) -> Case:
    """Keep only a few sources and receivers of a strong scatterer."""
    case = sound(random, kind, random.uniform(3, 7))
    rows, columns = (
        np.linspace(0, n, m, False, dtype=int)
        for n, m in zip(case.data.shape, (12, 6), strict=True)
    )
    angles = {
        "observation": 2 * np.pi * rows / len(case.data),
        "incidence": 2 * np.pi * columns / len(case.data.T),
    }
    arrays = case.arrays | angles | {"far_field": case.data[np.ix_(rows, columns)]}
    return replace(case, arrays=arrays, options={"radius": 1.0})


def _stated(equation: str, random: Generator, kind: str) -> Case:
    return replace(sound(random, kind, equation=equation), options={"equation": equation})


def _te_metal(random: Generator, kind: str) -> Case:
    case = sound(random, kind)
    rig, metal = tp.Acquisition(*case.data.shape), np.arange(len(case.discs)) == 0
    exact = cylinder_far_field(case.discs, case.wavenumbers[0], rig, "te", metal=metal)
    data = add_noise(exact, 0.03, "additive", seed=0).numpy()
    return replace(case.having(data, equation="te"), metal=True)


def strong(seed: int, fresnel: str) -> Suite:
    """One wavenumber, where a fit may end in a false minimum."""
    for (kr, phase), name in product(((6, 6), (6, 9), (9, 3), (12, 6), (12, 9), (20, 8)), SHAPES):
        random = np.random.default_rng([seed, kr, phase, SHAPES.index(name)])
        scene = at_phase(shape(name, random), kr, phase)
        trial = _trial(far_field(scene, kr, 0.05, seed), _coefficient_error(scene, kr))
        yield f"{name}, kR {kr}, phase {phase}", trial
    solver = tp.Scattering(austria.K, austria.RIG, resolution=3.0, dtype=torch.float64)
    for contrast in (1.0, 2.0, 3.0):
        scene = austria.AUSTRIA * contrast
        data = add_noise(solver(scene), 0.05, "additive", seed=seed)
        source = tp.Measurement(data, austria.K, austria.RIG)
        yield f"Austria {contrast + 1}", _trial(source, _coefficient_error(scene, austria.K))
    yield from _drawn(seed, "too strong", *MISTAKES["too strong"], 18)
    yield from _drawn(seed, "noisy", _noisy, ("far field",), 8)
    yield from _drawn(seed, "sparse", _sparse, ("far field", "ring"), 10)


def rigs(seed: int, fresnel: str) -> Suite:
    """Noisy rigs with blemishes, a faulty sensor or too small a disk."""
    for (kr, noise), name in product(((1.5, 0.05), (3, 0.05), (6, 0.25), (12, 0.4)), SHAPES[:4]):
        scene = at_phase(shape(name, np.random.default_rng([seed, SHAPES.index(name)])), kr, 1.5)
        trial = _trial(far_field(scene, kr, noise, seed), _coefficient_error(scene, kr))
        yield f"{name}, kR {kr}, noise {noise}", trial
    yield from _drawn(seed, "sound", sound, KINDS, 25)
    for name in ("small disk", "faulty sensor"):
        yield from _drawn(seed, name, *MISTAKES[name], 8)


def sweeps(seed: int, fresnel: str) -> Suite:
    """Several wavenumbers: weak, strong, with a spoilt one, smooth, and measured."""
    yield from _drawn(seed, "sound", sound, ("sweep",), 6)
    yield from _drawn(seed, "strong", partial(sound, phase=8.0), ("sweep",), 6)
    yield from _drawn(seed, "spoilt", _spoilt, ("sweep",), 10)
    truth = ten_frequencies.scene(np.random.default_rng(seed))
    known = {"radius": ten_frequencies.RADIUS, "size": len(truth), "lossless": True}
    for noise in (0, 0.05):
        yield (
            f"ten frequencies, noise {noise}",
            _trial(
                ten_frequencies.measured(truth, noise),
                lambda result: float(relative_error(result.image.real, truth, 2)),
                min_contrast=0,
                **known,
            ),
        )
    yield from _measured(fresnel, *score_fresnel.TARGETS)


def gains(seed: int, fresnel: str) -> Suite:
    """Uncalibrated data, with --fit-gain."""
    yield from _drawn(seed, "gain", _gained, ("ring", "points", "far field", "sweep"), 24)
    yield from _drawn(seed, "lossy", _lossy, ("ring",), 20)
    yield from _measured(fresnel, "dielTM_dec8f.exp")


def materials(seed: int, fresnel: str) -> Suite:
    """Metal, TE and density."""
    yield from _drawn(seed, "metal", *MISTAKES["metal"], 12)
    yield from _drawn(seed, "other equation", *MISTAKES["other equation"], 10)
    clean = Path(__file__).resolve().parent.parent / "tests/inputs/rigs/metal.npz"
    yield "clean metal", _trial(clean, _misfit)
    yield from _drawn(seed, "te", partial(_stated, "te"), ("far field", "ring"), 4)
    yield from _drawn(seed, "te metal", _te_metal, ("far field",), 3)
    yield from _drawn(seed, "acoustic", partial(_stated, "acoustic"), ("sweep",), 2)
    yield from _drawn(seed, "sound", sound, ("sweep",), 6)
    yield from _measured(fresnel, *score_fresnel.METALS, "FoamDielExtTM.exp")


SUITES = {one.__name__: one for one in (strong, rigs, sweeps, gains, materials)}
