"""One reconstruction, from source to result. The command and `reconstruct` share all of it."""

import hashlib
import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import _checks
from ..io.conventions import Conventions
from ..io.discovery import is_volume
from ..io.readers import TEXT_SUFFIXES, Contents, reading
from ..io.scans import Stack
from ..io.volume_files import open_volume
from ..io.writers import check_picture, check_result, writing_results
from .inputs import Source
from .reconstruction import Reconstructor
from .result import Result
from .settings import Settings, split_options
from .volumes import VolumeReconstructor


def reconstructor_for(
    source: Source, settings: Settings, conventions: Conventions
) -> Reconstructor | VolumeReconstructor:
    """Return what inverts the scans of a source, flat or of volumes."""
    if not isinstance(source, str | PathLike) or Path(source).suffix.lower() in TEXT_SUFFIXES:
        return Reconstructor(source, settings, conventions)
    contents = Contents.of(source)
    with reading(contents.path):
        flat = not is_volume(contents.variables)
    if flat:
        return Reconstructor(contents, settings, conventions)
    return VolumeReconstructor(open_volume(contents, conventions), settings)


def run(source: Source, settings: Settings, conventions: Conventions, keep: bool = True) -> Result:
    """Reconstruct, and write what the settings ask for. Without `keep`, hold only one scan."""
    given = [*(source if isinstance(source, list | tuple) else [source]), settings.model]
    given += [
        conventions.incident,
        conventions.points,
        conventions.turns,
        settings.start,
        settings.prior,
    ]
    inputs: list[Any] = [one for one in given if isinstance(one, str | PathLike)]
    output = None if settings.output is None else check_result(settings.output, *inputs)
    if settings.plot is not None:
        check_picture(settings.plot, *inputs)
    reconstructor = reconstructor_for(source, settings, conventions)
    scans, header, steps = reconstructor.stack, reconstructor.header, reconstructor.steps
    first, task = None, _task(source, settings, conventions, inputs)
    with (
        writing_results(output, header, scans.shape, keep, task) as writer,
        tqdm(
            total=len(scans), initial=writer.finished, unit="scan", disable=len(scans) == 1
        ) as bar,
    ):
        good = 0
        if writer.finished:
            steps.append(f"went on after the {writer.finished} scans of an interrupted run")
            earlier = np.flatnonzero(writer.arrays["valid"][()].ravel()[: writer.finished])
            if good := len(earlier):
                first = _described(scans, earlier[0], header | writer.scan(earlier[0]), [], steps)
        for start in range(writer.finished, len(scans), reconstructor.batch):
            outcome = reconstructor(start, start + reconstructor.batch)
            writer.write(start, **outcome.arrays)
            good += int((valid := outcome.arrays["valid"]).sum())
            writer.finish(start + len(valid))
            if first is None and good:
                index = int(valid.nonzero()[0])
                own = {key: np.asarray(v[index]).copy() for key, v in outcome.arrays.items()}
                first = _described(
                    scans, start + index, header | own, outcome.steps.get(index, []), steps
                )
            bar.update(len(valid))
        if first is None:
            raise ValueError(f"{scans.source} has no usable scan.")
    steps += [f"inverted {good} of {len(scans)} scans"] * (len(scans) > 1)
    arrays = (
        output.resolve() if output and writer.streamed else reconstructor.header | writer.arrays
    )
    result = Result(arrays, first, steps, inputs)
    if settings.plot is not None:
        try:
            result.plot(settings.plot)
        except Exception as error:  # matplotlib raises many types
            kept = f" The result is in {output}." if output else ""
            message = f"the picture {settings.plot} could not be drawn: {error}.{kept}"
            if not keep:
                raise RuntimeError(message) from error
            _checks.warn(message)
    return result


def _task(
    source: Source, settings: Settings, conventions: Conventions, files: list[Any]
) -> str | None:
    """Return a fingerprint of all that the results depend on, unless some of it is in memory."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not all(
        isinstance(one, str | PathLike | None) for one in (*sources, settings.start, settings.prior)
    ):
        return None
    paths = [
        p for one in map(Path, files) for p in (sorted(one.iterdir()) if one.is_dir() else [one])
    ]
    states = [(p.resolve(), p.stat().st_size, p.stat().st_mtime_ns) for p in paths if p.exists()]
    options = replace(settings, batch_size=None, device="cpu", output=None, plot=None)
    return hashlib.sha256(ascii((states, options, conventions)).encode()).hexdigest()


def _described(
    scans: Stack, number: int, arrays: dict[str, Any], own_steps: list[str], steps: list[str]
) -> tuple[str, dict[str, Any]]:
    """Add the story of the first good scan to `steps`, and return its title and its arrays."""
    name = scans.name(number)
    steps += [*own_steps, *_summary(name, arrays)]
    return name.replace(scans.source, Path(scans.source).name), arrays


def _summary(name: str, scan: dict[str, Any]) -> list[str]:
    image = scan["image" if "image" in scan else "indicator"]
    place = np.unravel_index(abs(image).argmax(), image.shape)
    where = ", ".join(f"{scan[axis][j]:.3g}" for axis, j in zip("xyz", place[::-1], strict=False))
    facts = [f"k = {scan['wavenumber']:.5g}"]
    facts += [f"radius {scan['radius']:.5g}"] if "radius" in scan else []
    facts += [f"{len(scan['modes'])} modes"] if "modes" in scan else []
    peak = f"largest q = {complex(image[place]):.3g}" if "image" in scan else "the indicator peaks"
    lines = [f"{name}: {', '.join(facts)}; {peak} at ({where})"]
    if "gain" in scan:
        lines.append(f"gain {', '.join(f'{complex(gain):.3g}' for gain in scan['gain'])}")
    if "misfit" in scan and not math.isnan(scan["misfit"]):
        lines.append(
            f"misfit {scan['misfit']:.4f}, {'trusted' if scan['trusted'] else 'not trusted'}"
        )
    return lines


def reconstruct(source: Source, **options: Any) -> Result:
    """Turn a measurement into an image, as ``torchprolate reconstruct`` does.

    Args:
        source: A file, a `Measurement`, or a list of them at several wavenumbers.
        **options: Each flag of the command, with underscores for dashes. With ``auto=True`` the
            radius, the pixels, the start and the refinement are chosen, and the result is checked.

    Raises:
        ValueError: If the data or the options cannot be used. The message names the remedy.

    Example:
        >>> import torchprolate as tp
        >>> rig = tp.Acquisition(20, 20)
        >>> data = tp.scattering.cylinder_far_field([tp.scattering.Disc(0.4, 0.5)], 4.0, rig)
        >>> result = reconstruct(tp.Measurement(data, 4.0, rig), auto=True)
        >>> bool(result.trusted), result.doubts
        (True, ())
    """
    with _checks.spelling("keywords"):
        return run(source, *split_options(options))
