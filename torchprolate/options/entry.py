"""What the table says of one option."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from .scopes import Data, Way


class Partly(NamedTuple):
    """Some methods take only some values of an option.

    Attributes:
        ways: Those methods.
        takes: Tells whether they take a value.
        values: The words for those values, in the manual.
        idle: Why another value has no effect there. With no reason, it is refused.
    """

    ways: Way
    takes: Callable[[Any], bool]
    values: str
    idle: str | None = None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An option. It is refused wherever it neither works nor is `idle`.

    Attributes:
        help: Its line in ``--help``.
        heading: That of the group of flags which begins with it.
        parsing: Further arguments for argparse.
        ways: The methods with which it works.
        data: The kinds of data with which it works.
        partly: Where only some of its values do.
        idle: Where it has no effect, each with the reason. A note then says so.
        idle_beside: The other options that leave it no effect, each with the reason.
        needs: It is refused without one of these other options.
        excludes: It is refused beside any of these.
        excludes_unless_auto: Likewise, unless ``auto`` can try both.
    """

    help: str
    heading: str | None = None
    parsing: Mapping[str, Any] = field(default_factory=dict)
    ways: Way = Way.ANY
    data: Data = Data.ANY
    partly: Sequence[Partly] = ()
    idle: Mapping[Way | Data, str] = field(default_factory=dict)
    idle_beside: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[str] = ()
    excludes: Sequence[str] = ()
    excludes_unless_auto: Sequence[str] = ()


def option(default: Any, text: str, **entry: Any) -> Any:
    """Return the field of a dataclass for an option, with the help `text` and its `Entry`."""
    return field(default=default, metadata={"entry": Entry(help=text, **entry)})


def entries(options: Any) -> dict[str, Entry]:
    """Return the entries of a dataclass of options, by their names."""
    return {one.name: one.metadata["entry"] for one in fields(options)}
