"""One reconstruction, from source to result. The command and `reconstruct` share all of it."""

import math
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._progress import progress_bar
from ..findings import doubt_messages, from_text, note, report, spelling
from ..io.conventions import Conventions
from ..io.stacks import writing_results
from ..options.signatures import reconstructs_with
from ..options.table import AllOptions
from ..verdict.judge import NUMERICAL_FAILURES
from .inputs import Source
from .outcome import Outcome
from .reconstructor import Reconstructor
from .result import Result
from .settings import Settings, split_options
from .streaming import written_batches
from .summary import Tally, summary
from .tasks import check_destinations, input_files, task_of


def run(source: Source, settings: Settings, conventions: Conventions, keep: bool = True) -> Result:
    """Reconstruct, and write what the settings ask for. Without `keep`, hold only one scan."""
    inputs = input_files(source, settings, conventions)
    output = check_destinations(settings, inputs)
    # No table may be a variable here, as matplotlib leaves reference cycles that hold this frame.
    result = _inverted(source, settings, conventions, inputs, output, keep)
    if settings.verbose:
        print(*result.steps, sep="\n")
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
    first: tuple[int, dict[str, Any]] | None = None
    task = task_of(source, settings, conventions)
    with (
        writing_results(output, scans.header, scans.shape, keep, task) as writer,
        progress_bar(
            None if count > 1 else False, total=count, initial=writer.finished, unit="scan"
        ) as bar,
    ):
        good, trusted, last_doubts = 0, 0, list[str]()
        if writer.finished:
            steps.append(f"went on after the {writer.finished} scans of an interrupted run")
            earlier = np.flatnonzero(writer.arrays["valid"][()].ravel()[: writer.finished])
            if good := len(earlier):
                first = int(earlier[0]), writer.scan(earlier[0])
            if "trusted" in writer.arrays:
                trusted = int(writer.arrays["trusted"][()].ravel()[: writer.finished].sum())
        with closing(written_batches(reconstructor, writer, settings.has_misfit)) as batches:
            for start, outcome in batches:
                good += int((valid := outcome.arrays["valid"]).sum())
                trusted += (
                    int(outcome.arrays["trusted"].sum()) if "trusted" in outcome.arrays else 0
                )
                if first is None and good:
                    place = int(valid.nonzero()[0])
                    first = start + place, _arrays_of(outcome, place)
                    steps += outcome.steps.get(place, [])
                elif first is None:
                    last_doubts = list(doubt_messages(from_text(outcome.arrays["findings"][-1])))
                bar.update(len(valid))
        if first is None:
            raise ValueError(" ".join([f"{scans.name} has no usable scan:", *last_doubts]))
    name, scan = reconstructor.name(first[0]), scans.implied | scans.header | first[1]
    scan["is_fitted"] = settings.auto or settings.refine
    if math.isfinite(scan.get("expected_error", math.nan)):
        steps.append(f"expected error {scan['expected_error']:.1%}")
    if math.isfinite(scan.get("misfit", math.nan)):
        verdict = "trusted" if scan["trusted"] else "not trusted"
        steps.append(f"misfit {scan['misfit']:.4f}, {verdict}")
    if count > 1:
        steps.append(f"inverted {good} of {count} scans")
    if settings.centre is None:  # the truth lies about the centre that the file implies
        scan |= reconstructor.truth(first[0])
    shown = name.removesuffix(f" of {scans.name}") if scans.shape else ""
    tally = Tally(count, good, trusted)
    lines = summary(scans.name, scans.sensors, shown, scan, tally, settings)
    arrays = output.resolve() if output and writer.streamed else scans.header | writer.arrays
    title = name.replace(scans.name, Path(scans.name).name)
    return Result(arrays, (title, scan), steps, inputs, writer.run, lines)


def _arrays_of(outcome: Outcome, place: int) -> dict[str, Any]:
    """Return a copy of one scan's arrays, with the `limit` of its misfit if it has one."""
    scan: dict[str, Any] = {
        key: np.asarray(array[place]).copy() for key, array in outcome.arrays.items()
    }
    candidate = outcome.candidates.get(place)
    if candidate is not None and candidate.misfit and candidate.image.isfinite().all():
        with suppress(*NUMERICAL_FAILURES):  # the judge has doubted such an image
            scan["limit"] = candidate.misfit / candidate.excess
    return scan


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

    Examples:
        >>> import torchprolate as tp
        >>> rig = tp.Acquisition(20, 20)
        >>> data = tp.scattering.cylinder_far_field([tp.scattering.Disc(0.4, 0.5)], 4.0, rig)
        >>> result = reconstruct(tp.Measurement(data, 4.0, rig), auto=True)
        >>> bool(result.trusted), result.findings
        (True, ())
    """
    with spelling("keywords"):
        return run(source, *split_options(options))
