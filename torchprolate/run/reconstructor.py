"""The one way from any source to judged images, for flat data and for volumes."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import torch

from .._tables import plain_numerics
from ..findings import Finding, collecting, doubt_messages, report, to_text
from ..io.conventions import Conventions
from ..io.discovery import given_or_stored, is_volume
from ..io.echo_files import open_echoes
from ..io.formats.errors import reading
from ..io.formats.readers import Contents
from ..io.formats.variables import Variables
from ..io.truth import stored_truth
from ..io.volume_files import open_volume
from ..io.wavenumbers import with_wavelength
from ..measurement.record import Measurement, scan_name
from ..options.advice import excluded_options, followable
from ..verdict.judge import in_order, judge
from .inputs import Source, as_list
from .methods.choice import open_flat
from .methods.echoes import EchoScans, only_echoes
from .methods.volume_memory import binning_for
from .methods.volumes import VolumeScans
from .outcome import Outcome, ScanSource
from .settings import Settings

_DECIBELS = 20 * math.log10(math.e)  # in a neper


class Reconstructor:
    """Inverts batches of scans, has each image judged, and warns of what was found.

    Args:
        scans: The scans and their method.
        steps: What was chosen for all scans.
        findings: What holds for all scans. The user has been told of it.
        medium_index: The user's, in place of the source's.
        device: If given, the work there is done in float32, whatever a trainer has set.
        variables: Those of the source, if it is one file or mapping.
    """

    def __init__(
        self,
        scans: ScanSource,
        steps: Sequence[str] = (),
        findings: Sequence[Finding] = (),
        medium_index: float | None = None,
        device: torch.device | None = None,
        variables: Variables | None = None,
    ) -> None:
        self._variables = variables or {}
        self.scans, self.steps, self._shared = scans, list(steps), in_order(findings)
        self._medium_index = medium_index or scans.medium_index
        self._numerics = nullcontext if device is None else partial(plain_numerics, device)
        self._told_once: set[str] = set()

    @classmethod
    def of(cls, source: Source, settings: Settings, conventions: Conventions) -> "Reconstructor":
        """Open a source, choose what the settings leave open, and warn of what its data show."""
        steps: list[str] = []
        # A refusal is one line, so the warnings wait until the set-up has succeeded.
        device = torch.device(settings.device)
        with collecting() as found, plain_numerics(device):
            contents = Contents.of(source) if isinstance(source, str | PathLike | Mapping) else None
            if contents is None:
                scans: ScanSource = open_flat(as_list(source), settings, conventions, steps)
            else:
                scans = _open(contents, settings, conventions, steps)
        measurements = [item for item in as_list(source) if isinstance(item, Measurement)]
        # `load` has told of its repairs already.
        told = [
            finding for item in measurements for finding in item.findings if not finding.is_doubt
        ]
        scans.unusable |= excluded_options(settings)
        found = [followable(finding, scans.unusable) for finding in found]
        for finding in in_order(found):
            report(finding, scans.name if finding.is_doubt else None)
        variables = contents.variables if contents else None
        return cls(scans, steps, [*found, *told], settings.medium_index, device, variables)

    def __len__(self) -> int:
        return math.prod(self.scans.shape)

    def name(self, number: int) -> str:
        """Name a scan by its flat index."""
        return scan_name(self.scans.name, self.scans.shape, number)

    def truth(self, number: int) -> dict[str, Any]:
        """Return what `stored_truth` does, for a scan by its flat index."""
        axes = 3 if "z" in self.scans.header else 2
        return stored_truth(self._variables, self.scans.shape, number, axes)

    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert those scans, and add the verdict on each to the arrays."""
        with collecting() as repairs, self._numerics():
            outcome = self.scans(start, stop)
        for repair in repairs:
            report(repair)
        self._shared, arrays = in_order([*self._shared, *repairs]), outcome.arrays
        if self._medium_index and "image" in arrays:
            arrays["refractive_index"] = self._medium_index * (1 + arrays["image"]).sqrt()

        if (speed := self.scans.header.get("wave_speed")) and "image" in arrays:
            arrays["speed"] = speed * (1 + arrays["image"].real).clamp(min=0).rsqrt()
            within = complex(self.scans.header["wavenumber"]) * (1 + arrays["image"]).sqrt()
            arrays["attenuation"] = _DECIBELS * within.imag
        verdicts = [self._shared] * len(arrays["valid"])
        for place in sorted(outcome.findings.keys() | outcome.candidates.keys()):
            known = in_order([*self._shared, *outcome.findings.get(place, ())])
            candidate = outcome.candidates.get(place)
            verdict = known if candidate is None else judge(replace(candidate, known=known))
            verdicts[place] = tuple(followable(one, self.scans.unusable) for one in verdict)
            self._tell(verdicts[place], start + place, is_sample="misfit" not in arrays)
        texts = {verdict: to_text(verdict) for verdict in set(verdicts)}
        arrays["findings"] = np.array([texts[verdict] for verdict in verdicts], dtype=object)
        if "misfit" in arrays:
            doubts = [doubt_messages(verdict) for verdict in verdicts]
            judged = [
                place in outcome.candidates and not messages
                for place, messages in enumerate(doubts)
            ]
            arrays["trusted"] = torch.tensor(judged, dtype=torch.bool)
            arrays["doubts"] = np.array(["\n".join(messages) for messages in doubts], dtype=object)
        return outcome

    def _tell(self, findings: Sequence[Finding], number: int, is_sample: bool) -> None:
        """Warn of a scan's own findings. If only a sample is judged, each doubt is told once."""
        for finding in findings:
            if finding not in self._shared and finding.code not in self._told_once:
                report(finding, self.name(number))
                if is_sample and finding.is_doubt and finding.code != "unusable":
                    self._told_once.add(finding.code)


def _open(
    contents: Contents, settings: Settings, conventions: Conventions, steps: list[str]
) -> ScanSource:
    with reading(contents.name):
        flat = not is_volume(contents.variables)
        given_or_stored(contents.variables, "medium_index", settings.medium_index)  # tells of it
        conventions = with_wavelength(conventions, contents.variables, settings.medium_index)
        is_open_to_a_probe = settings.outline_alone or settings.centre is None
        echoes = open_echoes(contents, conventions) if flat and is_open_to_a_probe else None
        if echoes and settings.outline_alone:
            return EchoScans(contents.name, echoes, settings, conventions, steps)
        if echoes:
            raise only_echoes()
    if flat:
        return open_flat([contents], settings, conventions, steps)
    check_size = partial(binning_for, settings=settings)
    file = open_volume(contents, conventions, settings.medium_index, check_size)
    return VolumeScans(file, settings, steps)
