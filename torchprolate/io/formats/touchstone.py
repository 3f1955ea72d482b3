"""A network analyser's Touchstone files, through scikit-rf."""

import io
import re
from pathlib import Path

import numpy as np

from .text import decode
from .variables import Variables, in_memory

_INFORMATION = re.compile(r"\[begin information\].*?\[end information\]", re.IGNORECASE | re.DOTALL)
# The words of the option line in their usual order. The first of each kind is the default.
_OPTIONS = ("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")
_MOST_BYTES = 2**29


def is_touchstone(suffix: str) -> bool:
    return bool(re.fullmatch(r"\.([syz]\d+p|ts)", suffix))


def read_touchstone(path: Path) -> Variables:
    """Return S as the total field at each port from each other one, and the frequencies in Hz."""
    try:
        # Unlike skrf.Network, this class never tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ValueError(
            "reading Touchstone files needs scikit-rf, the extra `touchstone`. Install it with "
            "`pip install scikit-rf`."
        ) from None
    text, admittances = _standard(decode(path, _MOST_BYTES))
    stream = io.StringIO(text)
    stream.name = re.sub(r"(?i)\.[yz](?=\d+p$)", ".s", path.name)  # the option line tells the kind
    frequencies, matrices = Touchstone(stream).get_sparameter_arrays()
    if admittances:
        identity = np.eye(matrices.shape[-1])
        matrices = np.linalg.solve(identity + matrices, identity - matrices)
    static = {"zero_hertz": in_memory(True)} if (frequencies == 0).any() else {}
    frequencies, matrices = frequencies[frequencies != 0], matrices[frequencies != 0]
    if not len(frequencies):
        raise ValueError("it holds no measurement. Copy or save it again.")
    # A port's own reflection tells of its antenna, not of the scatterer.
    matrices = np.where(np.eye(matrices.shape[-1], dtype=bool), np.nan, matrices)
    return static | {
        "total_field": in_memory(matrices if len(frequencies) > 1 else matrices[0]),
        "hertz": in_memory(frequencies),
    }


def _standard(text: str) -> tuple[str, bool]:
    """Rewrite a file in the plainest form that the specification allows.

    Also tell whether it has the normalised admittances of version 1. scikit-rf scales those the
    wrong way, so it is given them as S, which it leaves alone.
    """
    text = _INFORMATION.sub("", re.sub(r"![^\r\n]*", "", text.lstrip("\ufeff")))
    text = re.sub(r"(?<=\d),(?=\d)", ".", text) if "." not in _numbers(text) else text
    lines = [line for line in map(str.strip, text.splitlines()) if line]
    given = next((line for line in lines if line.startswith("#")), "#")
    words = re.findall(r"[a-z]+|[\d.,]+(?:e[+-]?\d+)?", given.lower())
    unit, kind, form = (next((w for w in words if w in some), some[0]) for some in _OPTIONS)
    ohms = [word.replace(",", ".") for word in words if not word.isalpha()] or ["50"]
    if unknown := {word for word in words if word.isalpha()} - {unit, kind, form, "r"}:
        raise ValueError(
            f"its option line {given!r} has the word {unknown.pop()!r}, which is unknown or "
            "contradicts another. Write it like '# GHz S RI R 50'."
        )
    rest = [line for line in lines if not line.startswith("#")]
    version = [line for line in rest[:1] if line.lower().startswith("[version]")]
    admittances = kind == "y" and not version
    options = f"# {unit} {'s' if admittances else kind} {form} R {' '.join(ohms)}"
    return "\n".join([*version, options, *rest[len(version) :], ""]), admittances


def _numbers(text: str) -> str:
    """Return the lines of data, without those of options and keywords."""
    return re.sub(r"^\s*[#\[].*", "", text, flags=re.MULTILINE)
