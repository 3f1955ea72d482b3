"""One reconstruction, from source to result. The command and `reconstruct` share all of it."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import _checks
from ..checks.sensors import named
from ..equations import MEANINGS
from ..inverse.layer import SMALLER_DISK
from ..io.conventions import Conventions
from ..io.scans import Scans, needs_a_fit
from ..io.variables import check_bytes
from ..io.writers import check_output, check_picture, result_header, writing_results
from .direct import Direct
from .fitted import Fitted
from .inputs import Source, choose_equation, open_sweep
from .outlining import Outlining
from .probing import probed
from .result import Result
from .settings import Settings, split_options
from .stacks import Inversion, Outcome, StackInversion

_MOST_SCANS, _MOST_FITTED_SCANS = 256, 64  # in a batch; a fit of more would only delay the output
_ONLY_OF_IMAGES = ("modes", "cutoff", "equation")


class Reconstructor:
    """The scans of a source, and the inversion that the settings make of them.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        steps: What was chosen for all scans.
    """

    def __init__(self, source: Source, settings: Settings, conventions: Conventions) -> None:
        # A refusal is one line, so warnings wait until the set-up has succeeded.
        with _checks.without_warnings() as doubts:
            self.sweep, self.steps = open_sweep(source, settings, conventions)
            chosen = replace(settings, equation=choose_equation(self.sweep, settings))
            self.inversion = _inversion(self.sweep, chosen, self.steps)
        top, layer = self.sweep[-1], self.inversion.layer
        each = 16 * (sum(scans.typical.size for scans in self.sweep) + layer.image_size**2)
        self.batch = settings.batch_size or max(
            1, min(_MOST_FITTED_SCANS if settings.auto else _MOST_SCANS, 2**27 // each)
        )
        check_bytes(_checks.flag("batch_size", self.batch), min(self.batch, len(top)) * each)
        self.header = result_header(layer, top.wavenumber, top.acquisition.centre)
        if len(self.sweep) > 1:
            self.header["wavenumbers"] = np.array([scans.wavenumber for scans in self.sweep])
        if settings.outline_alone:
            self.header = {k: v for k, v in self.header.items() if k not in _ONLY_OF_IMAGES}
        else:
            self.steps.append(
                f"{'used' if chosen.equation else 'assumed'} {MEANINGS[layer.equation]}"
            )
            if conventions.wave_speed is not None and chosen.equation is None:
                self.steps.append(
                    "took the density as constant; if this is sound and it is not, give "
                    f"{_checks.flag('equation', 'acoustic')}"
                )
        self._index = settings.medium_index or top.recording.medium_index
        self._mistake = _mistake(self.sweep, self.inversion, settings)
        if any(scans.disk_doubt(layer.radius) for scans in self.sweep[-1:] if doubts):
            doubts = [one.removesuffix(SMALLER_DISK) for one in doubts]
        for doubt in filter(
            None, [self._mistake, *doubts, *settings.without_effect(len(self.sweep))]
        ):
            _checks.warn(doubt)
        self._stack, self._silent = StackInversion(self.inversion, self.sweep), False

    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert those scans."""
        outcome = self._stack(start, stop)
        valid = outcome.arrays["valid"].tolist()
        if self._index and "image" in outcome.arrays:
            outcome.arrays["refractive_index"] = self._index * (1 + outcome.arrays["image"]).sqrt()
        for index, doubts in sorted(outcome.doubts.items()):
            said = doubts if valid[index] and not self._silent else []
            for doubt in said + outcome.warnings.get(index, []):
                _checks.warn(f"{self.sweep[-1].name(start + index)}: {doubt}")
        if "misfit" not in outcome.arrays:
            # With no verdict, one warning stands for the whole stack.
            self._silent |= any(valid[j] and own for j, own in outcome.doubts.items())
            return outcome
        mistake = [self._mistake] if self._mistake else []
        outcome.record_verdict([mistake + outcome.doubts.get(j, []) for j in range(len(valid))])
        return outcome


def _inversion(sweep: Sequence[Scans], settings: Settings, steps: list[str]) -> Inversion:
    if sweep[-1].recording.magnitudes:
        if not (settings.auto or settings.refine):
            raise ValueError(f"{sweep[-1].recording.name}: {needs_a_fit()}")
        for name in {"fit_gain", "model", "rytov", "outline"} & settings.given:
            raise ValueError(f"{_checks.flag(name)} needs phases, but the data are magnitudes.")
    inversion: Inversion
    if settings.outline_alone:
        return Outlining.build(sweep, settings, steps, None)
    if settings.auto:
        inversion = probed(Fitted.build(sweep, settings, steps), steps)
    elif settings.refine:
        inversion = Fitted.build(sweep, settings, steps)
    else:
        inversion = Direct.build(sweep[-1], settings, steps)
        if settings.sharpening:
            steps.append(f"sharpened the image by the method {settings.sharpening}")
    return Outlining.build(sweep, settings, steps, inversion) if settings.outline else inversion


def _mistake(sweep: Sequence[Scans], inversion: Inversion, settings: Settings) -> str | None:
    """Return what the physics finds wrong. In a sweep, a mistake shows at most wavenumbers."""
    inversion = inversion.beside or inversion if isinstance(inversion, Outlining) else inversion
    fitted, radius = isinstance(inversion, Fitted), inversion.layer.radius
    sweep = inversion.judged if isinstance(inversion, Fitted) else sweep
    if not fitted and (faulty := sweep[-1].faulty):
        return (
            f"{sweep[-1].recording.name}: {named(faulty)}, so the image is in doubt. Store NaN "
            f"there, or give {_checks.flag('auto', True)}, which leaves such sensors out."
        )
    some = [sweep[j] for j in sorted({0, len(sweep) // 2, len(sweep) - 1})]
    found = (scans.doubt(not settings.fit_gain) or scans.disk_doubt(radius) for scans in some)
    doubts = list(filter(None, found))
    return doubts[-1] if 2 * len(doubts) > len(some) else None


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
    output = None if settings.output is None else check_output(settings.output, *inputs)
    if settings.plot is not None:
        check_picture(settings.plot, *inputs)
    reconstructor = Reconstructor(source, settings, conventions)
    scans, header, steps = reconstructor.sweep[-1], reconstructor.header, reconstructor.steps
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
            raise ValueError(f"{scans.recording.name} has no usable scan.")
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
    scans: Scans, number: int, arrays: dict[str, Any], own_steps: list[str], steps: list[str]
) -> tuple[str, dict[str, Any]]:
    """Add the story of the first good scan to `steps`, and return its title and its arrays."""
    name = scans.name(number)
    steps += [*own_steps, *_summary(name, arrays)]
    return name.replace(scans.recording.name, Path(scans.recording.name).name), arrays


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
    """
    with _checks.spelling("keywords"):
        return run(source, *split_options(options))
