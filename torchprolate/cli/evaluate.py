"""Score a model beside the fixed layer, by noise level and by strength of scattering."""

import argparse
import json
from collections.abc import Iterable, Iterator
from dataclasses import fields
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from .. import _arguments, evaluation
from .._files import atomic_path
from .._progress import progress_bar
from ..hybrid.model import HybridInverse
from ..hybrid.weights import read_weights
from ..io.conventions import Conventions
from ..io.guard import check_output, check_picture, files_behind
from ..io.images import stored_contrasts
from ..io.loading import open_fields
from ..measurement.survey import Survey
from ..metrics import SCORE_SIZE
from ..scattering import Phantom, PixelImage
from ..scattering.scenes import SceneFamily

FORMAT_VERSION = 1
_USUAL_KR = 16.0  # that of the disc benchmark


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", default="general-k16", metavar="NAME_OR_PATH", help="default: general-k16")
    add(
        "--scenes",
        default="discs",
        help="discs (the default), mixed, or a file with far_field and contrast",
    )
    add("--wavenumber", type=float, help="default: the file's or the model's; for general, 16")
    add("--radius", type=float, help="default: the model's; for general, 1")
    add("--cutoff", type=float, help="default: the model's")
    add("--count", type=int, default=500, help="of simulated scenes; default: 500")
    add("--noise", type=float, nargs="+", default=[0.0, 0.05, 0.2], help="default: 0 0.05 0.2")
    add("--sharpen", action="store_true", help="score the sharpened image too")
    add("--seed", type=int, default=0, help="of the scenes")
    add("--output", metavar="OUT.json", help="the table's rows")
    add("--plot", default="evaluation.png", metavar="OUT.png", help="default: evaluation.png")


def _from_file(scans: Survey, radius: float) -> Iterator[tuple[Tensor, Phantom]]:
    contrasts = stored_contrasts(scans.origin.name, scans.shape)
    for index in range(len(scans)):
        yield scans.read(index, index + 1)[0], PixelImage(contrasts(index, index + 1)[0], radius)


def run(options: argparse.Namespace) -> None:
    from ..plotting import comparison_figure, save_figure

    inputs = files_behind([options.scenes, options.model])
    check_picture(options.plot, inputs)
    if options.output is not None:
        check_output(options.output, inputs, (".json",))
    count = _arguments.count("--count", options.count, 20_000)
    load = partial(
        HybridInverse.from_pretrained,
        options.model,
        image_size=SCORE_SIZE,
        radius=options.radius,
        cutoff=options.cutoff,
    )
    if options.scenes in ("discs", "mixed"):
        usual = (
            _USUAL_KR / (options.radius or 1)
            if read_weights(options.model)[0].serves_many_sizes
            else None
        )
        model = load(wavenumber=options.wavenumber or usual)
    pairs: Iterable[tuple[Tensor, Phantom]]
    if options.scenes == "discs":
        pairs = evaluation.disc_benchmark(model.inverse, count, options.seed)
    elif options.scenes == "mixed":
        trained = model.record.training | {"disc_share": 0.0}
        family = SceneFamily(
            **{f.name: trained[f.name] for f in fields(SceneFamily) if f.name in trained}
        )
        pairs = evaluation.mixed_scenes(model.inverse, count, family, options.seed)
    else:
        scans = open_fields(options.scenes, Conventions(wavenumber=options.wavenumber))
        model = load(
            scans.acquisition, wavenumber=scans.wavenumber, equation=scans.measurement.equation
        )
        pairs, count = _from_file(scans, model.inverse.radius), len(scans)

    with torch.no_grad():
        bar = progress_bar(iterable=pairs, desc="scenes", total=count, leave=False)
        scenes = evaluation.collect(model.inverse, bar)
    rows = evaluation.score(model, scenes, options.noise, options.sharpen)
    _print_table(rows)

    shown = evaluation.reconstructions(model, scenes.data[:5], options.sharpen)
    images = {"truth": scenes.images[:5]} | {name: image for name, (_, image) in shown.items()}
    title = f"{Path(options.model).name} on the first scenes, without noise"
    save_figure(comparison_figure(images, model.inverse.radius, title), options.plot)
    if options.output is not None:
        with atomic_path(options.output) as scratch:
            scratch.write_text(
                json.dumps({"format_version": FORMAT_VERSION, "rows": rows}, indent=1)
            )
    print(f"wrote {' and '.join(filter(None, (options.output, options.plot)))}")


def _print_table(rows: list[dict[str, Any]]) -> None:
    methods = dict.fromkeys(row["method"] for row in rows)
    print("mean coefficient error / contrast error")
    print("noise  strength  scenes" + "".join(f"{method:>18}" for method in methods))
    for (noise, strength, count), group in groupby(
        rows, lambda r: (r["noise"], r["strength"], r["scenes"])
    ):
        cells = (f"{row['coefficient_error']:.4f} / {row['contrast_error']:.3f}" for row in group)
        print(f"{noise:5.2f}  {strength:8}  {count:6}" + "".join(f"{cell:>18}" for cell in cells))
