"""How the elements of an array differ from ideal lines at their stated places.

A pair whose path misses the scatterer, or any pair of a reference scan, records

    gains(k) · H₀(kd) · d^(-p) · the directivities of its two faces,

at the distance d. This fits each element's place, one width of the faces, and the exponent p of
the *spreading* out of the plane, which is 0 for tall elements and 1/2 for small ones.
benchmarks/ultrasound.py checks it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..acquisition import Acquisition, distinct_sensors, placed, with_faces
from ..findings import Finding, note
from ..pixels import spread_indices
from ..significance import Baseline, is_clearly_less
from .calibration import directivity, line_wave, path_lengths
from .self_calibration import clearances, self_calibrate, usable_paths

_WAVENUMBERS, _PAIRS_FOR_AN_ELEMENT = 8, 40  # that the fit takes, at most
_ROUNDS, _ITERATIONS = 5, 60  # of Gauss-Newton, and of conjugate gradients in each
_LEAST_ELEMENTS = 12  # fewer have too few pairs for all the unknowns
_EXACT = 1e-3  # a residual that no fault of the elements could be seen beside
_FAULTS = "places", "width", "spreading"


@dataclass(frozen=True)
class Elements:
    """The elements of an array. Lengths are those of the rig.

    Attributes:
        stated: Their rig, as the file has it.
        places: Of each element as x + iy, from the rig's centre. One may send and receive.
        numbers: Which element each receiver is, and which each source.
        moves: From those places to the true ones.
        width: Of their faces.
        spreading: p.
        are_alike: Whether their gains differ only by a factor that is the same at every frequency.
    """

    stated: Acquisition
    places: np.ndarray
    numbers: tuple[np.ndarray, np.ndarray]
    moves: np.ndarray
    width: float = 0.0
    spreading: float = 0.0
    are_alike: bool = False

    @classmethod
    def ideal(cls, rig: Acquisition) -> "Elements":
        """Return lines at the stated places."""
        places, numbers = distinct_sensors(rig)
        return cls(rig, places, numbers, np.zeros(len(places), complex))

    @cached_property
    def rig(self) -> Acquisition:
        """The rig with the true places and faces. A face lies along its element's row."""
        rig, true = self.stated, self.places + self.moves
        if self.moves.any():
            rig = placed(true[self.numbers[0]], true[self.numbers[1]], rig.mask)
            rig.centre = self.stated.centre or (0.0, 0.0)
        if not self.width:
            return rig
        nearest = np.argsort(abs(self.places - self.places[:, None]), axis=1)[:, 1:3]
        along = np.exp(1j * np.angle(np.diff(self.places[nearest], axis=1)[:, 0]))
        return with_faces(rig, *(self.width * along[side] for side in self.numbers))

    def spread(self, reach: float = np.inf) -> np.ndarray | float:
        """Return the factor of the spreading on each pair, for waves that come via the scatterer.

        Such a wave touches a disk of the radius `reach`. By default it is the direct wave.
        """
        if not self.spreading:
            return 1.0
        detours = 2 * (clearances(self.rig) - reach).clip(0)
        paths = np.hypot(path_lengths(self.rig), detours)
        return np.asarray(
            np.where(paths > 0, paths / path_lengths(self.rig).max(), 1) ** -self.spreading
        )

    def findings(self, name: str) -> list[Finding]:
        """Tell each value that was fitted. Lengths must be in metres."""
        found = []
        if self.moves.any():
            typical, most = np.sqrt(np.mean(abs(self.moves) ** 2)), abs(self.moves).max()
            found.append(
                note(
                    "element_places",
                    f"{name}: its elements stand {1e3 * typical:.2g} mm from their stated places, "
                    f"and up to {1e3 * most:.2g} mm. The fitted places are used.",
                )
            )
        if self.width:
            message = f"{name}: its elements are {1e3 * self.width:.3g} mm wide, and modelled so."
            found.append(note("element_width", message))
        if self.spreading:
            message = (
                f"{name}: its waves also spread out of the plane, and fall by a further power "
                f"{self.spreading:.2f} of the distance. That is divided out."
            )
            found.append(note("element_spreading", message))
        return found


class _Linearised(NamedTuple):
    """The residual of the direct wave, and its derivatives. Real parts come before imaginary ones.

    Attributes:
        residual: Relative to the direct wave, so that its norm is the misfit.
        gains: By the corrections of the gains, which are always free.
        faults: By the unknowns of each kind of fault, in the `units` of that kind.
    """

    residual: np.ndarray
    gains: sparse.csr_matrix
    faults: dict[str, sparse.csr_matrix]
    units: dict[str, float]

    def solved(
        self, free: Sequence[str], undone: np.ndarray | float = 0.0
    ) -> tuple[float, dict[str, np.ndarray]]:
        """Return the misfit that the `free` faults leave, and their changes.

        `undone` is added to the residual first.
        """
        blocks = [self.faults[name] for name in free]
        matrix, right = sparse.hstack([*blocks, self.gains]).tocsr(), self.residual + undone
        scales = 1 / np.sqrt(np.maximum(np.asarray(matrix.power(2).sum(axis=0)).ravel(), 1e-30))
        change = scales * lsqr(matrix @ sparse.diags(scales), right, 0.02, 0, 0, 0, _ITERATIONS)[0]
        parts = np.split(change, np.cumsum([block.shape[1] for block in blocks]))
        changes = {name: part * self.units[name] for name, part in zip(free, parts, strict=False)}
        return float(np.linalg.norm(right - matrix @ change)), changes


def _linearised(
    elements: Elements, fields: np.ndarray, wavenumbers: np.ndarray, is_reference: bool
) -> _Linearised:
    rig, fields = elements.rig, fields / elements.spread()
    fit = self_calibrate(fields, wavenumbers, rig, is_reference, elements.are_alike)
    known = np.isfinite(fit.gains(0))
    rows, columns = np.nonzero((fit.clear > 0.5) & known)
    some = np.random.default_rng(0).permutation(len(rows))[
        : _PAIRS_FOR_AN_ELEMENT * len(elements.places)
    ]
    pairs = rows, columns = rows[some], columns[some]
    unit = 1 / wavenumbers.real.max()  # a length that turns the phase by a radian
    wider = replace(elements, width=np.hypot(elements.width, unit / 2)).rig
    beams, slopes, ratios = [], [], []
    for index, k in enumerate(wavenumbers):
        beams.append(directivity(k, rig, pairs))
        slopes.append(4 * (directivity(k, wider, pairs) - beams[-1]))
        ratios.append(fields[index][pairs] / (fit.gains(index) * line_wave(k, rig))[pairs])
    # A wavenumber with a weak pulse has more noise, and counts for less.
    weights = (
        np.sqrt(fit.clear[pairs]) / np.maximum(fit.residuals, np.median(fit.residuals))[:, None]
    )
    weights /= np.linalg.norm(weights * np.abs(beams))
    beam, count = weights * np.array(beams), len(elements.places)
    phases = (wavenumbers.real * unit)[:, None] * beam

    def block(
        values: np.ndarray, unknowns: np.ndarray | int = 0, width: int = 1
    ) -> sparse.csr_matrix:
        """Return the derivative by `width` unknowns, of which each entry depends on one."""
        places = np.tile(np.broadcast_to(unknowns, values.shape).ravel(), 2)
        entries = np.concatenate([values.real.ravel(), values.imag.ravel()])
        return sparse.csr_matrix(
            (entries, (np.arange(len(entries)), places)), (len(entries), width)
        )

    gains = [block(part * beam, np.arange(len(beam))[:, None], len(beam)) for part in (1, 1j)]
    gains += [
        block(part * values, side, number)
        for side, number in zip(pairs, rig.shape, strict=True)
        for values in ([beam] if elements.are_alike else [beam, phases])
        for part in (1, 1j)
    ]
    receivers, sources = (
        numbers[side] for numbers, side in zip(elements.numbers, pairs, strict=True)
    )
    paths = (elements.places + elements.moves)[receivers] - (elements.places + elements.moves)[
        sources
    ]
    by_place = [
        block(1j * phases * part, receivers, count) - block(1j * phases * part, sources, count)
        for part in ((paths / abs(paths)).real, (paths / abs(paths)).imag)
    ]
    faults = {
        "places": sparse.hstack(by_place).tocsr(),
        "width": block(weights * np.array(slopes)),  # by its square
        "spreading": block(-beam * np.log(abs(paths) / abs(paths).mean())),
    }
    residual = weights * np.array(ratios) - beam
    right = np.concatenate([residual.real.ravel(), residual.imag.ravel()])
    units = {"places": unit, "width": unit**2, "spreading": 1.0}
    return _Linearised(right, sparse.hstack(gains).tocsr(), faults, units)


def _unknowns(elements: Elements) -> dict[str, np.ndarray]:
    return {
        "places": np.concatenate([elements.moves.real, elements.moves.imag]),
        "width": np.array([elements.width**2]),
        "spreading": np.array([elements.spreading]),
    }


def _with_unknowns(elements: Elements, values: dict[str, np.ndarray]) -> Elements:
    along_x, along_y = np.split(values["places"], 2)
    return replace(
        elements,
        moves=along_x + 1j * along_y,
        width=float(np.sqrt(max(values["width"][0], 0))),
        spreading=float(np.clip(values["spreading"][0], 0, 1)),
    )


def fit_elements(
    fields: np.ndarray, wavenumbers: np.ndarray, rig: Acquisition, is_reference: bool
) -> Elements | None:
    """Fit the faults that clearly explain total fields ``(wavenumbers, receivers, sources)``.

    Return None if ideal elements do as well. A scan that `is_reference` has no scatterer.
    """
    if (
        rig.source_radius == np.inf
        or len((elements := Elements.ideal(rig)).places) < _LEAST_ELEMENTS
    ):
        return None
    some = spread_indices(len(wavenumbers), _WAVENUMBERS)
    data = fields[some], wavenumbers[some], is_reference
    if len(some) < 3 or usable_paths(data[0], rig).sum() < 8 * len(elements.places):
        return None
    linear = _linearised(elements, *data)
    ideal = linear.solved([])[0]
    if ideal < _EXACT or not Baseline(ideal).is_beaten_by(linear.solved(_FAULTS)[0]):
        return None
    found, misfit = _descended(elements, linear, data)
    if found.moves.any() and not is_reference:
        # Clear pairs hardly tell an element's own delay from a move along its normal.
        alike = replace(elements, are_alike=True)
        alike, its_misfit = _descended(alike, _linearised(alike, *data), data)
        found = found if is_clearly_less(misfit, its_misfit) else alike
    return found if any(values.any() for values in _unknowns(found).values()) else None


def _descended(
    elements: Elements, linear: _Linearised, data: tuple[np.ndarray, np.ndarray, bool]
) -> tuple[Elements, float]:
    """Take steps of Gauss-Newton from elements that are linearised. Return also the misfit."""
    free = list(_FAULTS)
    for remaining in reversed(range(_ROUNDS)):
        (misfit, changes), values = linear.solved(free), _unknowns(elements)
        if remaining == 1:  # the estimates have settled, so drop each fault that is not needed
            for name in _FAULTS:
                undone = linear.faults[name] @ values[name] / linear.units[name]
                others = [other for other in free if other != name]
                without, its_changes = linear.solved(others, undone)
                if not is_clearly_less(misfit, without):
                    free, changes, values[name] = others, its_changes, 0 * values[name]
                    linear = linear._replace(residual=linear.residual + undone)
        elements = _with_unknowns(
            elements, {name: values[name] + changes.get(name, 0) for name in values}
        )
        linear = _linearised(elements, *data) if remaining else linear
    return elements, misfit
