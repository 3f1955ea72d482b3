"""Flags from the table of options, and back."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

Filled = TypeVar("Filled")


def add_fields(parser: Any, kind: type, first: tuple[Any, Sequence[str]] = (None, ())) -> None:
    """Add a flag for each option of a dataclass. `first` is a group, with names that it takes."""
    for option in fields(kind):
        entry = option.metadata["entry"]
        if entry.heading is not None:
            group = parser.add_argument_group(entry.heading)
        parsing = {"action": "store_true"} if option.type is bool else entry.parsing
        name = f"--{option.name.replace('_', '-')}"
        place = first[0] if option.name in first[1] else group
        place.add_argument(name, default=option.default, help=entry.help, **parsing)


def filled(kind: type[Filled], options: argparse.Namespace) -> Filled:
    """Return the dataclass that the parsed flags describe."""
    return kind(**{option.name: getattr(options, option.name) for option in fields(kind)})  # type: ignore[arg-type]
