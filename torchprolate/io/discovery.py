"""Finding the data and named values among a file's variables, without guessing."""

import re
from functools import partial
from typing import Any

import numpy as np

from .._arguments import positive
from ..findings import flag, report
from .conventions import Conventions, overridden
from .formats.variables import EMPTY, GROUP, Variable, Variables, join_parts

NATIVE_VERSION = 3
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"))


def listing(variables: Variables) -> str:
    variables = {
        name: variable for name, variable in variables.items() if variable.problem != EMPTY
    }
    # Structs are listed by their members, and the largest arrays come first.
    inner = {n: v for n, v in variables.items() if v.problem != GROUP}
    variables = (
        dict(sorted(inner.items(), key=lambda item: -item[1].size)) if len(inner) > 12 else inner
    )
    names = [
        f"{n} {f'(which {v.problem})' if v.problem else v.shape}" for n, v in variables.items()
    ][:12]
    more = ", ..." if len(variables) > 12 else ""
    return ", ".join(names) + more if names else "no numeric variable"


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rsplit("/", 1)[-1]).lower()


def _distinct(variables: Variables) -> Variables:
    """Keep one name of each array, where links give it several."""
    first = {variable.identity or name: name for name, variable in reversed(variables.items())}
    return {name: variable for name, variable in variables.items() if name in first.values()}


def find(
    variables: Variables, native: str, chosen: str | None = None, option: str = ""
) -> str | None:
    """Return the variable that an option names, or else the one with the native name."""
    wanted = native if chosen is None else chosen
    exact = [name for name in (wanted, wanted.replace(".", "/").lstrip("/")) if name in variables]
    matches = {n: v for n, v in variables.items() if plain_name(n) == plain_name(wanted)}
    usable = list(_distinct({n: v for n, v in matches.items() if v.problem is None}))
    usable = [name for name in exact if name in usable][:1] or usable
    if len(usable) > 1:
        remedy = f"Choose one with {flag(option)}." if option else "Keep only one."
        raise ValueError(f"{' and '.join(usable)} could each be the {native}. {remedy}")
    for name, variable in () if usable else matches.items():
        # An empty variable is how MATLAB users leave a setting out, and a group may hold the parts.
        inside = any(other.startswith(f"{name}/") for other in variables)
        if chosen is not None or not (
            inside or (variable.problem == EMPTY and native != "far_field")
        ):
            raise ValueError(
                f"{name} {variable.problem}, so it cannot be used. Store a plain, full array."
            )
    if not usable and chosen is not None:
        raise ValueError(f"it has no variable {chosen!r}; it holds {listing(variables)}.")
    return usable[0] if usable else None


def check_version(variables: Variables) -> None:
    """Refuse a native file that this release may misread."""
    version = find(variables, "format_version")
    if version and real_vector(variables, version)[0] > NATIVE_VERSION:
        raise ValueError("it has a newer format_version. Upgrade torchprolate.")


def is_volume(variables: Variables) -> bool:
    """Tell whether a file has holograms or camera frames, or directions in three dimensions."""
    shapes = {plain_name(name): variable.shape for name, variable in variables.items()}
    if shapes.keys() & {"sinogram", "totalfield", "traces"}:
        return False
    directions = shapes.get("observation", ())
    has_fields = any(variable.is_complex for variable in variables.values())
    return (
        any(name.startswith(("holograms", "interferograms")) for name in shapes)
        or (len(shapes.get("intensities", ())) > 2 and not has_fields)
        or (directions[1:] == (3,) and directions[0] > 1)
    )


def find_text(variables: Variables, native: str) -> str | None:
    """Return the string with a native name."""
    texts = {
        variable.text for name, variable in variables.items() if plain_name(name) == native
    } - {None}
    if len(texts) > 1 or (not texts and find(variables, native)):
        raise ValueError(f"its {native} must be one string. Store it so, or remove it.")
    return texts.pop() if texts else None


def vector(variables: Variables, name: str) -> np.ndarray:
    """Read a scalar, row or column."""
    variable = variables[name]
    if variable.size != max(variable.shape, default=1) or not 0 < variable.size <= 10**7:
        raise ValueError(f"{name} has shape {variable.shape}, but it must be one row or column.")
    return variable.values().ravel()


def real_vector(variables: Variables, name: str) -> np.ndarray:
    """Read one of real numbers."""
    values = vector(variables, name)
    if np.isnan(values).any() or values.imag.any():
        raise ValueError(f"{name} holds NaN or complex values, but it must be real numbers.")
    return values.real.astype(float)


def find_positive(variables: Variables, native: str) -> float | None:
    """Return the positive number with a native name, if the file has one."""
    name = find(variables, native)
    return None if name is None else positive(name, vector(variables, name)[0].item())


def given_or_stored(variables: Variables, native: str, given: float | None) -> float | None:
    """Return an option's positive number, or else the file's of the same name."""
    stored = find_positive(variables, native)
    if given and stored and abs(given / stored - 1) > 1e-6:
        report(overridden(f"{native} {stored:g}", f"{given:g}"))
    return given or stored


def find_speed(variables: Variables, conventions: Conventions) -> complex | None:
    """Return the background's wave speed, from the option or else from the file."""
    single = {name: variable for name, variable in variables.items() if variable.size == 1}
    name, given = find(single, "wave_speed"), conventions.wave_speed  # a map of speeds is not it
    if name is None:
        return given
    stored = vector(variables, name)[0].item()
    Conventions(wave_speed=stored)  # which checks it
    if given is not None and abs(given / stored - 1) > 1e-6:
        report(overridden(f"wave_speed {stored:g}", f"{given:g}"))
    return given or stored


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
    first, other = variables[real], variables[imag]
    if first.shape != other.shape or first.is_complex or other.is_complex:
        raise ValueError(f"{real} and {imag} must be real, and of one shape, to be the two parts.")
    return Variable(first.shape, True, partial(_read_pair, first, other))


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


def find_named(variables: Variables, native: str, conventions: Conventions) -> Variable | None:
    """Return the complex array of a native name, whole or from a pair such as NAME_re, NAME_im."""
    if name := find(variables, native):
        return _complex(name, variables[name], conventions)
    names_of_parts = {
        n: v for n, v in variables.items() if plain_name(native) in re.sub(r"\W|_", "", n.lower())
    }
    pairs = _pairs(names_of_parts)
    return _joined(variables, *pairs[0]) if len(pairs) == 1 else None


def find_data(variables: Variables, conventions: Conventions) -> Variable:
    """Return the complex data: those that an option names, the far field, or the only ones."""
    chosen = conventions.variable
    if chosen and "," in chosen:
        real, imag = (find(variables, "data", n.strip(), "variable") for n in chosen.split(",", 1))
        return _joined(variables, str(real), str(imag))
    if name := find(variables, "far_field", chosen, "variable"):
        return _complex(name, variables[name], conventions)
    if data := find_named(variables, "far_field", conventions):
        return data
    if find(variables, "coefficients") and find(variables, "modes"):
        raise ValueError("it is a reconstruction, not a measurement. Give the data file.")
    groups = tuple(f"{name}/" for name in variables if plain_name(name) == "farfield")
    matrices = {
        name: variable
        for name, variable in _distinct(variables).items()
        if sum(n > 1 for n in variable.shape) > 1
        and not plain_name(name).endswith("points")
        and name.startswith(groups or "")
    }
    candidates = {f"{a},{b}": _joined(variables, a, b) for a, b in _pairs(matrices)}
    candidates = candidates | {key: v for key, v in matrices.items() if v.is_complex} or matrices
    if len(candidates) != 1:
        problem = "several variables could be the data" if candidates else "it has no data matrix"
        raise ValueError(
            f"{problem}: it holds {listing(candidates or variables)}. "
            f"Name one with {flag('variable')}, or call it far_field."
        )
    return _complex(*next(iter(candidates.items())), conventions)


def _complex(name: str, data: Variable, conventions: Conventions) -> Variable:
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
            f"{flag('parts')} alternate or halves. Magnitudes, in dB or not, lack the phase: store "
            "the complex field, or total_magnitude and incident_magnitude, in a linear unit, from "
            "sensors at a finite distance."
        )
    return data
