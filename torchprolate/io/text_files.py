"""Matrices in text, as MATLAB, NumPy, Fortran and spreadsheets write them."""

import codecs
import re
from pathlib import Path

import numpy as np

from .. import _checks

_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_CELL = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?:(?P<imag>[+-]{_REAL}?)\*?(?P<unit>[ij]|im))?"
    rf"|(?P<alone>[+-]?{_REAL})\*?(?:[ij]|im)"
)
_FORTRAN = re.compile(rf"\( *([+-]?{_REAL}) *, *([+-]?{_REAL}) *\)")
# Spaces around the sign of an imaginary part do not separate cells.
_LOOSE_SIGN = re.compile(rf"(?<=[\d.nf]) +(?=[+-] *-?(?:\d+,)?{_REAL}\*?[ij])")
_SPACE_IN_CELL = re.compile(r"(?<=[+(-]) +| +(?=\))")
_COMMENT = re.compile(r"#(?!n/a)|%|//|!")
_NOT_MEASURED = {"", "na", "n/a", "#n/a"}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
_DELIMITERS = (";", "\t", ",", None)

# A value, and whether it was written with an imaginary part.
_Value = tuple[complex, bool]


def decode(path: Path) -> str:
    """Return a file's text, whichever Unicode or single-byte encoding it has."""
    if (size := path.stat().st_size) > _checks.MAX_TEXT_BYTES:
        raise ValueError(
            f"it has {size / 2**20:.0f} MiB, above the limit of {_checks.MAX_TEXT_BYTES >> 20} MiB "
            "for text. Save it as .npz or .h5."
        )
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw.count(0) > len(raw) / 3:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    # Numbers are ASCII, so a title in a legacy code page need not be understood.
    text = raw.decode(encoding, errors="replace")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError("it is binary, not text. Give it the extension of its real format.")
    return text


def _value(cell: str, decimal_comma: bool) -> _Value | None:
    cell = cell.strip().strip("\"'[]").strip()
    if cell in _NOT_MEASURED:
        return complex("nan"), False
    if cell[0] == "(" and cell[-1] == ")":
        cell = cell[1:-1]
    cell = cell.replace(",", ".") if decimal_comma else cell
    if not (match := _CELL.fullmatch(cell.replace("+-", "-").replace("++", "+"))):
        return None
    real, imag = match["real"] or "0", match["imag"] or match["alone"]
    digits = "0" if imag is None else imag + "1" * (imag in "+-")
    return complex(float(real.replace("d", "e")), float(digits.replace("d", "e"))), imag is not None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter in (",", None):
        line = _FORTRAN.sub(r"\1+\2j", line)
    line = _SPACE_IN_CELL.sub("", _LOOSE_SIGN.sub("", line))
    return line.split(delimiter) if delimiter == ";" else line.rstrip("; ").split(delimiter)


def _values(line: str, delimiter: str | None) -> list[_Value | None]:
    return [_value(cell, delimiter != ",") for cell in _cells(line, delimiter)]


def _delimiter(lines: list[str]) -> str | None:
    """Choose the first delimiter that makes the most lines into rows of numbers."""
    sample = sorted(lines, key=lambda line: -sum(map(str.isdigit, line[:2000])))[:5]

    def score(delimiter: str | None) -> tuple[int, int]:
        rows = [_values(line, delimiter) for line in sample]
        whole = sum(len(row) > 1 and None not in row for row in rows)
        return whole, 0 if whole else sum(value is not None for row in rows for value in row)

    return max(_DELIMITERS, key=score)


def parse_matrix(text: str) -> np.ndarray:
    """Return the matrix in `text`: complex if any cell has an imaginary part, else real."""
    lines = {
        number: content
        for number, line in enumerate(
            re.split(r"\r\n|\r|\n", text.translate(_TYPOGRAPHY).lower()), 1
        )
        if (content := _COMMENT.split(line, 1)[0]).strip(" \t,;\"'[]")
    }
    delimiter = _delimiter(list(lines.values()))
    parsed = {number: _values(line, delimiter) for number, line in lines.items()}

    def is_data(number: int) -> bool:
        """Tell a row, perhaps with a bad cell, from a title, header or footer."""
        written = [
            value
            for cell, value in zip(_cells(lines[number], delimiter), parsed[number], strict=True)
            if cell.strip(" \"'")
        ]
        return sum(value is not None for value in written) > len(written) / 2

    first = next(filter(is_data, parsed), None)
    if first is None:
        raise ValueError("it holds no matrix of numbers. Each row must be a line like 1+2i, 3-4i.")
    last = next(filter(is_data, reversed(parsed)))
    rows: list[list[_Value]] = []
    for number, row in parsed.items():
        if not (first <= number <= last or any(value and value[1] for value in row)):
            continue
        if None in row:
            cell = _cells(lines[number], delimiter)[row.index(None)].strip()
            raise ValueError(
                f"line {number} has {cell[:40]!r}, which is not a number. Write values like 1+2i, "
                "NaN where none was measured, and # before a comment."
            )
        if rows and len(row) != len(rows[0]):
            raise ValueError(
                f"line {number} has {len(row)} values, but line {first} has {len(rows[0])}. The "
                "file is truncated, or one of the two is no row and needs a # before it."
            )
        rows.append([value for value in row if value])
    matrix = np.array([[value for value, _ in row] for row in rows])
    written_complex = np.array([[flag for _, flag in row] for row in rows])
    if not any(_cells(lines[n], delimiter)[-1].strip(" \"'") for n in lines if first <= n <= last):
        matrix, written_complex = matrix[:, :-1], written_complex[:, :-1]  # a closing delimiter
    if not written_complex.any():
        return matrix.real
    plain = ~written_complex & ~np.isnan(matrix) & (matrix != 0)
    if plain[-1, -1] and not plain[1:, 1:].ravel()[:-1].any() and text == text.rstrip():
        raise ValueError(
            f"it is truncated: line {last} ends in the middle of a value. Copy it again."
        )
    return _without_labels(matrix, written_complex)


def _without_labels(matrix: np.ndarray, written_complex: np.ndarray) -> np.ndarray:
    """Drop a first row or column that only counts. Refuse any other real one, as it is no data."""
    labelled = [
        not flags.any() and np.nansum(abs(values)) > 0
        for flags, values in (
            (written_complex[0], matrix[0]),
            (written_complex[:, 0], matrix[:, 0]),
        )
    ]
    top, left = map(int, labelled)
    for name, present, labels in (
        ("row", top, matrix[0, left:]),
        ("column", left, matrix[top:, 0]),
    ):
        if present and not (labels[0] in (0, 1) and (np.diff(labels) == 1).all()):
            raise ValueError(
                f"its first {name} is real while the rest is complex, so it looks like labels or "
                "angles. Remove it; angles that are not equispaced from 0 need a .npz or .mat file."
            )
    return matrix[top:, left:]
