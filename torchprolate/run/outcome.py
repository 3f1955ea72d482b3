"""What a method makes of a batch of scans."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..findings import Finding, doubt
from ..verdict.candidate import Candidate


@dataclass
class Outcome:
    """Arrays for a whole batch, and the rest by each scan's place in it.

    Attributes:
        arrays: Those of the output file, with the scans on the first axis.
        steps: What was done to a scan.
        findings: What the method found of its data.
        candidates: Its image, for the judge. A method with no misfit may offer only some.
    """

    arrays: dict[str, Any]
    steps: dict[int, list[str]] = field(default_factory=dict)
    findings: dict[int, list[Finding]] = field(default_factory=dict)
    candidates: dict[int, Candidate] = field(default_factory=dict)

    def take(self, other: "Outcome", places: Sequence[int]) -> None:
        """Take over all but the arrays of another outcome, whose scans have these places here."""
        self.steps |= {places[place]: steps for place, steps in other.steps.items()}
        self.findings |= {places[place]: found for place, found in other.findings.items()}
        self.candidates |= {places[place]: image for place, image in other.candidates.items()}


def no_image(cause: str) -> Finding:
    """Say that a scan has no image."""
    return doubt("unusable", f"{cause}, so its results are NaN.")


class ScanSource(Protocol):
    """A source's scans, flat or of volumes, together with the method that inverts them.

    Attributes:
        name: Of the source, for messages.
        sensors: What recorded each scan, in words.
        shape: The leading axes of the stack; none for one scan.
        header: What the output holds besides the arrays of each scan.
        implied: What a summary or a picture also shows, though the output does not hold it.
        medium_index: The background's refractive index, if the source has it.
        batch: How many scans to invert at once.
        unusable: The options that no advice may name, since ``--auto`` would refuse them here.
    """

    name: str
    sensors: str
    shape: tuple[int, ...]
    header: dict[str, Any]
    implied: dict[str, Any]
    medium_index: float | None
    batch: int
    unusable: frozenset[str]

    def read_ahead(self, start: int, stop: int) -> None:
        """Perhaps read those scans now. Another thread may meanwhile invert scans read earlier."""

    def __call__(self, start: int, stop: int) -> Outcome:
        """Invert those scans. The arrays are on the CPU; `valid` is False for unusable scans."""
