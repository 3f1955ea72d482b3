"""Telling editors and type checkers that a function's keywords are the fields of a dataclass."""

from collections.abc import Callable
from typing import Any, Literal, ParamSpec, Protocol, TypeVar, overload

Keywords = ParamSpec("Keywords")
Returned = TypeVar("Returned", covariant=True)
Loaded = TypeVar("Loaded")


class FromSource(Protocol[Keywords, Returned]):
    def __call__(self, source: Any, *_: Keywords.args, **options: Keywords.kwargs) -> Returned: ...


class FromPath(Protocol[Keywords, Loaded]):
    @overload
    def __call__(
        self, path: Any, *, wavenumber: Literal["all"], **options: Any
    ) -> list[Loaded]: ...

    @overload
    def __call__(self, path: Any, *_: Keywords.args, **options: Keywords.kwargs) -> Loaded: ...


def reconstructs_with(
    options: Callable[Keywords, Any],
) -> Callable[[Callable[..., Loaded]], FromSource[Keywords, Loaded]]:
    """Return a decorator for ``function(source, **options)``, which changes only its type."""
    return lambda function: function


def loads_with(
    options: Callable[Keywords, Any], loaded: type[Loaded]
) -> Callable[[Callable[..., Any]], FromPath[Keywords, Loaded]]:
    """Do the same for ``function(path, **options)``, which returns one or a list of `loaded`."""
    return lambda function: function
