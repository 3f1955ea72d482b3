"""A module whose buffers are fixed tables, and the tensor handling that such modules share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn

from ._precision import full_precision, rounds_products

Helper = TypeVar("Helper")
_KEEP_SOURCE_BYTES = 32 * 2**20
LIMITED_DEVICES = ("mps",)  # no complex solve, and no bicubic sampling


class TableModule(nn.Module):
    """Holds real, non-persistent tables that are refilled from float64 whenever they are moved.

    So ``.double()`` gives float64 accuracy and ``to_empty`` leaves no garbage. Tables never go
    below float32, because there are no usable complex types below it.
    """

    _anchor: Tensor
    _tables_follow_dtype = False  # whether _build_tables reads self.dtype
    _always_keeps_source = False  # for tables that are slow to compute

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
        self._fill(self._fresh_tables())

    def _fresh_tables(self) -> dict[str, np.ndarray]:
        tables = self._build_tables()
        # A large source would triple the memory, so it is computed again when it is needed.
        small = sum(table.nbytes for table in tables.values()) <= _KEEP_SOURCE_BYTES
        self._source = tables if small or self._always_keeps_source else None
        return tables

    def _fill(self, tables: dict[str, np.ndarray]) -> None:
        for name, table in tables.items():
            dtype = self.dtype if table.dtype.kind == "f" else None
            tensor = torch.tensor(np.ascontiguousarray(table), dtype=dtype, device="cpu")
            self.register_buffer(name, tensor.to(self.device), persistent=False)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        before = self._anchor
        if fn(before.new_empty(0)).is_complex():
            # A complex type is asked for by its precision: all weights and tables are real.
            return self._apply(lambda tensor: _real_part(fn(tensor)), recurse)
        super()._apply(fn, recurse)
        if self._anchor is not before:
            if self.dtype != torch.float64:
                self._anchor = self._anchor.new_empty(0, dtype=torch.float32)
            stale = self._tables_follow_dtype and self.dtype != before.dtype
            self._fill(self._fresh_tables() if self._source is None or stale else self._source)
        return self

    @property
    def dtype(self) -> torch.dtype:
        """The real type of the tables."""
        return self._anchor.dtype

    @property
    def device(self) -> torch.device:
        """Where the tables are."""
        return self._anchor.device


def _real_part(tensor: Tensor) -> Tensor:
    return tensor.real.contiguous() if tensor.is_complex() else tensor


def complex_type(dtype: torch.dtype) -> torch.dtype:
    """Return the complex type that goes with a module's real one."""
    return torch.complex128 if dtype == torch.float64 else torch.complex64


def moved_to(module: TableModule, values: Tensor) -> Tensor:
    """Put values on a module's device. The cast comes first, as some devices lack complex128."""
    return values.to(complex_type(module.dtype)).to(module.device)


def as_complex(module: TableModule, name: str, values: Any, *, allow_real: bool = True) -> Tensor:
    """Bring an argument to a module's complex type."""
    given = values if isinstance(values, Tensor) else torch.tensor(np.ascontiguousarray(values))
    if not (allow_real or given.is_complex()):
        raise TypeError(
            f"{name} is real ({given.dtype}), but it must be complex: the method needs the "
            "phase. If the parts are stored apart, pass torch.complex(real, imag)."
        )
    if given is values and given.device != module.device:
        raise ValueError(
            f"{name} is on {given.device}, but the module is on {module.device}. "
            "Move one of them with .to(device)."
        )
    return moved_to(module, given).resolve_conj()


def is_readable(values: Tensor) -> bool:
    """Tell whether values can be looked at for free: not on an accelerator, nor while traced."""
    return (
        not torch.compiler.is_compiling()
        and type(values) is Tensor
        and values.device.type == "cpu"
        and not torch._C._functorch.is_functorch_wrapped_tensor(values)
    )


def can_gather_complex(values: Tensor) -> bool:
    """Tell whether complex values can be gathered and scattered where these are.

    ONNX cannot do that, and nor could Apple's MPS before March 2026.
    """
    return not torch.compiler.is_compiling() and values.device.type in ("cpu", "cuda")


def with_cpu_fallback(function: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """Apply an operator that Apple's MPS lacks: there on the CPU, and elsewhere in place."""
    device = tensors[0].device
    if device.type not in LIMITED_DEVICES:
        return function(*tensors)
    return function(*(tensor.cpu() for tensor in tensors)).to(device)


class _ExactLinear(torch.autograd.Function):
    """A linear map whose backward pass also runs in full precision."""

    @staticmethod
    def forward(context: Any, function: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
        context.function, context.like = function, (values.shape, values.dtype)
        return function(values)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[None, Tensor]:
        shape, dtype = context.like
        with full_precision(slope.device):
            pull_back = torch.func.vjp(context.function, slope.new_zeros(shape, dtype=dtype))[1]
            return None, pull_back(slope)[0]


def exactly_linear(function: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """Apply a linear map so that rounded products cannot spoil its gradient either."""
    if values.requires_grad and rounds_products():
        return _ExactLinear.apply(function, values)
    return function(values)


@contextmanager
def plain_numerics(device: torch.device) -> Iterator[None]:
    """Undo what a Lightning trainer sets: lower precision, and the mode that forbids autograd."""
    default, has_gradients = torch.get_default_dtype(), torch.is_grad_enabled()
    torch.set_default_dtype(torch.promote_types(default, torch.float32))
    try:
        with (
            torch.inference_mode(False),
            torch.set_grad_enabled(has_gradients),
            full_precision(device),
        ):
            yield
    finally:
        torch.set_default_dtype(default)


_helpers: WeakKeyDictionary[TableModule, dict[Any, Any]] = WeakKeyDictionary()
_MOST_HELPERS = 8  # for one module


def helper_of(module: TableModule, key: Any, build: Callable[[], Helper]) -> Helper:
    """Return further tables for a module, built on first use and kept as long as it is.

    They are no part of the module, so they cost nothing unless they are used, and are not pickled.
    """
    known, key = _helpers.setdefault(module, {}), (key, module.dtype, module.device)
    if key not in known:
        if len(known) >= _MOST_HELPERS:
            del known[next(iter(known))]
        with torch.inference_mode(False):  # a later call may want gradients
            known[key] = build()
    return known[key]


def rearranged(values: Tensor, *axes: int) -> Tensor:
    """Permute and copy, which unlike reshape does not make an export depend on the batch size."""
    return values.permute(axes).clone(memory_format=torch.contiguous_format)


def to_pairs(values: np.ndarray) -> np.ndarray:
    """Store a complex table as real, with its two parts on a last axis."""
    return np.stack([values.real, values.imag], axis=-1)
