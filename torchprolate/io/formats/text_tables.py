"""Short tables in text, such as a list of angles or the points of sensors."""

import re

import numpy as np

from .text import parse_matrix

_NUMBERS_ALONE = re.compile(
    r"^[ \t\"']*([+\-\u2212]?\d[\d,]*(?:e[+-]?\d+)?)[ \t\"']*\r?$", re.I | re.M
)


def parse_table(text: str, columns: int) -> np.ndarray:
    """Return a table that should have so many `columns`, without any column that only counts.

    Empty rows are dropped, and gaps refused. The table may also run along the lines.
    """
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
    if columns == 1 and _has_decimal_commas(_NUMBERS_ALONE.findall(text)):
        text = _NUMBERS_ALONE.sub(lambda line: line[1].replace(",", "."), text)
    table = parse_matrix(text, complete=True)
    table = table[:, ~np.isnan(table).all(axis=0)]
    _check_header(text.lstrip().split("\n", 1)[0], table)
    return _without_index(table, columns)


def _without_index(table: np.ndarray, columns: int) -> np.ndarray:
    for lines, is_transposed in ((table, False), (table.T, True)):
        for place in (0, -1):
            if lines.shape[1] == columns + 1 and len(lines) > 2 and _counts(lines[:, place]):
                kept = np.delete(lines, place, axis=1)
                return kept.T if is_transposed else kept
    return table


def _check_header(line: str, table: np.ndarray) -> None:
    """Refuse a table that only counts, beside a named column with no values."""
    names = [name for name in re.split(r"[,;\t]", line) if re.search(r"[^\W\d]", name)]
    if len(names) > table.shape[1] == 1 and len(table) > 2 and _counts(table[:, 0]):
        raise ValueError(
            f"the cells of its column {names[-1].strip()} are blank, and the other column only "
            "counts. Fill them in."
        )


def _counts(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _has_decimal_commas(lines: list[str]) -> bool:
    """Tell 0,52 in a list of single numbers from an index and a whole number."""
    pairs = [line.split(",") for line in lines]
    if len(pairs) < 2 or max(map(len, pairs)) != 2 or any(pair[-1] == "" for pair in pairs):
        return False
    if min(map(len, pairs)) == 1 or any(re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    return not _counts(np.array([float(pair[0].replace("\u2212", "-")) for pair in pairs]))
