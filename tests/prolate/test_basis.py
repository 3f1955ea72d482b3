import numpy as np
import pytest
from scipy.special import jv

import torchprolate as tp
from torchprolate.prolate.quadrature import radial_rule


@pytest.mark.parametrize("bandwidth", [8, 30, 90, 150])
def test_eigenvalues_match_nystrom(reference, bandwidth):
    table = np.loadtxt(reference / "eigenvalues.csv", delimiter=",", skiprows=1)
    basis = tp.ProlateBasis(bandwidth, 1e-3)
    found = {(m, n): abs(a) for (m, n, _), a in zip(basis.modes, basis.eigenvalues, strict=True)}
    for _, m, n, expected in table[table[:, 0] == bandwidth]:
        assert abs(found[m, n] - expected) < 1e-9


@pytest.mark.parametrize("bandwidth", [0.5, 30, 200])
@pytest.mark.slow_except("30", "0.5")
def test_radial_functions_are_orthonormal_eigenfunctions_with_a_positive_first_lobe(bandwidth):
    basis = tp.ProlateBasis(bandwidth, 1e-3)
    radii, weights = radial_rule(int(bandwidth) + 60)
    highest = basis.modes[-1, 0]
    for m in np.unique(np.linspace(0, highest, 7).astype(int)):
        values = basis.radial(m, radii)
        assert abs(values * weights @ values.T - np.eye(len(values))).max() < 1e-10
        transform = (
            2 * np.pi * 1j**m * (values * weights) @ jv(m, bandwidth * np.outer(radii, radii))
        )
        alpha = basis.eigenvalues[(basis.modes[:, 0] == m) & (basis.modes[:, 2] == 1)]
        assert abs(transform - alpha[:, None] * values).max() < 1e-10
        assert all(row[abs(row) > 1e-6][0] > 0 for row in values)


def test_eigen_relation_in_the_plane():
    basis = tp.ProlateBasis(12.0, 0.01)
    rule = basis.quadrature(40, 90)
    nodes, points = rule.nodes.reshape(-1, 2), np.array([[0.3, -0.5], [0, 0], [-0.6, 0.8]])
    transform = np.exp(12j * points @ nodes.T) * rule.weights.ravel() @ basis.evaluate(nodes)
    assert abs(transform - basis.eigenvalues * basis.evaluate(points)).max() < 1e-10


def test_eigenvalues_sum_to_the_hilbert_schmidt_norm():
    assert (abs(tp.ProlateBasis(40.0, 1e-8).eigenvalues) ** 2).sum() == pytest.approx(
        np.pi**2, 1e-12
    )


def test_default_quadrature_is_the_one_in_the_papers_figure():
    basis = tp.ProlateBasis(30.0, 0.9)
    rule = basis.quadrature()
    assert (len(basis), *rule.weights.shape) == (199, 24, 47)
    values = basis.evaluate(rule.nodes).reshape(-1, 199)
    assert abs(values.T * rule.weights.ravel() @ values - np.eye(199)).max() < 1e-12


def test_chi_tends_to_zernikes():
    basis = tp.ProlateBasis(0.01, 1e-8)
    degree = basis.modes[:, 0] + 2 * basis.modes[:, 1]
    assert abs(basis.chi - degree * (degree + 2)).max() < 1e-4


def test_ranks_nest_and_ties_go_to_the_smaller_chi():
    assert tp.ProlateBasis(30.0, rank=3).modes.tolist() == [[0, 0, 1], [1, 0, 1], [1, 0, 2]]
    sets = [set(map(tuple, tp.ProlateBasis(30.0, rank=rank).modes)) for rank in (5, 71, 134, 192)]
    assert [len(one) for one in sets] == [5, 71, 134, 192]
    assert sets[0] < sets[1] < sets[2] < sets[3]
    assert (tp.ProlateBasis(30.0, rank=199).modes == tp.ProlateBasis(30.0, 0.9).modes).all()


def test_evaluate_keeps_leading_axes_and_is_zero_outside():
    basis = tp.ProlateBasis(8.0)
    assert basis.evaluate(np.zeros((3, 4, 2))).shape == (3, 4, len(basis))
    assert not basis.evaluate([0.9, 0.9]).any()


def test_paper_cutoff():
    assert [tp.paper_cutoff(), tp.paper_cutoff(0.2), tp.paper_cutoff(0.2, full_model=True)] == [
        0.1,
        0.2,
        0.9,
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bandwidth": -1}, "bandwidth is -1"),
        ({"bandwidth": 1e9}, "limit"),
        ({"bandwidth": 8, "cutoff": 1.0}, "below 1"),
        ({"bandwidth": 8, "cutoff": 0.1, "rank": 3}, "Drop one"),
        ({"bandwidth": 8, "rank": 0}, "rank is 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        tp.ProlateBasis(**arguments)
