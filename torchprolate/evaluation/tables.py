"""Rows of mean scores, as Markdown, CSV or JSON."""

import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._files import atomic_path

FORMAT_VERSION = 1
SUFFIXES = ".json", ".csv", ".md"
Row = dict[str, Any]
_COLUMNS = {  # the heading of each score, and how it is written
    "coefficient_error": ("coefficient error", "{:.4f}"),
    "contrast_error": ("contrast error", "{:.3f}"),
    "permittivity_error": ("permittivity error", "{:.4f}"),
    "psnr": ("PSNR, dB", "{:.1f}"),
    "ssim": ("SSIM", "{:.3f}"),
    "coverage": ("bar holds", "{:.0%}"),
    "seconds": ("s a scan", "{:.2g}"),
}
_KEYS = "noise", "noise_kind", "strength", "scenes", "method", *_COLUMNS
_NOISE_NAMES = {"uniform": "uniform multiplicative", "gaussian": "Gaussian multiplicative"}


def noise_name(level: float, kind: str) -> str:
    """Return, for instance, "5% additive"."""
    return f"{100 * level:g}% {_NOISE_NAMES.get(kind, kind)}" if level else "no"


def _table(lines: Sequence[Sequence[str]]) -> str:
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in ruled)


def markdown(rows: Sequence[Row]) -> str:
    """Return the means over all the scenes. If they differ in strength, a second table follows."""
    overall = [row for row in rows if row["strength"] == "all"]
    lines = [["noise", "method", *(heading for heading, _ in _COLUMNS.values())]]
    for row in overall:
        cells = (
            "" if row[key] is None else form.format(row[key]) for key, (_, form) in _COLUMNS.items()
        )
        lines.append([noise_name(row["noise"], row["noise_kind"]), row["method"], *cells])
    count = overall[0]["scenes"]
    heading = f"Means over {count} scenes." if count > 1 else "One scene."
    text = f"{heading}\n\n{_table(lines)}"
    groups: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        if row["scenes"] < count:
            key = noise_name(row["noise"], row["noise_kind"]), row["strength"], str(row["scenes"])
            errors = f"{row['coefficient_error']:.4f} / {row['contrast_error']:.3f}"
            groups.setdefault(key, []).append(errors)
    if not groups:
        return text
    lines = [["noise", "strength", "scenes", *dict.fromkeys(row["method"] for row in rows)]]
    lines += [[*key, *cells] for key, cells in groups.items()]
    caption = "Coefficient error / contrast error, by the strength of scattering."
    return f"{text}\n{caption}\n\n{_table(lines)}"


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    """Write the rows whole, in the format of the extension."""
    if path.suffix.lower() == ".md":
        text = markdown(rows)
    elif path.suffix.lower() == ".csv":
        writer = csv.DictWriter(buffer := io.StringIO(), _KEYS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        text = buffer.getvalue()
    else:
        plain = [{key: _as_json(row[key]) for key in _KEYS} for row in rows]
        text = json.dumps({"format_version": FORMAT_VERSION, "rows": plain}, indent=1)
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _as_json(value: Any) -> Any:
    """JSON has no numbers that are not finite."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
