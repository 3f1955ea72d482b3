"""One reconstruction, from source to result. The command and `reconstruct` share all of it."""

import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import _checks
from ..io.conventions import Conventions
from ..io.scans import Scans
from ..io.variables import check_bytes
from ..io.writers import check_output, check_picture, result_header, writing_results
from .automatic import Automatic
from .fixed import build_fixed
from .plan import choose_cutoff, choose_plan
from .result import Result
from .settings import Settings, split_options
from .sources import Source, open_sweep
from .streaming import Inversion, Outcome, StackInversion
from .workshop import Workshop

_AUTO_BATCH = 8  # each scan takes a second or more, so larger batches would only delay the output


class Job:
    """The scans of a source, and the inversion that the settings make of them.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        steps: What was chosen for all scans.
    """

    def __init__(self, source: Source, settings: Settings, conventions: Conventions) -> None:
        # A refusal is one line, so warnings wait until the set-up has succeeded.
        with _checks.without_warnings() as doubts:
            self.sweep, self.steps = open_sweep(source, settings, conventions)
            self.inversion = _inversion(self.sweep, settings, self.steps)
        top, layer = self.sweep[-1], self.inversion.layer
        each = 16 * (sum(scans.typical.size for scans in self.sweep) + layer.image_size**2)
        self.batch = settings.batch_size or max(
            1, min(_AUTO_BATCH if settings.auto else 256, 2**27 // each)
        )
        check_bytes(_checks.flag("batch_size", self.batch), min(self.batch, len(top)) * each)
        self.header = result_header(layer, top.wavenumber, top.acquisition.centre)
        if settings.auto and len(self.sweep) > 1:
            self.header["wavenumbers"] = np.array([scans.wavenumber for scans in self.sweep])
        self._mistake = _mistake(self.sweep, settings)
        for doubt in filter(None, [self._mistake, *doubts]):
            _checks.warn(doubt)
        self._stack = StackInversion(self.inversion, self.sweep)

    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert those scans."""
        outcome = self._stack(start, stop)
        if self._mistake and "trusted" in outcome.arrays:
            outcome.arrays["trusted"].fill_(False)
        return outcome


def _inversion(sweep: Sequence[Scans], settings: Settings, steps: list[str]) -> Inversion:
    if not settings.auto:
        return build_fixed(sweep, settings, steps)
    plan, cutoff = choose_plan(sweep, settings, steps), choose_cutoff(settings, sweep[-1], steps)
    rigs = [(scans.wavenumber, scans.acquisition) for scans in sweep]
    return Automatic(Workshop(rigs, sweep, plan, cutoff, settings))


def _mistake(sweep: Sequence[Scans], settings: Settings) -> str | None:
    """Return what the physics finds wrong. In a sweep, a mistake shows at most wavenumbers."""
    some = [sweep[j] for j in sorted({0, len(sweep) // 2, len(sweep) - 1})]
    doubts = list(filter(None, (scans.doubt(not settings.fit_gain) for scans in some)))
    return doubts[-1] if 2 * len(doubts) > len(some) else None


def run(source: Source, settings: Settings, conventions: Conventions, keep: bool = True) -> Result:
    """Reconstruct, and write what the settings ask for. Without `keep`, hold only one scan."""
    given = [*(source if isinstance(source, list | tuple) else [source]), settings.model]
    given += [conventions.incident, conventions.points]
    inputs: list[Any] = [one for one in given if isinstance(one, str | PathLike)]
    output = None if settings.output is None else check_output(settings.output, *inputs)
    if settings.plot is not None:
        check_picture(settings.plot, *inputs)
    job = Job(source, settings, conventions)
    scans, first, steps, good = job.sweep[-1], None, job.steps, 0
    with (
        writing_results(output, job.header, scans.shape, keep) as writer,
        tqdm(total=len(scans), unit="scan", disable=len(scans) == 1) as bar,
    ):
        for start in range(0, len(scans), job.batch):
            outcome = job(start, start + job.batch)
            writer.write(start, **outcome.arrays)
            good += int((valid := outcome.arrays["valid"]).sum())
            if first is None and good:
                index = int(valid.nonzero()[0])
                own = {key: value[index].numpy().copy() for key, value in outcome.arrays.items()}
                name = scans.name(start + index)
                steps += [*outcome.steps.get(index, []), *_summary(name, job.header | own)]
                first = (
                    name.replace(scans.recording.name, Path(scans.recording.name).name),
                    job.header | own,
                )
            bar.update(len(valid))
        if first is None:
            raise ValueError(f"{scans.recording.name} has no usable scan.")
    steps += [f"inverted {good} of {len(scans)} scans"] * (len(scans) > 1)
    arrays = output.resolve() if output and writer.streamed else job.header | writer.arrays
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


def _summary(name: str, scan: dict[str, Any]) -> list[str]:
    row, column = np.unravel_index(abs(scan["image"]).argmax(), scan["image"].shape)
    lines = [
        f"{name}: k = {scan['wavenumber']:.5g}, radius {scan['radius']:.5g}, {len(scan['modes'])} "
        f"modes; largest q = {complex(scan['image'][row, column]):.3g} "
        f"at ({scan['x'][column]:.3g}, {scan['y'][row]:.3g})"
    ]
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
    """
    with _checks.spelling("keywords"):
        return run(source, *split_options(options))
