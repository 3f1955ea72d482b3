"""Fitting a stored model to the user's data: the layer that it gets, and what it cannot serve."""

import math

from .. import _arguments
from .._files import StrPath
from ..acquisition import Acquisition, same_geometry, scaled
from ..equations import equation_named
from ..findings import flag, note, report
from ..harmonics import needed_directions
from ..inverse.layer import LowRankInverse
from .weights import ModelRecord

_SAME_SIZE = 2e-3  # a kR that was typed with three or four digits is the model's
_SAME_LOSS = 0.02


def check_same_equation(name: StrPath, record: ModelRecord, equation: str | None) -> None:
    """Refuse weights that were trained for another equation."""
    if equation is not None and equation_named(equation).name != record.equation:
        raise ValueError(
            f"the equation is {equation}, but {name} was trained for the {record.equation} one. "
            f"Train a model with data.equation: {equation}, or leave the model out."
        )


def cutoff_for(name: StrPath, record: ModelRecord, cutoff: float | None) -> float:
    """Return the user's cutoff if the model can take it, and by default the model's own."""
    if cutoff is None or math.isclose(cutoff, record.cutoff, rel_tol=1e-6):
        return record.cutoff
    if record.cutoff_range is None:
        raise ValueError(
            f"cutoff is {cutoff:g}, but {name} was trained with the cutoff {record.cutoff:g}. "
            "Leave the cutoff out, or train a model for it."
        )
    return cutoff


def scale_for(
    name: StrPath, record: ModelRecord, wavenumber: complex | None, radius: float | None
) -> tuple[complex, float]:
    """Return the wavenumber and the radius. One that is missing follows from the model's kR."""
    if wavenumber is None:
        if record.serves_many_sizes:
            raise ValueError(
                f"{name} serves every kR from {_span(record.kr_range)}, so it cannot know yours. "
                f"Give {flag('wavenumber')}, and {flag('radius')} unless that is 1."
            )
        if radius is None:
            return complex(1, record.loss) * record.wavenumber, record.radius
        return complex(1, record.loss) * record.size / _arguments.positive("radius", radius), radius
    k = _arguments.wavenumber(wavenumber)
    if not math.isclose(k.imag / k.real, record.loss, rel_tol=_SAME_LOSS):
        raise ValueError(
            f"the wavenumber is {k:g}, but {name} was trained in a background with "
            f"Im k / Re k = {record.loss:.3g}. Train a model for yours, or leave the model out."
        )
    if record.kr_range is not None and radius is not None:
        return k, _arguments.positive("radius", radius)
    if record.serves_many_sizes:
        return k, 1.0
    fitting = record.size / k.real
    if radius is not None and not math.isclose(radius, fitting, rel_tol=_SAME_SIZE):
        raise ValueError(
            f"wavenumber × radius is {k.real * radius:.5g}, but {name} was trained at "
            f"kR = {record.size:.5g}. Leave the radius out to get {fitting:.5g}, or take the "
            "model general, which serves every kR."
        )
    return k, fitting


def default_acquisition(record: ModelRecord, wavenumber: complex, radius: float) -> Acquisition:
    """Return the first rig that the model was trained on, or else the complete far field."""
    if record.acquisitions:
        return scaled(record.acquisitions[0], radius / record.radius)
    directions = needed_directions(_arguments.size_parameter(wavenumber, radius)) + 1
    return Acquisition(directions, directions)


def is_within(value: float, limits: tuple[float, float]) -> bool:
    """Tell whether a kR or a cutoff lies in the range that a model was trained on."""
    return limits[0] * (1 - _SAME_SIZE) <= value <= limits[1] * (1 + _SAME_SIZE)


def _span(limits: tuple[float, float] | None) -> str:
    return " to ".join(f"{limit:.4g}" for limit in dict.fromkeys(limits or ()))


def warn_of_differences(
    name: StrPath, record: ModelRecord, layer: LowRankInverse, sampling: list[str]
) -> None:
    """Warn of whatever the model was not trained for. `sampling` has the layer's own warnings."""
    for quantity, value, limits in (
        ("kR", layer.basis.bandwidth / 2, record.kr_range),
        ("the cutoff", layer.cutoff, record.cutoff_range),
    ):
        if limits is not None and not is_within(value, limits):
            report(
                note(
                    "outside_training",
                    f"{quantity} is {value:.4g}, but {name} was trained on {_span(limits)}. Its "
                    "correction may be less accurate. Check the misfit, or fine-tune it.",
                )
            )
    trained = [scaled(rig, layer.radius / record.radius) for rig in record.acquisitions]
    known = any(same_geometry(rig, layer.acquisition) for rig in trained)
    # Without damping, every method but `nearest` gives the same coefficients from enough data.
    theirs, ours = (
        "nearest" if side.method == "nearest" else "exact" if side.damping is None else "damped"
        for side in (record, layer)
    )
    if theirs != ours and (known or "nearest" in (theirs, ours)):
        report(
            note(
                "other_projection",
                f"method is {layer.method!r}, but {name} was trained on {record.method!r}. "
                "Its correction will be less accurate; leave the method out.",
                method="auto",
            )
        )
    elif not known and (sampling or (theirs, ours) != ("exact", "exact")):
        rigs = ", ".join(map(str, trained)) or "complete far fields"
        report(
            note(
                "other_rig",
                f"the acquisition {layer.acquisition} differs from those {name} was trained on "
                f"({rigs}) by more than it can allow for. Check the misfit, or "
                f"train a model for your rig. {' '.join(sampling)}".rstrip(),
            )
        )
