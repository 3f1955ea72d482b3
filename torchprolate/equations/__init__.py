"""The wave equations. To add one, write a subclass of `Equation` and list it here."""

from typing import Any

from .acoustic import Acoustic
from .equation import Equation
from .scalar import Scalar
from .te import TransverseElectric

EQUATIONS: list[Equation] = [
    Scalar(),
    TransverseElectric(),
    Acoustic(),
]
DEFAULT_EQUATION = Scalar.name


def equation_named(name: Any) -> Equation:
    """Return the equation of this name, in any case of letters."""
    for equation in EQUATIONS:
        if isinstance(name, str) and name.strip().lower() == equation.name:
            return equation
    raise ValueError(
        f"the equation is {name!r}, but it must be one of {', '.join(equation_names())}. TM "
        "polarisation obeys the scalar one."
    )


def equation_names() -> list[str]:
    """Return the names that `equation_named` knows."""
    return [equation.name for equation in EQUATIONS]
