"""Options that several commands share."""

import argparse
from dataclasses import fields
from typing import Any

import torch

from ..io.conventions import Conventions


def add_conventions(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each keyword of `load`."""
    group = parser.add_argument_group("how to read the file")
    for option in fields(Conventions):
        kind: dict[str, Any] = {"action": "store_true"}
        if option.type is not bool:
            number = option.type == float | None
            kind = {"type": float, "metavar": "NUMBER"} if number else {"metavar": "NAME"}
        group.add_argument(
            f"--{option.name.replace('_', '-')}", help=option.metadata["help"], **kind
        )


def conventions(options: argparse.Namespace) -> Conventions:
    return Conventions(
        **{option.name: getattr(options, option.name) for option in fields(Conventions)}
    )


def device(name: str) -> torch.device:
    """Return a device that this machine has."""
    try:
        return torch.zeros(1, device=name).add(1).cpu().new_empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ValueError(f"the device {name!r} is not available here. Use --device cpu.") from None
