"""The order of files whose names hold a number, such as an angle or the index of a source."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

_NUMBER = re.compile(r"([-+]*)(\d+(?:\.\d+)?)")


def in_numerical_order(paths: Sequence[Path]) -> list[Path]:
    """Sort by the numbers in the names, with their signs and decimals.

    A hyphen that all the names have after a letter or a digit, as in ``view-1``, is no sign.
    """
    split = {path: _NUMBER.split(path.stem.lower().replace("\u2212", "-")) for path in paths}

    @cache
    def shared_hyphens(place: int) -> int:
        return min(parts[place].count("-") for parts in split.values() if len(parts) > place)

    def is_negative(parts: list[str], place: int) -> bool:
        follows_a_word = parts[place - 1][-1:].isalnum() or (place > 1 and not parts[place - 1])
        return parts[place].count("-") > (min(shared_hyphens(place), 1) if follows_a_word else 0)

    def key(path: Path) -> list[tuple[str, float]]:
        parts = split[path]
        numbers = [
            float(parts[place + 1]) * (-1 if is_negative(parts, place) else 1)
            for place in range(1, len(parts), 3)
        ]
        return list(zip(parts[::3], [*numbers, float("-inf")], strict=True))

    return sorted(sorted(paths), key=key)
