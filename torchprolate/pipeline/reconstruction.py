"""The reconstruction of flat scans: what the settings make of a source, and its verdict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _checks
from ..checks.sensors import named
from ..equations import MEANINGS
from ..inverse.layer import SMALLER_DISK
from ..io.conventions import Conventions
from ..io.readers import Contents
from ..io.scans import Scans, Stack, needs_a_fit
from ..io.variables import check_bytes
from ..io.writers import result_header
from .direct import Direct
from .fitted import Fitted
from .inputs import Source, choose_equation, open_sweep
from .outlining import Outlining
from .probing import probed
from .settings import Settings
from .stacks import Inversion, Outcome, StackInversion

_MOST_SCANS, _MOST_FITTED_SCANS = 256, 64  # in a batch; a fit of more would only delay the output
_ONLY_OF_IMAGES = ("modes", "cutoff", "equation")


class Reconstructor:
    """The scans of a source, and the inversion that the settings make of them.

    Attributes:
        header: What the output holds besides the arrays of each scan.
        steps: What was chosen for all scans.
        stack: The scans' names and shape.
        batch: How many to invert at once.
    """

    def __init__(
        self, source: Source | Contents, settings: Settings, conventions: Conventions
    ) -> None:
        # A refusal is one line, so warnings wait until the set-up has succeeded.
        with _checks.without_warnings() as doubts:
            self.sweep, self.steps = open_sweep(source, settings, conventions)
            chosen = replace(settings, equation=choose_equation(self.sweep, settings))
            self.inversion = _inversion(self.sweep, chosen, self.steps)
        top, layer = self.sweep[-1], self.inversion.layer
        self.stack = Stack(top.recording.name, top.shape)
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
        self._stack = StackInversion(self.inversion, self.sweep)

    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert those scans."""
        outcome = self._stack(start, stop)
        outcome.add_refractive_index(self._index)
        if "misfit" in outcome.arrays:
            mistake = [self._mistake] if self._mistake else []
            places = range(len(outcome.arrays["misfit"]))
            outcome.record_verdict([mistake + outcome.doubts.get(j, []) for j in places])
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
    doubts = list(filter(None, (scans.doubt(not settings.fit_gain) for scans in some)))
    if 2 * len(doubts) > len(some):
        return doubts[-1]
    # The highest wavenumber shows the radius best. A disk that was chosen has been tried already.
    return None if settings.auto and settings.radius is None else sweep[-1].disk_doubt(radius)
