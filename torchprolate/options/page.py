"""The manual's tables of features. `python -m torchprolate.options.page` prints them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from .entry import Entry, entries
from .scopes import Data, Way
from .table import AllOptions

_WAYS = {
    Way.LAYER: "layer",
    Way.BACKPROPAGATION: "large Rytov",
    Way.CORRECTOR: "corrector",
    Way.UNROLLED: "unrolled",
    Way.OUTLINE: "outline",
    Way.REFINE: "refine",
    Way.AUTO: "auto",
    Way.LARGE: "large fit",
    Way.HOLOGRAMS: "holograms",
    Way.VOLUME: "volume fit",
    Way.BALL: "ball",
}
_DATA = {
    Data.SCATTERED: "scattered fields",
    Data.TOTAL: "total fields",
    Data.MAGNITUDES: "magnitudes",
    Data.SINOGRAM: "sinogram",
    Data.TRACES: "traces",
    Data.HOLOGRAMS: "holograms",
    Data.INTERFEROGRAMS: "camera frames",
    Data.INTENSITIES: "intensities",
    Data.SPHERE: "3-D far field",
}


def _cell(entry: Entry, scope: Any) -> str:
    if isinstance(scope, Way) and scope in entry.ways:
        limits = [limit.values for limit in entry.partly if scope in limit.ways and limit.values]
        return limits[0] if limits else "yes"
    if isinstance(scope, Data) and scope in entry.data:
        return "yes"
    is_idle = any(type(where) is type(scope) and scope in where for where in entry.idle)
    return "note" if is_idle else ""


def _table(columns: Mapping[Any, str]) -> str:
    """Return the options that do not simply work in every column. Those that agree share a row."""
    flags = defaultdict[tuple[str, ...], list[str]](list)
    for name, entry in entries(AllOptions).items():
        cells = tuple(_cell(entry, scope) for scope in columns)
        if set(cells) != {"yes"}:
            flags[cells].append(f"`--{name.replace('_', '-')}`")
    rows = [["option", *columns.values()], ["---"] * (len(columns) + 1)]
    rows += [[", ".join(names), *cells] for cells, names in flags.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def feature_tables() -> list[str]:
    """Return the table for the methods, and that for the kinds of data, in Markdown."""
    return [_table(_WAYS), _table(_DATA)]


if __name__ == "__main__":
    print(*feature_tables(), sep="\n\n")
