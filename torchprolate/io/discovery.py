"""Finding the data, the wavenumber and the angles among a file's variables, without guessing."""

import re
from functools import partial
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from .. import _checks
from ..acquisition import wrap
from ..prolate.quadrature import equispaced
from .conventions import Conventions, flag
from .variables import Variable, Variables, join_parts

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


def _listing(variables: Variables) -> str:
    names = [f"{name} {value.shape}" for name, value in list(variables.items())[:12]]
    return ", ".join(names) + ", ..." * (len(variables) > 12) if names else "no numeric variable"


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rsplit("/", 1)[-1]).lower()


def find(
    variables: Variables, native: str, chosen: str | None = None, option: str = ""
) -> str | None:
    """Return the variable that an option names, or else the one with the native name."""
    wanted = native if chosen is None else chosen
    for exact in (wanted, wanted.replace(".", "/").lstrip("/")):
        if exact in variables:
            return exact
    matches = [name for name in variables if _key(name) == _key(wanted)]
    if len(matches) > 1:
        remedy = f"Choose one with {flag(option)}." if option else "Keep only one."
        raise ValueError(f"{' and '.join(matches)} could each be the {native}. {remedy}")
    if not matches and chosen is not None:
        raise ValueError(f"it has no variable {chosen!r}; it holds {_listing(variables)}.")
    return matches[0] if matches else None


def real_vector(variables: Variables, name: str) -> np.ndarray:
    """Read a scalar, row or column of real numbers."""
    variable = variables[name]
    if variable.size != max(variable.shape, default=1) or not 0 < variable.size <= 10**7:
        raise ValueError(f"{name} has shape {variable.shape}, but it must be one row or column.")
    values = variable.values().ravel()
    if np.isnan(values).any() or values.imag.any():
        raise ValueError(f"{name} holds NaN or complex values, but it must be real numbers.")
    return values.real.astype(float)


def _read_pair(real: Variable, imag: Variable, index: tuple[Any, ...]) -> np.ndarray:
    return join_parts(real.read(index), imag.read(index))


def _read_last_axis(source: Variable, index: tuple[Any, ...]) -> np.ndarray:
    values = source.read((*index, slice(None)))
    return join_parts(values[..., 0], values[..., 1])


def _read_columns(source: Variable, parts: str, index: tuple[Any, ...]) -> np.ndarray:
    values = source.read((*index[:-1], slice(None)))
    pair = (
        np.split(values, 2, axis=-1) if parts == "halves" else (values[..., ::2], values[..., 1::2])
    )
    return join_parts(*pair)[..., index[-1]]


def _joined(variables: Variables, real: str, imag: str) -> Variable:
    one, other = variables[real], variables[imag]
    if one.shape != other.shape or one.is_complex or other.is_complex:
        raise ValueError(f"{real} and {imag} must be real, and of one shape, to be the two parts.")
    return Variable(one.shape, True, partial(_read_pair, one, other))


def _pairs(matrices: Variables) -> list[tuple[str, str]]:
    """Find names like F_re and F_im, or real and imag."""
    lowered = {name.lower(): name for name, value in matrices.items() if not value.is_complex}
    found = {
        (name, lowered[partner])
        for low, name in lowered.items()
        for real, imag in _PARTS
        for partner in (re.sub(f"{real}$", imag, low), re.sub(f"(^|/){real}", rf"\1{imag}", low))
        if partner != low and partner in lowered
    }
    return sorted(found)


def find_data(variables: Variables, conventions: Conventions) -> Variable:
    """Return the complex data."""
    chosen = conventions.variable
    if chosen and "," in chosen:
        real, imag = (find(variables, "data", n.strip(), "variable") for n in chosen.split(",", 1))
        return _joined(variables, str(real), str(imag))
    matrices = {name: v for name, v in variables.items() if sum(n > 1 for n in v.shape) > 1}
    name = find(variables, "far_field", chosen, "variable")
    if name is None:
        if find(variables, "coefficients") and find(variables, "modes"):
            raise ValueError("it is a reconstruction, not a measurement. Give the data file.")
        candidates = {f"{a},{b}": _joined(variables, a, b) for a, b in _pairs(matrices)}
        native = {
            key: v
            for key, v in candidates.items()
            if "farfield" in re.sub(r"\W|_", "", key.lower())
        }
        candidates |= {key: v for key, v in matrices.items() if v.is_complex}
        candidates = native or candidates or matrices
        if len(candidates) != 1:
            problem = (
                "several variables could be the data" if candidates else "it has no data matrix"
            )
            raise ValueError(
                f"{problem}: it holds {_listing(candidates or variables)}. "
                f"Name one with {flag('variable')}, or call it far_field."
            )
        ((name, data),) = candidates.items()
    else:
        data = variables[name]
    if len(data.shape) < 2 or data.size == 0:
        raise ValueError(
            f"{name} has shape {data.shape}, but must be (..., observation, incidence)."
        )
    if not (data.is_complex or conventions.scans_last) and data.shape[2:][-1:] == (2,):
        return Variable(data.shape[:-1], True, partial(_read_last_axis, data))
    if conventions.parts is not None:
        if (
            conventions.parts not in ("alternate", "halves")
            or data.is_complex
            or data.shape[-1] % 2
        ):
            raise ValueError(
                f"{flag('parts')} must be 'alternate' or 'halves', and needs a real matrix with an "
                "even number of columns."
            )
        shape = (*data.shape[:-1], data.shape[-1] // 2)
        return Variable(shape, True, partial(_read_columns, data, conventions.parts))
    if not data.is_complex:
        raise ValueError(
            f"the data {data.shape} are real, but the method needs complex values. For parts "
            f"stored apart, give {flag('variable')} REAL,IMAG, or "
            f"{flag('parts')} alternate or halves."
        )
    return data


def find_wavenumbers(variables: Variables, conventions: Conventions) -> np.ndarray:
    """Return the file's wavenumbers, which may be none if an option gives one."""
    name = find(variables, "wavenumber", conventions.wavenumber_variable, "wavenumber_variable")
    if name is not None:
        return real_vector(variables, name)
    if conventions.requested_wavenumber() is None:
        scalars = [f"{n} = {v.values().item():g}" for n, v in variables.items() if v.size == 1]
        found = f" It holds {', '.join(scalars[:8])}; {flag('wavenumber_variable')} names one."
        raise ValueError(
            f"it has no wavenumber. Give {flag('wavenumber')} or {flag('frequency')}."
            + found * bool(scalars)
        )
    return np.empty(0)


def find_angles(
    variables: Variables, conventions: Conventions, shape: tuple[int, ...]
) -> list[np.ndarray | None]:
    """Return the observation and incidence angles in radians, or None where the file has none."""
    found: list[np.ndarray | None] = []
    options = "observation_variable", "incidence_variable"
    chosen = [getattr(conventions, option) for option in options]
    names = [
        None if given == "none" else find(variables, option.split("_")[0], given, option)
        for option, given in zip(options, chosen, strict=True)
    ]
    for option, given, name, count in zip(options, chosen, names, shape, strict=True):
        found.append(conventions.radians(name, real_vector(variables, name)) if name else None)
        if name is None and given is None:
            for other, value in variables.items():
                vector = value.size == count == max(value.shape, default=0) and not value.is_complex
                if (
                    vector
                    and other not in names
                    and _might_be_angles(other, value.values().ravel())
                ):
                    raise ValueError(
                        f"{other} has {count} values and may hold the {option.split('_')[0]} "
                        f"angles. Give {flag(option)} {other}, or 'none' for equispaced "
                        "angles from 0."
                    )
    return found


def _might_be_angles(name: str, values: np.ndarray) -> bool:
    """Tell whether ignoring this vector could change the result."""
    if _key(name) in ("wavenumber", "x", "y") or not 2.5 < np.ptp(values.astype(float)) <= 360.01:
        return False
    default = equispaced(len(values))
    return all(abs(wrap(v - default)).max() > 1e-3 for v in (values, np.deg2rad(values)))


def find_distance(variables: Variables, conventions: Conventions, name: str) -> float:
    """Return a sensor radius from the options or the file; infinity if neither has it."""
    if (given := getattr(conventions, name)) is not None:
        return float(given)
    if (stored := find(variables, name)) is None:
        return np.inf
    values = real_vector(variables, stored)
    if (values != values[0]).any():
        raise ValueError(f"{stored} has several values, but the sensors must lie on one circle.")
    return float(values[0])


def choose_wavenumber(
    stored: np.ndarray, requested: float | None, preferred: float | None
) -> int | None:
    """Return which of several stored wavenumbers to read, or None if there is only one."""
    if len(np.unique(stored)) <= 1:
        if requested is not None and stored.size and abs(stored[0] / requested - 1) > 1e-4:
            _checks.warn(f"the file's wavenumber {stored[0]:g} is overridden by {requested:g}.")
        return None
    wanted = requested or preferred
    if wanted is not None and abs(stored / wanted - 1).min() < 2e-3:
        return int(abs(stored - wanted).argmin())
    listed = ", ".join(f"{k:.5g}" for k in stored[:20])
    hertz = ", ".join(f"{k * speed_of_light / (2e9 * np.pi):.4g}e9" for k in stored[:20])
    raise ValueError(
        f"it holds {len(stored)} frequencies{', but not the one asked for' * bool(requested)}. "
        f"Choose with {flag('frequency')} from {hertz} Hz at the speed of light, or with "
        f"--wavenumber from {listed}."
    )
