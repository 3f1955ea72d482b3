"""Turn a measurement file into coefficients and an image."""

import argparse
import math
from contextlib import ExitStack
from pathlib import Path

from torch import Tensor
from tqdm import tqdm

from .. import _checks
from ..hybrid.weights import read_weights
from ..inverse.layer import METHODS, LowRankInverse
from ..io.prediction import StackInversion
from ..io.scans import Scans
from ..io.variables import check_bytes
from ..io.writers import check_output, check_picture, writing_results
from ..pixels import pixel_centres
from ..refinement.misfit import misfit_limit
from ..refinement.nonlinear import check_bound
from .options import add_conventions, conventions, device
from .pipeline import Pipeline, build_model


def cutoff(text: str) -> float | str:
    return text if text == "auto" else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="a .npz, .npy, .mat, .h5, text or Institut Fresnel file")
    add(
        "--radius",
        type=float,
        metavar="R",
        help="of the imaging disk; default: 1, or the model's kR / k",
    )
    add(
        "--cutoff",
        type=cutoff,
        metavar="E",
        help="relative, or 'auto'; default: 0.1, or the model's",
    )
    add("--size", type=int, default=64, metavar="N", help="pixels across; default: 64")
    add("--method", choices=METHODS, default="auto", help="default: the best that the data allow")
    add("--model", metavar="NAME_OR_PATH", help="a trained corrector, such as general-k16")
    add("--sharpen", action="store_true", help="recover edges from the coefficients")
    add("--refine", action="store_true", help="fit the full model to the data")
    add("--lossless", action="store_true", help="with --refine: keep Im q = 0")
    add("--min-contrast", type=float, metavar="Q", help="with --refine: bound Re q; default: -1")
    add(
        "--no-misfit",
        action="store_true",
        help="with --model: skip the check, which is slower than the model",
    )
    add("--batch-size", type=int, metavar="N", help="scans at a time; default: up to 256")
    add("--device", default="cpu", help="such as cuda; default: cpu")
    add("--output", metavar="OUT.npz", help="a .npz, .mat or .h5 file")
    add("--plot", metavar="OUT.png", help="a picture of the first good scan")
    add_conventions(parser)


def _check(options: argparse.Namespace) -> None:
    if options.output is not None:
        check_output(options.output, options.file, options.model)
    if options.plot is not None:
        check_picture(options.plot, options.file)
    if options.min_contrast is not None:
        check_bound(options.min_contrast)
    if (options.lossless or options.min_contrast is not None) and not options.refine:
        raise ValueError(
            "--lossless and --min-contrast are bounds of the refinement. Add --refine."
        )
    if options.batch_size is not None:
        _checks.count("--batch-size", options.batch_size, 10**6)
    _checks.count("--size", options.size, _checks.MAX_IMAGE_SIZE)
    options.device = device(options.device)


def run(options: argparse.Namespace) -> None:
    _check(options)
    preferred = None if options.model is None else read_weights(options.model)[0].wavenumber
    # A refusal is one line, so warnings wait until the set-up has succeeded.
    with _checks.without_warnings() as doubts:
        scans = Scans(options.file, conventions(options), preferred)
        pipeline = Pipeline(build_model(options, scans), options, scans)
    layer = pipeline.model.inverse
    each = 16 * (math.prod(scans.acquisition.shape) + options.size**2)
    step = options.batch_size or max(1, min(256, 2**27 // each))
    check_bytes(f"--batch-size {step}", min(step, len(scans)) * each)
    for doubt in doubts:
        _checks.warn(doubt)

    invert = StackInversion(pipeline, scans, pipeline.for_acquisition)
    first, good = None, 0
    with ExitStack() as stack:
        writer = options.output and stack.enter_context(
            writing_results(options.output, layer, scans.shape)
        )
        bar = stack.enter_context(tqdm(total=len(scans), unit="scan", disable=len(scans) == 1))
        for start in range(0, len(scans), step):
            results = invert(start, start + step)
            if writer:
                writer.write(start, **results)
            good += int(results["valid"].sum())
            if first is None and good:
                index = int(results["valid"].nonzero()[0])
                first = (
                    scans.name(start + index),
                    {key: v[index].clone() for key, v in results.items()},
                )
            if "misfit" in results:
                _doubt(results["misfit"], start, scans, options)
            bar.update(len(results["valid"]))
        if first is None:
            raise ValueError(f"{options.file} has no usable scan.")
        if options.plot is not None:
            from ..plotting import contrast_figure, save_figure

            title = (
                f"{first[0].replace(str(scans.path), scans.path.name)}, k = {layer.wavenumber:.4g}"
            )
            save_figure(contrast_figure({"": first[1]["image"]}, layer.radius, title), options.plot)
    _report(layer, *first)
    if len(scans) > 1:
        print(f"inverted {good} of {len(scans)} scans")
    written = " and ".join(filter(None, (options.output, options.plot)))
    print(f"wrote {written}" if written else "nothing was written: give --output or --plot")


def _doubt(misfits: Tensor, start: int, scans: Scans, options: argparse.Namespace) -> None:
    limit = misfit_limit(scans.noise)
    remedy = "start from a --model, or add --lossless or --min-contrast 0 if they hold"
    for index in (misfits > limit).nonzero().flatten().tolist():
        _checks.warn(
            f"{scans.name(start + index)}: the misfit {misfits[index]:.2f} is above {limit:.2f}, "
            "so the image cannot be trusted. Check the conventions and that the scatterer lies "
            f"within the radius; then {remedy if options.refine else 'try --refine'}."
        )


def _report(layer: LowRankInverse, name: str, result: dict[str, Tensor]) -> None:
    row, column = divmod(int(result["image"].abs().argmax()), layer.image_size)
    x, y = layer.radius * pixel_centres(layer.image_size)[[column, row]]
    print(
        f"{name}: k = {layer.wavenumber:.5g}, radius {layer.radius:.5g}, {layer.method}, "
        f"{len(layer.basis)} modes; largest q = {complex(result['image'][row, column]):.3g} "
        f"at ({x:.3g}, {y:.3g})"
    )
    if "misfit" in result:
        print(f"misfit {result['misfit']:.4f}")
