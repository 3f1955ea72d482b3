"""A module whose buffers are fixed tables, and the tensor handling that such modules share."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

_KEEP_SOURCE_BYTES = 32 * 2**20


class TableModule(nn.Module):
    """Holds real, non-persistent tables that are refilled from float64 whenever they are moved.

    So ``.double()`` gives float64 accuracy and ``to_empty`` leaves no garbage. Tables never go
    below float32, because there are no usable complex types below it.
    """

    _anchor: Tensor

    def _build_tables(self) -> dict[str, np.ndarray]:
        """Compute every table, as float64, integers or booleans."""
        return {}

    def _register_tables(
        self, dtype: torch.dtype | None = None, device: torch.device | str | None = None
    ) -> None:
        dtype = torch.get_default_dtype() if dtype is None else dtype
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(
                f"dtype is {dtype}, but it must be torch.float32 or torch.float64: "
                "the real type that goes with the complex data."
            )
        self.register_buffer("_anchor", torch.empty(0, dtype=dtype, device=device), False)
        tables = self._build_tables()
        # A large source would triple the memory, so it is computed again when it is needed.
        small = sum(table.nbytes for table in tables.values()) <= _KEEP_SOURCE_BYTES
        self._source = tables if small else None
        self._fill(tables)

    def _fill(self, tables: dict[str, np.ndarray]) -> None:
        for name, table in tables.items():
            dtype = self.dtype if table.dtype.kind == "f" else None
            tensor = torch.tensor(np.ascontiguousarray(table), dtype=dtype, device="cpu")
            self.register_buffer(name, tensor.to(self.device), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        before = self._anchor
        super()._apply(fn, recurse)
        if self._anchor is not before:
            if self.dtype != torch.float64:
                self._anchor = self._anchor.new_empty(0, dtype=torch.float32)
            self._fill(self._build_tables() if self._source is None else self._source)
        return self

    @property
    def dtype(self) -> torch.dtype:
        """The real type of the tables."""
        return self._anchor.dtype

    @property
    def device(self) -> torch.device:
        """Where the tables are."""
        return self._anchor.device

    def _as_complex(self, name: str, values: Any, *, allow_real: bool = True) -> Tensor:
        """Bring an argument to this module's complex type."""
        if not isinstance(values, Tensor):
            values = torch.tensor(np.ascontiguousarray(values), device=self.device)
        if not (allow_real or values.is_complex()):
            raise TypeError(
                f"{name} is real ({values.dtype}), but it must be complex: the method needs the "
                "phase. If the parts are stored apart, pass torch.complex(real, imag)."
            )
        if values.device != self.device:
            raise ValueError(
                f"{name} is on {values.device}, but the module is on {self.device}. "
                "Move one of them with .to(device)."
            )
        wanted = torch.complex128 if self.dtype == torch.float64 else torch.complex64
        return values.to(wanted).resolve_conj()


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Switch autocast off, on the devices that have it."""
    return nullcontext() if device.type == "meta" else torch.autocast(device.type, enabled=False)


def to_pairs(values: np.ndarray) -> np.ndarray:
    """Store a complex table as real, with its two parts on a last axis."""
    return np.stack([values.real, values.imag], axis=-1)
