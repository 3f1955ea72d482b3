"""The priors. To add one with a formula, write a subclass of `FormulaPrior` and list it here."""

from .formula import FormulaPrior
from .variation import TotalVariation

PRIORS: list[type[FormulaPrior]] = [
    TotalVariation,
]


def formula_prior(name: object) -> type[FormulaPrior] | None:
    """Return the prior with a formula that `prior=` names, if it names one."""
    return next((prior for prior in PRIORS if isinstance(name, str) and prior.name == name), None)
