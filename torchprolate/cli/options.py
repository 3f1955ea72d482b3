"""Flags from the fields of a dataclass, and back."""

import argparse
from dataclasses import fields
from typing import Any, TypeVar

Filled = TypeVar("Filled")


def number(text: str) -> complex:
    """Parse a real number, or a complex one such as 8+1j or 8+1i."""
    value = complex(text.replace(" ", "").replace("i", "j") if text[-1:] == "i" else text)
    return value if value.imag else value.real


def add_fields(parser: Any, kind: type, tasks: dict[str, str]) -> None:
    """Add a flag for each field. Its metadata are arguments of `add_argument`.

    `tasks` has the title of each group of flags, by the name of its first field.
    """
    for option in fields(kind):
        if option.name in tasks:
            group = parser.add_argument_group(tasks[option.name])
        guessed: dict[str, Any] = {"action": "store_true"} if option.type is bool else {}
        if len(option.metadata) == 1 and option.type is not bool:
            parsers: dict[object, Any] = {float | None: float, complex | None: number}
            parse = parsers.get(option.type)
            file = "PathLike" in str(option.type)
            guessed = {"type": parse, "metavar": "NUMBER" if parse else "FILE" if file else "NAME"}
        name = f"--{option.name.replace('_', '-')}"
        group.add_argument(name, default=option.default, **guessed, **option.metadata)


def filled(kind: type[Filled], options: argparse.Namespace) -> Filled:
    """Return the dataclass that the parsed flags describe."""
    return kind(**{option.name: getattr(options, option.name) for option in fields(kind)})  # type: ignore[arg-type]
