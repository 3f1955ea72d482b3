"""Matrices in text, as MATLAB, NumPy, pandas, R, Julia, Fortran and spreadsheets write them."""

import codecs
import re
import unicodedata
from pathlib import Path

import numpy as np

from ... import _arguments
from ...findings import flag
from ...measurement.noise import dead_ends
from .text_cells import ERROR, WRAPPING, Row, cells, parse_row

_COMMENT = re.compile(rf"({ERROR})|(?:#|%|//|!).*")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)
_BRACKETED = re.compile(r"\( *[\d.,]+(?:e[+-]?\d+)? *\)")
_MOST_DEAD = 8  # neighbouring receivers at one end
_DELIMITERS = (";", "\t", ",", None)
# Each line costs time and memory of its own. An Institut Fresnel file has up to 160,000.
_MAX_LINES, _MAX_LINE_LENGTH = 400_000, 2**20
_MAX_CELLS = 2 * (_arguments.MAX_DIRECTIONS + 1) ** 2


def decode(path: Path, most: int = _arguments.MAX_TEXT_BYTES) -> str:
    """Return a file's text, whichever Unicode or single-byte encoding it has."""
    if (size := path.stat().st_size) > most:
        raise ValueError(
            f"it has {size / 2**20:.0f} MiB, above the limit of {most >> 20} MiB "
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


def _lines(text: str) -> dict[int, str]:
    """Return the lines that hold more than a comment, by their number."""
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)  # full-width digits
    text = text.translate(_TYPOGRAPHY).lower().replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n", _MAX_LINES)
    many = sum(map(text.count, ",;\t")) > _MAX_CELLS
    if many or len(lines) > _MAX_LINES or max(map(len, lines)) > _MAX_LINE_LENGTH:
        raise ValueError(
            "it has more lines or cells than any scan in text. Save it as .npz or .h5."
        )
    contents = (
        _COMMENT.sub(lambda found: found[1] or "", line) if re.search("[#%/!]", line) else line
        for line in lines
    )
    return {number: line for number, line in enumerate(contents, 1) if line.strip(" ")}


def _delimiter(lines: list[str]) -> str | None:
    """Choose the first delimiter that makes the most lines into rows of numbers."""
    spread = lines[:20] + lines[20 :: len(lines) // 20 + 1]
    sample = sorted(spread, key=lambda line: -sum(map(str.isdigit, line[:2000])))[:5]

    def score(delimiter: str | None) -> tuple[int, int, int]:
        bad = [parse_row(line, delimiter).bad for line in sample]
        whole = sum(len(row) > 1 and not row.any() for row in bad)
        named = sum(len(row) > 2 and not row[1:].any() for row in bad)
        return whole, named, 0 if whole or named else sum(int((~row).sum()) for row in bad)

    return max(_DELIMITERS, key=score)


def _is_data(row: Row) -> bool:
    """Tell a row, perhaps with a name or a bad cell, from a title, header or footer."""
    return bool((~row.bad & ~row.blank).sum() > row.bad.sum() or row.imaginary.any())


def _body(rows: dict[int, Row]) -> dict[int, Row]:
    """Return the rows of the matrix. A full row of empty cells was not measured, and stays."""
    numbers = [number for number, row in rows.items() if _is_data(row)]
    if not numbers:
        raise ValueError("it holds no matrix of numbers. Each row must be a line like 1+2i, 3-4i.")
    width, order = len(rows[numbers[-1]].values), list(rows)

    named = bool(rows[numbers[-1]].bad[0])

    def is_gap(row: Row) -> bool:
        return len(row.values) == width and bool(row.blank[1:].all() and row.blank[0] != named)

    first, last = order.index(numbers[0]), order.index(numbers[-1])
    while first and is_gap(rows[order[first - 1]]):
        first -= 1
    while last + 1 < len(order) and is_gap(rows[order[last + 1]]):
        last += 1
    return {
        n: rows[n] for n in order[first : last + 1] if is_gap(rows[n]) or not rows[n].blank.all()
    }


def _without_last_labels(rows: dict[int, Row], fewest: int) -> dict[int, Row]:
    """Drop last columns that hold words or nothing in every row of at least `fewest` numbers."""
    while True:
        data = [row for row in rows.values() if (~row.bad & ~row.blank).sum() >= fewest]
        last = [row for row in data if len(row.bad) == len(data[-1].bad)][1:]
        worded = any(row.bad[-1] for row in last) and all(r.bad[-1] or r.blank[-1] for r in last)
        if len(last) < 2 or not worded:
            return rows
        width = len(data[-1].bad)
        rows = {n: Row(*(cells[: width - 1] for cells in row)) for n, row in rows.items()}


def _refuse_broken_ends(
    parsed: dict[int, Row], body: dict[int, Row], lines: dict[int, str]
) -> None:
    """Refuse a line beside the matrix that is a row with bad cells, and no title or footer."""
    numbers, width = list(parsed), len(body[max(body)].values)
    before, after = numbers.index(min(body)) - 1, numbers.index(max(body)) + 1
    for number in [numbers[place] for place in (before, after) if 0 <= place < len(numbers)]:
        row = parsed[number]
        text, good = lines[number], ~row.bad & ~row.blank
        # Between spaces, a whole number may be a word of a title.
        telling = (row.values[good].real % 1).any() or (
            good.any() and re.search(r"\S[,;\t]\S", text)
        )
        wordless = re.search(r"\d", text) and not re.search(r"[^\W\de]", text)
        if len(row.bad) == width and row.bad.any() and (telling or wordless):
            raise ValueError(
                f"line {number} has {lines[number].strip()[:40]!r}, which is neither a row of "
                "numbers nor a header. Correct it, or put # before it."
            )


def parse_matrix(text: str, complete: bool = False) -> np.ndarray:
    """Return the matrix in `text`: complex if any cell has an imaginary part, else real.

    With `complete` it is a list, such as of points: empty rows are dropped, and gaps refused.
    """
    lines = _lines(text)
    delimiter = _delimiter(list(lines.values()))
    lines = {
        n: line
        for n, line in lines.items()
        if line.strip(f"{WRAPPING},;") or (delimiter and delimiter in line)
    }
    parsed = {number: parse_row(line, delimiter) for number, line in lines.items()}
    parsed = _without_last_labels(parsed, fewest=1 if complete else 2)
    rows = _body(parsed)
    _refuse_broken_ends(parsed, rows, lines)
    filled = [n for n, row in rows.items() if not row.blank.all()]
    if _counts(rows[filled[0]].values[int(rows[filled[0]].blank[0]) :]):
        rows = {n: row for n, row in rows.items() if n >= filled[0]}  # no gap precedes a header
    if complete:
        rows = {n: row for n, row in rows.items() if not row.blank.all()}
    numbers = list(rows)
    names = [row.bad[0] for row in rows.values()]
    skip = int(len(names) > 1 and all(names[1:]) and (names[0] or len(names) > 2))
    head, width = rows[numbers[0]], len(rows[numbers[-1]].values)
    if (
        len(rows) > 1
        and len(head.values) == width - 1
        and _counts(head.values)
        and not head.imaginary.any()
    ):
        # A header above the row names that has no cell for them.
        rows[numbers[0]] = Row(
            *(np.insert(cells, 0, v) for cells, v in zip(head, (np.nan, 0, 1, 0), strict=True))
        )
    width = len(rows[numbers[0]].values)
    for number, row in rows.items():
        if row.bad[skip:].any():
            cell = cells(lines[number], delimiter)[skip + int(row.bad[skip:].argmax())].strip()
            raise ValueError(
                f"line {number} has {cell[:40]!r}, which is not a number. Write values like 1+2i, "
                "NaN where none was measured, and # before a comment."
            )
        if len(row.values) != width:
            raise ValueError(
                f"line {number} has {len(row.values)} values, but line {numbers[0]} has {width}. "
                "The file is truncated, or one of the two is no row and needs a # before it."
            )
    _refuse_brackets({number: lines[number] for number in rows}, delimiter)
    matrix, imaginary, blank, _ = (
        np.stack(column)[:, skip:] for column in zip(*rows.values(), strict=True)
    )
    holes = ~np.isfinite(matrix) & ~blank.all(axis=0)
    holes[0, 0] &= not (blank[0, 0] and _counts(matrix[0, 1:]))  # the corner beside a header
    if complete and holes.any():
        raise ValueError(
            f"line {list(rows)[holes.any(axis=1).argmax()]} has a cell that is blank or not "
            "finite. Give every value."
        )
    if matrix.size == 0 or blank.all():
        raise ValueError("it holds no matrix of numbers. Each row must be a line like 1+2i, 3-4i.")
    plain = ~imaginary & ~np.isnan(matrix) & (matrix != 0)
    cut = imaginary.any() and plain[-1, -1] and not plain[1:, 1:].ravel()[:-1].any()
    if cut and text == text.rstrip():
        raise ValueError(
            f"it is truncated: line {numbers[-1]} ends in the middle of a value. Copy it again."
        )
    if imaginary.any() and matrix.shape[1] in (3, 4) and not imaginary[:, :2].any():
        raise ValueError(
            "it looks like a list of x, y and the field of one source, but an image needs many "
            "sources. Store a matrix with a row for each receiver and a column for each source, "
            f"and give their x and y as {flag('points')}."
        )
    matrix, blank = _without_labels(matrix, imaginary, blank)
    matrix = matrix if imaginary.any() else matrix.real
    titles = [
        row for n, row in parsed.items() if n < numbers[0] and len(row.bad) in (width, width - skip)
    ]
    titled = bool(titles) and titles[-1].bad[1:].all()
    empty, closed = np.all(blank, axis=1), blank[:, -1].all() and not titled
    return _without_spacers(_without_closing(matrix) if closed else matrix, empty)


def _refuse_brackets(lines: dict[int, str], delimiter: str | None) -> None:
    """Refuse (0.5): negative to a spreadsheet, positive to Python. But (1) may name a row."""
    for number, line in lines.items():
        for column, cell in enumerate(cells(line, delimiter) if _BRACKETED.search(line) else []):
            word = cell.strip(WRAPPING)
            if _BRACKETED.fullmatch(word) and (column or not word[1:-1].isdigit()):
                raise ValueError(
                    f"line {number} has {word[:40]!r}, which a spreadsheet may mean as negative. "
                    "Save the numbers with minus signs, and without brackets."
                )


def _without_closing(matrix: np.ndarray) -> np.ndarray:
    """Drop an empty last column if it comes of a delimiter that closes each line.

    It may as well be a source that was not measured. Reciprocity tells, as it holds only with the
    right number of sources.
    """
    if matrix.dtype.kind != "c":  # a dead source leaves two empty columns of parts
        return matrix[:, :-1] if matrix.shape[1] % 2 or matrix.shape[1] == 8 else matrix
    ends, square = dead_ends(matrix[:, :-1], 0, 1), 8 < len(matrix) == matrix.shape[1]
    return matrix if (ends[1] if ends else square) else matrix[:, :-1]


def _without_spacers(matrix: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Drop the `empty` rows at either end that are no dead receivers, as reciprocity tells."""
    before, after = int(empty.argmin()), int(empty[::-1].argmin())
    core = matrix[before : len(matrix) - after]
    if matrix.dtype.kind != "c":  # the parts of a square scan, without the empty rows
        return matrix[~empty] if 2 * (~empty).sum() == matrix.shape[1] else matrix
    if not before + after:
        return matrix
    ends = dead_ends(core.T, min(before, _MOST_DEAD), min(after, _MOST_DEAD)) or (before, after)
    return matrix[before - ends[0] : before + len(core) + ends[1]]


def _counts(labels: np.ndarray) -> bool:
    return len(labels) > 1 and labels[0] in (0, 1) and bool((np.diff(labels) == 1).all())


def _without_labels(
    matrix: np.ndarray, imaginary: np.ndarray, blank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Drop a first row or column that only counts. In complex data, refuse any other real one."""
    if imaginary.any():
        edges = (imaginary[0], matrix[0]), (imaginary[:, 0], matrix[:, 0])
        top, left = (int(not flags.any() and np.nansum(abs(edge)) > 0) for flags, edge in edges)
    else:
        header = matrix[0, : -1 if blank[0, -1] else None]
        top = int(len(header) > 3 and (_counts(header) or (blank[0, 0] and _counts(header[1:]))))
        left = int(len(header) > 2 and len(matrix) > 3 + top and _counts(matrix[top:, 0]))
    for name, present, labels in (
        ("row", top, matrix[0, left:]),
        ("column", left, matrix[top:, 0]),
    ):
        closed = labels[: -1 if np.isnan(labels[-1:]).all() else None]
        if present and imaginary.any() and not (_counts(closed) or closed.tolist() in ([0], [1])):
            raise ValueError(
                f"its first {name} is real while the rest is complex, so it looks like labels or "
                "angles. Remove it; angles that are not equispaced from 0 need a .npz or .mat file."
            )
    # A header that names the last column shows that it is one, even if it is empty.
    blank = blank[top:, left:] & (blank[0, left:] if top else True)
    if not blank.size:
        raise ValueError("it holds no matrix of numbers. Each row must be a line like 1+2i, 3-4i.")
    return matrix[top:, left:], blank
