"""Keeping advice to what a run would accept."""

import re
from collections.abc import Set
from dataclasses import replace

from ..findings import Finding, flag
from .checks import given
from .entry import entries
from .scopes import Data, Way
from .table import AllOptions


def unusable_options(scope: Way | Data) -> frozenset[str]:
    """Return the names of the options that a method, or a kind of data, cannot wholly take."""
    table = entries(AllOptions).items()
    if isinstance(scope, Way):
        return frozenset(
            name
            for name, entry in table
            if not entry.ways & scope or any(limit.ways & scope for limit in entry.partly)
        )
    return frozenset(name for name, entry in table if not entry.data & scope)


def excluded_options(options: object) -> frozenset[str]:
    """Return the names of the options that cannot stand beside those given, even with ``auto``."""
    names, excluded = given(options), set[str]()
    for name, entry in entries(AllOptions).items():
        if name in names:
            excluded.update(entry.excludes)
        elif names.intersection(entry.excludes):
            excluded.add(name)
    return frozenset(excluded)


def followable(finding: Finding, unusable: Set[str]) -> Finding:
    """Return a finding without its remedy, and the sentences on it, if that would be refused."""
    advised = {name for name, value in finding.remedy.items() if value not in (None, False)}
    if not (refused := advised & unusable):
        return finding
    spellings = [flag(name).split()[0] for name in refused]
    sentences = re.split(r"(?<=\.) (?=[A-Z])", finding.message)
    kept = [text for text in sentences if not any(spelt in text for spelt in spellings)]
    message = " ".join(
        [*(kept or sentences[:1]), "No option mends that here, so correct the data."]
    )
    return replace(finding, message=message, remedy={})
