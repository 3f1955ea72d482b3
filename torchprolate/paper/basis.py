"""Figures of the basis and its quadrature."""

import numpy as np

from ..acquisition import Acquisition
from ..inverse.nearest import data_points, nearest_entries
from ..plotting import panels
from ..prolate.basis import MIN_CUTOFF, ProlateBasis
from .common import Experiment


def quadrature_nodes() -> Experiment:
    """Exact and mock quadrature nodes."""
    basis, acquisition = ProlateBasis(30, 0.9), Acquisition(100, 100)
    rule, points = basis.quadrature(), data_points(acquisition)
    exact = rule.nodes.reshape(-1, 2)
    entries = nearest_entries(acquisition, exact)
    figure, axes = panels(1, 3, "Quadrature nodes at c = 30, cutoff 0.9")
    clouds = {
        f"exact, T = {len(rule.radii)}, M = {len(rule.angles)}": exact,
        "100 × 100 data points": points,
        "mock nodes": points[entries],
    }
    for panel, (title, cloud) in zip(axes.flat, clouds.items(), strict=True):
        panel.plot(*cloud.T, ".", markersize=1.5)
        panel.set(title=title, aspect="equal", xlabel="p₁", ylabel="p₂")
    values = basis.evaluate(exact)
    gram = values.T * rule.weights.ravel() @ values
    return figure, {
        "T": len(rule.radii),
        "M": len(rule.angles),
        "modes": len(basis),
        "gram_error": abs(gram - np.eye(len(basis))).max(),
        "largest_shift": np.linalg.norm(points[entries] - exact, axis=1).max(),
        "share_of_data_read": len(set(entries)) / len(points),
    }


def eigenvalues() -> Experiment:
    """Decay of the eigenvalues at c = 30 and 90."""
    figure, axes = panels(1, 2, "Prolate eigenvalues")
    figure.set_size_inches(10, 4)
    numbers: dict[str, dict[int, list[float]]] = {}
    for panel, bandwidth in zip(axes.flat, (30, 90), strict=True):
        basis = ProlateBasis(bandwidth, MIN_CUTOFF)
        m, _, kind = basis.modes.T
        curves = {
            order: abs(basis.eigenvalues[(m == order) & (kind == 1)]).tolist()
            for order in range(0, 36, 5)
        }
        for order, curve in curves.items():
            panel.semilogy(curve, ".-", label=f"m = {order}")
        panel.set(title=f"c = {bandwidth}", xlabel="n", ylabel="|α(m, n)|")
        numbers[f"bandwidth_{bandwidth}"] = curves
    figure.legend(handles=axes[0, 0].lines, loc="outside right center")
    return figure, numbers
