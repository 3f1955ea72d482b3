"""Switching off rounded products, such as TF32, and putting the user's settings back exactly.

torch has two interfaces to that rounding. The older has one level for all float32 products. The
newer, from torch 2.9, has a tree of settings: one for all, one for each backend, and one for each
operation. A setting of ``"none"`` follows its parent, and reading it gives the parent's value.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import torch

_Setting = tuple[str, str]  # a backend and an operation
_ROOT = "generic", "all"
_PRODUCTS = ("cuda", "matmul"), ("mkldnn", "matmul")
_read: Any = getattr(torch._C, "_get_fp32_precision_getter", None)
_write: Any = getattr(torch._C, "_set_fp32_precision_setter", None)


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Switch off autocast, and any rounding of float32 products such as TF32."""
    autocast = (
        nullcontext() if device.type == "meta" else torch.autocast(device.type, enabled=False)
    )
    return _exact_products(autocast) if rounds_products() else autocast


def exact_products() -> AbstractContextManager[Any]:
    """Switch off that rounding alone."""
    return _exact_products(nullcontext()) if rounds_products() else nullcontext()


def rounds_products() -> bool:
    """Tell whether there is rounding to switch off. Traced code cannot change the setting."""
    return not torch.compiler.is_compiling() and _older_level() != "highest"


def _older_level() -> str | None:
    """Return the level of the older interface, or None if the newer one contradicts it."""
    with suppress(RuntimeError):
        return torch.get_float32_matmul_precision()
    return None


def _own_value(setting: _Setting) -> str:
    """Return what was written to a setting: ``"none"`` if it only follows its parent."""
    value = _read(*setting)
    if setting == _ROOT or value == "none":
        return str(value)
    parent = _ROOT if setting[1] == "all" else (setting[0], "all")
    of_parent, probe = _own_value(parent), "tf32" if value == "ieee" else "ieee"
    _write(*parent, probe)
    follows = _read(*setting) == probe
    _write(*parent, of_parent)
    return "none" if follows else str(value)


@contextmanager
def _exact_products(inner: AbstractContextManager[Any]) -> Iterator[None]:
    level, products = _older_level(), _PRODUCTS if _read else ()
    with ExitStack() as restore, inner:
        # The older interface overwrites these, so they are put back after it.
        for setting in products:
            restore.callback(partial(_write, *setting), _own_value(setting))
        if level is None:
            for setting in products:
                _write(*setting, "ieee")
        else:
            restore.callback(torch.set_float32_matmul_precision, level)
            torch.set_float32_matmul_precision("highest")
        yield
