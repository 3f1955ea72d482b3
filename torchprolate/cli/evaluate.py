"""Score models and --auto on the same scenes and the same noise, beside the fixed layer."""

import argparse
import math
from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import _arguments
from .._progress import progress_bar
from ..acquisition import Acquisition
from ..equations import DEFAULT_EQUATION
from ..evaluation import methods, scenes, scores, tables
from ..evaluation.measures import SSIM_WINDOW
from ..evaluation.methods import Method
from ..findings import collecting, no_effect, report
from ..harmonics import needed_directions
from ..hybrid.model import HybridInverse
from ..hybrid.weights import read_weights
from ..inverse.layer import LowRankInverse
from ..io.guard import check_output, check_picture, files_behind
from ..io.images import check_span
from ..metrics import SCORE_SIZE, relative_error
from ..run.disk import DEFAULT_CUTOFF
from ..run.settings import check_device
from ..scattering import Phantom
from ..scattering.noise import NOISE_KINDS
from ..scattering.scenes import SceneFamily
from ..unrolled.model import UnrolledInverse
from ..unrolled.weights import is_unrolled

_USUAL_MODEL, _USUAL_KR, _USUAL_COUNT = "general-k16", 16.0, 500  # those of the disc benchmark
_MOST_SCENES = 20_000
_DRAWN = "discs", "mixed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--scenes",
        default="discs",
        help="discs (the default), mixed, or a file with far_field and contrast",
    )
    add(
        "--model",
        action="append",
        default=[],
        metavar="NAME_OR_PATH",
        help=f"give it once for each model; default: {_USUAL_MODEL}, or for a sweep unrolled",
    )
    add("--auto", action="store_true", help="score the fit of the full model too")
    add("--sharpen", action="store_true", help="score each corrector's sharpened image too")
    add("--noise", type=float, nargs="+", default=[0.0, 0.05, 0.2], help="default: 0 0.05 0.2")
    add("--noise-kind", choices=NOISE_KINDS, default="uniform", help="default: the paper's uniform")
    add("--count", type=int, help=f"of scenes; default: all of a file's, or else {_USUAL_COUNT}")
    add("--crop", type=int, metavar="N", help="score the permittivity on the central N × N pixels")
    add("--wavenumber", type=float, help="the highest; default: the file's or the model's, or 16")
    add("--radius", type=float, help="default: the file's or the model's, or 1")
    add("--cutoff", type=float, help="default: the model's")
    add("--seed", type=int, help="of scenes that are drawn; default: 0")
    add("--device", default="cpu", help="such as cuda; default: cpu")
    add("--output", metavar="OUT.json", help="the table, as .json, .csv or .md")
    add("--plot", default="evaluation.png", metavar="OUT.png", help="default: evaluation.png")


class _Setup(NamedTuple):
    """What all the methods share. `layer` has the disk, the modes and the pixels."""

    rigs: scenes.Rigs
    layer: LowRankInverse
    pairs: Iterable[tuple[Tensor, Phantom]]
    total: int


def _layer(
    options: argparse.Namespace, stored: scenes.StoredScenes | None
) -> tuple[LowRankInverse, dict[str, Any]]:
    """Return the fixed layer, and how the first corrector was trained. That has the first say."""
    wavenumber, rig = stored.rigs[-1] if stored else (options.wavenumber, None)
    radius = options.radius or (stored.origin.contrast_radius if stored else None)
    equation, pixels = (stored.equation, stored.pixels) if stored else (None, SCORE_SIZE)
    correctors = [name for name in options.model if not is_unrolled(name)]
    if not wavenumber and (not correctors or read_weights(correctors[0])[0].serves_many_sizes):
        wavenumber = _USUAL_KR / (radius or 1)
    if correctors:
        given = {"radius": radius, "cutoff": options.cutoff, "equation": equation}
        with collecting():  # it is loaded again, with its warnings
            first = HybridInverse.from_pretrained(
                correctors[0], rig, pixels, wavenumber=wavenumber, device=options.device, **given
            )
        return first.inverse, first.record.training
    radius, cutoff = radius or 1.0, options.cutoff or DEFAULT_CUTOFF
    if rig is None:
        rig = Acquisition(
            *2 * [needed_directions(_arguments.size_parameter(wavenumber, radius)) + 1]
        )
    placement: dict[str, Any] = {"device": options.device, "equation": equation or DEFAULT_EQUATION}
    with collecting():  # it serves only as a baseline
        return LowRankInverse(wavenumber, rig, radius, cutoff, pixels, **placement), {}


def _setup(options: argparse.Namespace) -> _Setup:
    """Open or draw the scenes. This also settles which models are scored."""
    stored = (
        None
        if options.scenes in _DRAWN
        else scenes.StoredScenes(options.scenes, options.wavenumber)
    )
    if not (options.model or options.auto):
        options.model = ["unrolled" if stored and len(stored.rigs) > 1 else _USUAL_MODEL]
    layer, trained = _layer(options, stored)
    usual = stored.count if stored else _USUAL_COUNT
    count = _arguments.count(
        "--count", usual if options.count is None else options.count, _MOST_SCENES
    )
    if stored:
        if options.seed is not None:
            report(no_effect("seed", "the scenes come from a file"))
        check_span(stored.origin, layer.radius)
        count = min(count, stored.count)
        return _Setup(stored.rigs, layer, stored.pairs(count, layer.radius), count)
    rigs, seed = [(layer.wavenumber, layer.acquisition)], options.seed or 0
    if options.scenes == "discs":
        return _Setup(rigs, layer, scenes.disc_benchmark(layer, count, seed), count)
    known = {f.name: trained[f.name] for f in fields(SceneFamily) if f.name in trained}
    family = SceneFamily(**known | {"disc_share": 0.0})
    return _Setup(rigs, layer, scenes.mixed_scenes(layer, count, family, seed), count)


def _methods(options: argparse.Namespace, setup: _Setup) -> dict[str, Method]:
    """Load the models. A corrector that is scored alone is called "hybrid"."""
    layer, (wavenumbers, rigs) = setup.layer, zip(*setup.rigs, strict=True)
    shared: dict[str, Any] = {"radius": layer.radius, "cutoff": layer.cutoff}
    shared |= {"equation": layer.equation, "device": layer.device}
    found: dict[str, Method] = {scores.FIXED_LAYER: partial(methods.at_the_highest, layer)}
    for name in options.model:
        if is_unrolled(name):
            model = UnrolledInverse.from_pretrained(
                name, list(rigs), layer.image_size, wavenumber=list(wavenumbers), **shared
            )
            found[name] = partial(methods.unrolled, model)
            continue
        corrector = HybridInverse.from_pretrained(
            name, rigs[-1], layer.image_size, wavenumber=wavenumbers[-1], **shared
        )
        plain, sharp = (
            (name, f"{name}, sharpened") if options.model[1:] else ("hybrid", "sharpened")
        )
        found |= methods.with_a_corrector(corrector, plain, sharp if options.sharpen else None)
    if options.sharpen and all(map(is_unrolled, options.model)):
        report(no_effect("sharpen", "it is for correctors, and the other images are sharp already"))
    return found | ({"--auto": partial(methods.auto, setup.rigs, layer)} if options.auto else {})


def _check(options: argparse.Namespace) -> None:
    """Refuse what can be refused before any scene is made."""
    inputs = files_behind([options.scenes, *options.model])
    check_picture(options.plot, inputs)
    if options.output is not None:
        check_output(options.output, inputs, tables.SUFFIXES)
    if not all(0 <= noise < math.inf for noise in options.noise):
        raise ValueError(
            f"--noise is {options.noise}, but each level must be 0 or more: 20% is 0.2."
        )
    for name in ("radius", "cutoff", "wavenumber"):
        if getattr(options, name) is not None:
            _arguments.positive(f"--{name}", getattr(options, name))
    check_device(options.device)


def _check_crop(crop: int | None, pixels: int) -> None:
    if crop is not None and (_arguments.count("--crop", crop, pixels, SSIM_WINDOW) - pixels) % 2:
        raise ValueError(
            f"--crop {crop} is not in the centre of {pixels} pixels. Give {crop - 1} or {crop + 1}."
        )


@torch.no_grad()
def run(options: argparse.Namespace) -> None:
    _check(options)
    setup = _setup(options)
    _check_crop(options.crop, setup.layer.image_size)
    ways = _methods(options, setup)
    pairs = progress_bar(iterable=setup.pairs, desc="scenes", total=setup.total, leave=False)
    truth = scenes.collect(setup.layer, pairs, setup.layer.image_size)

    linear = scores.on_the_host(ways[scores.FIXED_LAYER], scores.noisy(truth, 0)).coefficients
    strengths, rows, by_noise = relative_error(linear, truth.coefficients), [], []
    total = len(truth.data) * len(ways) * len(options.noise)
    with progress_bar(desc="inversions", total=total, leave=False) as bar:
        for noise in options.noise:
            data = scores.noisy(truth, noise, options.noise_kind)
            found = {
                name: scores.scores_of(way, data, truth, options.crop, bar.update)
                for name, way in ways.items()
            }
            named = {"noise": noise, "noise_kind": options.noise_kind}
            rows += [named | row for row in scores.mean_rows(found, strengths)]
            by_noise.append(found)
    print(tables.markdown(rows))
    if options.output is not None:
        tables.write_rows(Path(options.output), rows)
    _draw(options, ways, truth, by_noise[0], setup.layer.radius)
    print(f"wrote {' and '.join(filter(None, (options.output, options.plot)))}")


def _draw(
    options: argparse.Namespace,
    ways: dict[str, Method],
    truth: scenes.Scenes,
    found: dict[str, scores.Scores],
    radius: float,
) -> None:
    """Draw the first model's best, median and worst scene, at the first level of noise."""
    from ..plotting import comparison_figure, save_figure

    ranked = list(ways)[1]
    order = found[ranked]["contrast_error"].argsort()
    chosen = order[[0, len(order) // 2, -1]]
    data = scores.noisy(truth, options.noise[0], options.noise_kind)[chosen]
    images = {"truth": truth.images[chosen]}
    images |= {name: scores.on_the_host(way, data).image for name, way in ways.items()}
    numbers = ", ".join(map(str, chosen.tolist()))
    title = (
        f"The best, median and worst scenes of {ranked} (numbers {numbers}), with "
        f"{tables.noise_name(options.noise[0], options.noise_kind)} noise"
    )
    save_figure(comparison_figure(images, radius, title), options.plot)
