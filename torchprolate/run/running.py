"""One reconstruction, from source to result. The command and `reconstruct` share all of it."""

import math
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from .._progress import progress_bar
from ..findings import doubt_messages, from_text, note, report, spelling
from ..io.conventions import Conventions
from ..io.stacks import writing_results
from ..options.signatures import reconstructs_with
from ..options.table import AllOptions
from .inputs import Source
from .reconstructor import Reconstructor
from .result import Result
from .settings import Settings, split_options
from .streaming import written_batches
from .tasks import check_destinations, input_files, task_of


def run(source: Source, settings: Settings, conventions: Conventions, keep: bool = True) -> Result:
    """Reconstruct, and write what the settings ask for. Without `keep`, hold only one scan."""
    inputs = input_files(source, settings, conventions)
    output = check_destinations(settings, inputs)
    # No table may be a variable here, as matplotlib leaves reference cycles that hold this frame.
    result = _inverted(source, settings, conventions, inputs, output, keep)
    if settings.plot is not None:
        try:
            result.plot(settings.plot)
        except Exception as error:  # matplotlib raises many types
            kept = f" The result is in {output}." if output else ""
            message = f"the picture {settings.plot} could not be drawn: {error}.{kept}"
            if not keep:
                raise RuntimeError(message) from error
            report(note("no_picture", message))
    return result


def _inverted(
    source: Source,
    settings: Settings,
    conventions: Conventions,
    inputs: list[Path],
    output: Path | None,
    keep: bool,
) -> Result:
    """Invert every scan, and write the output if there is one."""
    reconstructor = Reconstructor.of(source, settings, conventions)
    scans, steps, count = reconstructor.scans, reconstructor.steps, len(reconstructor)
    first, task = None, task_of(source, settings, conventions)
    with (
        writing_results(output, scans.header, scans.shape, keep, task) as writer,
        progress_bar(
            None if count > 1 else False, total=count, initial=writer.finished, unit="scan"
        ) as bar,
    ):
        good, last_doubts = 0, list[str]()
        if writer.finished:
            steps.append(f"went on after the {writer.finished} scans of an interrupted run")
            earlier = np.flatnonzero(writer.arrays["valid"][()].ravel()[: writer.finished])
            if good := len(earlier):
                first = _described(reconstructor, earlier[0], writer.scan(earlier[0]), [])
        with closing(written_batches(reconstructor, writer, settings.has_misfit)) as batches:
            for start, outcome in batches:
                good += int((valid := outcome.arrays["valid"]).sum())
                if first is None and good:
                    place = int(valid.nonzero()[0])
                    scan = {
                        key: np.asarray(array[place]).copy()
                        for key, array in outcome.arrays.items()
                    }
                    first = _described(
                        reconstructor, start + place, scan, outcome.steps.get(place, [])
                    )
                elif first is None:
                    last_doubts = list(doubt_messages(from_text(outcome.arrays["findings"][-1])))
                bar.update(len(valid))
        if first is None:
            raise ValueError(" ".join([f"{scans.name} has no usable scan:", *last_doubts]))
    if count > 1:
        steps.append(f"inverted {good} of {count} scans")
    arrays = output.resolve() if output and writer.streamed else scans.header | writer.arrays
    return Result(arrays, first, steps, inputs, writer.run)


def _described(
    reconstructor: Reconstructor, number: int, arrays: dict[str, Any], scan_steps: list[str]
) -> tuple[str, dict[str, Any]]:
    """Add the story of the first good scan to the steps, and return its title and its arrays."""
    name, source = reconstructor.name(number), reconstructor.scans.name
    arrays = reconstructor.scans.header | arrays
    reconstructor.steps += [*scan_steps, *_summary(name, arrays)]
    return name.replace(source, Path(source).name), arrays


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
        if "expected_error" in scan:
            lines.append(f"expected error {scan['expected_error']:.1%}")
        lines.append(
            f"misfit {scan['misfit']:.4f}, {'trusted' if scan['trusted'] else 'not trusted'}"
        )
    return lines


@reconstructs_with(AllOptions)
def reconstruct(source: Source, **options: Any) -> Result:
    """Turn a measurement into an image, as ``torchprolate reconstruct`` does.

    Args:
        source: A file, a mapping of the arrays that a file would hold, a `Measurement`, or a list
            of those at several wavenumbers.
        **options: Each flag of the command, with underscores for dashes. With ``auto=True`` the
            radius, the pixels, the start and the refinement are chosen, and the result is checked.
            None stands for an option that is not given.

    Raises:
        ValueError: If the data or the options cannot be used. The message names the remedy.

    Example:
        >>> import torchprolate as tp
        >>> rig = tp.Acquisition(20, 20)
        >>> data = tp.scattering.cylinder_far_field([tp.scattering.Disc(0.4, 0.5)], 4.0, rig)
        >>> result = reconstruct(tp.Measurement(data, 4.0, rig), auto=True)
        >>> bool(result.trusted), result.findings
        (True, ())
    """
    with spelling("keywords"):
        return run(source, *split_options(options))
