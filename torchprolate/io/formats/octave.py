"""Octave's own text and binary formats. Its HDF5 is read with the other HDF5 files."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from .variables import Variables, as_text, flattened, join_parts

BINARY_MARK = b"Octave-1-"
_BLOCK = re.compile(r"^[#%] name: (.*?)[ \t]*\n[#%] type: (?:global )?(.*?)[ \t]*\n", re.MULTILINE)
_NUMERIC = re.compile(
    r"(float )?(complex )?(scalar|matrix)|(u?int\d+) (scalar|matrix)|bool( matrix)?"
)
_STORED = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")  # by Octave's code for each
_TRUNCATED = "it is truncated or damaged at {}. Copy or save it again."


def is_octave_text(text: str) -> bool:
    return bool(_BLOCK.search(re.sub("\r\n?", "\n", text[:4096])))


def expanded_range(base: float, limit: float, step: float) -> np.ndarray | str:
    """Return the values of base:step:limit."""
    count = math.floor((limit - base) / step * (1 + 1e-12)) + 1 if step else limit
    return base + step * np.arange(max(count, 0)) if count < 10**7 else "is a huge range"


def read_octave_text(text: str) -> Variables:
    _, *pieces = _BLOCK.split(re.sub(r"[ \t]*(\r\n?|\n)", "\n", text))
    blocks = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    if not pieces[-1].endswith("\n"):
        raise ValueError(_TRUNCATED.format(pieces[-3]))
    return flattened("", {block[0]: _text_value(*block, blocks) for block in blocks})


def _text_value(name: str, kind: str, body: str, blocks: Iterator[tuple[str, str, str]]) -> Any:
    """Return one value, and take from `blocks` those that are nested in it."""
    keys = {key: int(n) for key, n in re.findall(r"^[#%] (\w+): (\d+)$", body[:4096], re.MULTILINE)}
    if "string" in kind:
        return as_text(re.sub(r"^[#%].*", "", body, flags=re.MULTILINE))
    if kind.endswith("range") or kind in ("cell", "struct") or _NUMERIC.fullmatch(kind):
        content = re.sub(r"^[#%].*|[(),]", " ", body, flags=re.MULTILINE).replace("NA", "nan")
        try:
            numbers = np.array(content.split(), dtype=float)
        except ValueError as error:
            raise ValueError(
                f"{name} holds a word that is no number ({error}), so the file has been edited. "
                "Save it again from Octave."
            ) from None
        shape = [keys[key] for key in ("rows", "columns") if key in keys]
        if "ndims" in keys:
            shape, numbers = numbers[: keys["ndims"]].astype(int).tolist(), numbers[keys["ndims"] :]
    if kind.endswith("range"):
        return expanded_range(*numbers[:3])
    if _NUMERIC.fullmatch(kind):
        if len(numbers) != math.prod(shape) * (2 if "complex" in kind else 1):
            raise ValueError(_TRUNCATED.format(name))
        values = join_parts(numbers[::2], numbers[1::2]) if "complex" in kind else numbers
        return values.reshape(shape, order="F" if "ndims" in keys else "C")
    children = []
    for _ in range(math.prod(shape) if kind == "cell" else keys.get("length", 0)):
        if (block := next(blocks, None)) is None:
            raise ValueError(_TRUNCATED.format(name))
        children.append((block[0], _text_value(*block, blocks)))
    if kind == "cell":
        return [value for _, value in children]
    return dict(children) if kind.endswith("struct") else f"is of Octave's type {kind!r}"


class _Binary:
    """A cursor in a file of ``save -binary``."""

    def __init__(self, raw: bytes) -> None:
        self.raw, self.at, self.order = raw, 11, "<" if raw[9:10] == b"L" else ">"

    def array(self, code: str, count: int = 1) -> np.ndarray:
        dtype = np.dtype(self.order + code)
        if not 0 <= count * dtype.itemsize <= len(self.raw) - self.at:
            raise ValueError(_TRUNCATED.format(f"byte {self.at}"))
        self.at += count * dtype.itemsize
        return np.frombuffer(self.raw, dtype, count, self.at - count * dtype.itemsize)

    def number(self, code: str = "i4") -> int:
        return int(self.array(code)[0])

    def word(self) -> str:
        return self.array("u1", self.number()).tobytes().decode("latin-1")

    def shape(self) -> list[int]:
        return self.array("i4", -self.number()).tolist()

    def record(self) -> tuple[str, Any]:
        name, _, _, kind = self.word(), self.word(), self.array("u1", 2), self.word()
        return name, self.value(kind)

    def value(self, kind: str) -> Any:
        if kind.endswith("struct"):
            if kind == "struct":
                self.shape()
            return dict(self.record() for _ in range(self.number()))
        if kind == "cell":
            return [self.record()[1] for _ in range(math.prod(self.shape()))]
        if kind.endswith("range"):
            return expanded_range(*self.array(_STORED[self.number("u1")], 3))
        if "string" in kind:
            return as_text(self.array("u1", math.prod(self.shape())))
        if not (match := _NUMERIC.fullmatch(kind)):
            self.skip()
            return f"is of Octave's type {kind!r}"
        shape = self.shape() if kind.endswith("matrix") else []
        type_code = np.dtype(match[4] or "u1").str[1:]
        code = type_code if match[4] or kind.startswith("bool") else _STORED[self.number("u1")]
        values = self.array(code, math.prod(shape) * (2 if match[2] else 1))
        values = join_parts(values[::2], values[1::2]) if match[2] else values
        return values.reshape(shape, order="F")

    def skip(self) -> None:
        """Go to the next record, as a value of an unknown type does not state its length."""
        pattern = re.compile(rb"([A-Za-z_<][\w>-]*)\0\0\0\0[\0\1]\xff")
        for found in pattern.finditer(self.raw, self.at):
            if self.raw.endswith(struct.pack(f"{self.order}i", len(found[1])), 0, found.start()):
                self.at = found.start() - 4
                return
        self.at = len(self.raw)


def read_octave_binary(raw: bytes) -> Variables:
    cursor, content = _Binary(raw), {}
    while cursor.at < len(raw):
        name, value = cursor.record()
        content[name] = value
    return flattened("", content)
