"""One line of text as cells, and one cell as a number, however a program spells it."""

import re
from typing import NamedTuple

import numpy as np

_REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:(?:[edf]|\*\^)[+-]?\d+)?|nan(?:32)?|inf(?:inity|32)?)"
_UNIT = r"\*?(?:im|[ij])"
_CELL = re.compile(
    rf"(?P<real>[+-]?{_REAL})(?:(?P<imag>[+-]{_REAL}?){_UNIT})?|(?P<alone>[+-]?{_REAL}){_UNIT}"
)
_EXPONENT = re.compile(r"(?<=[\d.])(?:[df]|\*\^)")
_FORTRAN = re.compile(rf"\( *([+-]?{_REAL}) *, *([+-]?{_REAL}) *\)")
# Spaces around the sign of an imaginary part do not separate cells.
_LOOSE_SIGN = re.compile(rf"(?<=[\d.nf]) +(?=[+-] *-?(?:\d+,)?{_REAL}\*?[ij])")
_SPACE_IN_CELL = re.compile(r"(?<=[+(-]) +|(?<! ) +(?=\))")
# A spreadsheet's errors, in any language, such as #DIV/0!, #NAME? and #N/A.
ERROR = r"#(?:n/a|nv|[^\W\d_]+(?:/0)?[!?]|¡[\w/]+!)|err:\d+"
_NOT_MEASURED = re.compile(rf"|na|n/a|<na>|missing|indeterminate|{ERROR}")
_PLAIN = re.compile(r"[\d\s.e+\-ij(),;]*")
WRAPPING = " \t\"'[]{}"


class Row(NamedTuple):
    """The cells of a line: their values, and masks of how they were written."""

    values: np.ndarray
    imaginary: np.ndarray
    blank: np.ndarray
    bad: np.ndarray


def cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line. None stands for any run of spaces."""
    if delimiter in (",", None) and "(" in line and "," in line:
        line = _FORTRAN.sub(r"\1+\2j", line)
    if " " in line:
        line = _SPACE_IN_CELL.sub("", _LOOSE_SIGN.sub("", line))
    return line.split(delimiter) if delimiter == ";" else line.rstrip("; ").split(delimiter)


def _number(cell: str) -> tuple[complex, bool] | None:
    if _NOT_MEASURED.fullmatch(cell):
        return complex("nan"), False
    if cell[0] == "(" and cell[-1] == ")":
        cell = cell[1:-1]
    if not (match := _CELL.fullmatch(cell.replace("+-", "-").replace("++", "+"))):
        return None
    imag = match["imag"] or match["alone"]
    parts = match["real"] or "0", "0" if imag is None else imag + "1" * (imag in "+-")
    real, imaginary = (
        float(_EXPONENT.sub("e", part).replace("n32", "n").replace("f32", "f")) for part in parts
    )
    return complex(real, imaginary), imag is not None


def parse_row(line: str, delimiter: str | None) -> Row:
    """Read every cell of a line. Except between commas, a comma is a decimal mark."""
    words = cells(line, delimiter)
    if delimiter != "," and "," in line:
        words = [word.replace(",", ".") for word in words]
    none = np.zeros(len(words), dtype=bool)
    if _PLAIN.fullmatch(line):
        try:  # Python's own parser is ten times faster, and knows the common spellings.
            spelt = [word.replace("i", "j") for word in words] if "i" in line else words
            values = np.array(list(map(complex, spelt)), dtype=complex)
            return Row(values, np.array(["j" in word for word in spelt], dtype=bool), none, none)
        except ValueError:
            pass
    words = [word.strip(WRAPPING) for word in words]
    known = {word: _number(word) for word in set(words)}
    numbers = [known[word] for word in words]
    return Row(
        np.array([number[0] if number else np.nan for number in numbers], dtype=complex),
        np.array([bool(number and number[1]) for number in numbers], dtype=bool),
        np.array([not word for word in words], dtype=bool),
        np.array([number is None for number in numbers], dtype=bool),
    )
