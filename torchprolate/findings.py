"""What the package tells its user about data and images, and how that reaches them."""

import inspect
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any


class ProlateWarning(UserWarning):
    """The result was computed, but there is a reason to doubt it."""


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about their data or about an image.

    Attributes:
        code: A short fixed name for its kind, such as ``"outside_disk"``. docs/verdict.md lists
            all.
        message: What was seen, its likeliest cause, and what to do. Its wording may change.
        is_doubt: Whether it costs the image its trust.
        remedy: Keywords to try next, as in ``reconstruct(path, auto=True, **remedy)``. They
            replace any given before. It is empty if no other option can help.
    """

    code: str
    message: str
    is_doubt: bool = True
    remedy: dict[str, Any] = field(default_factory=dict, hash=False)


def doubt(code: str, message: str, **remedy: Any) -> Finding:
    """Return a finding that costs the trust."""
    return Finding(code, message, True, remedy)


def note(code: str, message: str, **remedy: Any) -> Finding:
    """Return a finding that leaves the image trusted."""
    return Finding(code, message, False, remedy)


def no_effect(name: str, reason: str) -> Finding:
    """Say that an option was given, but not used."""
    return note("option_unused", f"{flag(name)} has no effect, as {reason}. Leave it out.")


def doubt_messages(findings: Sequence[Finding]) -> tuple[str, ...]:
    """Return the messages of those findings that cost the trust."""
    return tuple(finding.message for finding in findings if finding.is_doubt)


def to_text(findings: Sequence[Finding]) -> str:
    """Return findings as a result file stores them: a JSON list, or nothing if there are none."""
    return json.dumps([asdict(finding) for finding in findings]) if findings else ""


def from_text(text: str) -> tuple[Finding, ...]:
    """Undo `to_text`."""
    return tuple(Finding(**stored) for stored in json.loads(text or "[]"))


Spelling = str | Callable[[str, Any], str]
_spelling: ContextVar[Spelling] = ContextVar("spelling", default="both")
_collected: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


@contextmanager
def spelling(style: Spelling) -> Iterator[None]:
    """Have messages name options as ``"flags"``, as ``"keywords"``, or as a function does."""
    token = _spelling.set(style)
    try:
        yield
    finally:
        _spelling.reset(token)


def flag(name: str, value: Any = None) -> str:
    """Spell an option, perhaps with its value, as the one who reads the message would write it."""
    if callable(style := _spelling.get()):
        return style(name, value)
    typed = f"--{name.replace('_', '-')}" + ("" if value is None or value is True else f" {value}")
    keyword = f"{name}={'' if value is None else repr(value)}"
    return {"flags": typed, "keywords": keyword}.get(style, f"{typed} ({keyword} in Python)")


def report(finding: Finding, subject: str | None = None) -> None:
    """Hand a finding to whoever is `collecting`, or else issue it as a `ProlateWarning`.

    The warning begins with the `subject`, such as a file's name, and points at the first caller
    outside this package.
    """
    if (collected := _collected.get()) is not None:
        collected.append(finding)
        return
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    text = finding.message if subject is None else f"{subject}: {finding.message}"
    warnings.warn(text, ProlateWarning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """Yield a list that receives whatever is reported within the block, in place of warnings."""
    token = _collected.set(collected := list[Finding]())
    try:
        yield collected
    finally:
        _collected.reset(token)
