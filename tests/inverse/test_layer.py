import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.inverse import synthesis
from torchprolate.pixels import pixel_centres
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, born_far_field, cylinder_far_field


def double(*arguments, **keywords):
    return tp.LowRankInverse(*arguments, dtype=torch.float64, **keywords)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 2e-5)])
def test_spectral_gives_the_reference_projection(cylinders, rel, dtype, tolerance):
    layer = tp.LowRankInverse(16.0, cylinders.acquisition, dtype=dtype)
    assert layer.method == "spectral"
    assert not list(layer.parameters())
    assert rel(layer(cylinders.born).image, cylinders.projection) < tolerance


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 2e-5)])
@pytest.mark.parametrize(
    "angles",
    [
        (equispaced(67) + 0.3, equispaced(80) - np.pi),
        (-equispaced(70), np.random.default_rng(0).permutation(equispaced(65)) + 1),
    ],
)
def test_spectral_with_other_angles_and_units(cylinders, rel, angles, dtype, tolerance):
    acquisition = tp.Acquisition(*angles)
    layer = tp.LowRankInverse(16 / 80, acquisition, radius=80.0, dtype=dtype)
    scene = sum(
        Disc(80 * d.radius, d.contrast, (80 * d.centre.real, 80 * d.centre.imag))
        for d in cylinders.discs
    )
    assert (
        rel(layer(born_far_field(scene, 16 / 80, acquisition)).image, cylinders.projection)
        < tolerance
    )


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize(("wavenumber", "size"), [(6.0, 33), (6.0, 20), (6.0, 1), (0.05, 4)])
def test_synthesis_is_the_basis_at_pixel_centres(monkeypatch, rel, dense, wavenumber, size):
    monkeypatch.setattr(synthesis, "_MAX_DENSE_ENTRIES", 10**9 * dense)
    layer = double(wavenumber, 32, image_size=size)
    coefficients = torch.randn(3, len(layer.basis), dtype=torch.complex128)
    values = layer.basis.evaluate(np.stack(np.meshgrid(*2 * [pixel_centres(size)]), axis=-1))
    assert (
        rel(layer.synthesize(coefficients), np.einsum("yxj,bj->byx", values, coefficients)) < 1e-12
    )


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize(
    ("bandwidth", "cutoff", "size"), [(14.0, 0.1, 129), (32.0, 0.011, 96), (90.0, 0.1, 128)]
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 3e-6), (torch.float64, 1e-12)])
def test_upsampled_synthesis_and_its_adjoint(
    monkeypatch, rel, dense, bandwidth, cutoff, size, dtype, tolerance
):
    monkeypatch.setattr(synthesis, "_MAX_DENSE_ENTRIES", 10**9 * dense)
    basis = tp.ProlateBasis(bandwidth, cutoff)
    module, rows = synthesis.Synthesis(basis, size, dtype, None), [0, 9, size // 2, size - 20]
    assert module.upsampling.shape[1] < size
    x = pixel_centres(size)
    values = basis.evaluate(np.stack(np.meshgrid(x, x[rows]), axis=-1))
    coefficients = torch.randn(2, len(basis), dtype=dtype.to_complex())
    expected = np.einsum("yxj,bj->byx", values, coefficients)
    assert rel(module(coefficients)[:, rows], expected) < tolerance
    assert rel(module(coefficients.real)[:, rows], expected.real) < tolerance
    images = torch.zeros(2, size, size, dtype=coefficients.dtype)
    images[:, rows] = torch.randn_like(images[:, rows])
    expected = np.einsum("yxj,byx->bj", values, images[:, rows]) * (2 / size) ** 2
    assert rel(module.analyse(images), expected) < tolerance


def test_nearest_is_the_printed_algorithm(cylinders, rel):
    layer = double(16.0, cylinders.acquisition, method="nearest")
    rule = layer.basis.quadrature()
    nodes = rule.nodes.reshape(-1, 2) @ [1, 1j]
    points = (np.exp(1j * equispaced(72)) - np.exp(1j * equispaced(64))[:, None]).ravel() / 2
    distance = abs(nodes[:, None] - points)
    values = cylinders.born.numpy().ravel()[distance.argmin(axis=1)] / 16**2
    expected = (
        values * rule.weights.ravel() @ layer.basis.evaluate(rule.nodes).reshape(len(nodes), -1)
    )
    # Nodes on the x axis are equally near to two mirrored points, and either will do.
    tied = abs(nodes.imag) < 1e-12
    ours = cylinders.born.flatten()[layer._projection.entries.flatten()].numpy() / 16**2
    assert rel(ours[~tied], values[~tied]) < 1e-12
    expected += ((ours - values) * rule.weights.ravel())[tied] @ layer.basis.evaluate(
        rule.nodes
    ).reshape(len(nodes), -1)[tied]
    assert rel(layer.project(cylinders.born), expected / layer.basis.eigenvalues) < 1e-12
    assert rel(layer(cylinders.born).image, cylinders.projection) < 0.15


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("jitter", [0.3, 30])
@pytest.mark.slow_except("0.3", "30-0")
def test_least_squares_at_uneven_angles(cylinders, rel, seed, jitter):
    random = np.random.default_rng(seed)
    angles = (
        2 * np.pi * ((np.arange(n) + random.uniform(-jitter, jitter, n)) / n % 1) for n in (64, 72)
    )
    acquisition = tp.Acquisition(*angles)
    layer = tp.LowRankInverse(16.0, acquisition)
    assert layer.method == "least_squares"
    image = layer(born_far_field(sum(cylinders.discs), 16, acquisition)).image
    assert rel(image, cylinders.projection) < 0.05


@pytest.mark.parametrize(
    "acquisition",
    [
        tp.Acquisition(64, 72, mask=np.random.default_rng(0).random((64, 72)) > 0.1),
        tp.Acquisition(70, 72, receiver_radius=3.0, source_radius=2.0),
        tp.Acquisition(np.linspace(0, 2 * np.pi, 65), 72),
    ],
)
def test_data_that_determine_the_far_field_give_its_coefficients(cylinders, rel, acquisition):
    layer = tp.LowRankInverse(16.0, acquisition)
    assert layer.damping is None
    expected = double(16.0, cylinders.acquisition).project(cylinders.full)
    assert rel(layer.project(cylinder_far_field(cylinders.discs, 16, acquisition)), expected) < 1e-4


def test_damped_least_squares_in_the_near_field(cylinders, rel):
    acquisition = tp.Acquisition(60, 50, receiver_radius=1.5, source_radius=2.5)
    weak = [
        Disc(d.radius, 1e-5 * d.contrast, (d.centre.real, d.centre.imag)) for d in cylinders.discs
    ]
    image = double(16.0, acquisition, damping=1e-3)(cylinder_far_field(weak, 16, acquisition)).image
    assert rel(1e5 * image, cylinders.projection) < 2e-3


def test_node_projection(cylinders, rel):
    layer = double(16.0, 64)
    rule = layer.basis.quadrature(40, 100)
    values = sum(cylinders.discs).fourier(*np.moveaxis(32 * rule.nodes, -1, 0))
    coefficients = tp.NodeProjection(layer.basis, rule, dtype=torch.float64)(values)
    assert rel(layer.synthesize(coefficients), cylinders.projection) < 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_lipschitz_bound(seed):
    random = np.random.default_rng(seed)
    basis = tp.ProlateBasis(random.uniform(5, 40), random.uniform(0.01, 0.9))
    rule, eta = basis.quadrature(), basis.cutoff * abs(basis.eigenvalues[0])
    modes, truth = basis.evaluate(rule.nodes), random.normal(size=(len(basis), 2)) @ [1, 1j]
    project = tp.NodeProjection(basis, dtype=torch.float64)
    worst = modes[..., abs(basis.eigenvalues).argmin()]
    for noise in (random.normal(size=(*rule.weights.shape, 2)) @ [1, 1j], worst):
        delta = np.sqrt((abs(noise) ** 2 * rule.weights).sum())
        found = project(modes @ (basis.eigenvalues * truth) + noise).numpy()
        assert np.linalg.norm(found - truth) <= delta / eta


@pytest.mark.parametrize("count", [24, 25])
def test_fourier_interpolation(rel, count):
    scene = Disc(0.2, 1 + 0.3j, (0.2, -0.1))
    small = born_far_field(scene, 6.0, count)
    assert (
        rel(
            tp.fourier_interpolate(small, (50, 61)),
            born_far_field(scene, 6.0, tp.Acquisition(50, 61)),
        )
        < 1e-7
    )


@pytest.mark.parametrize("batch", [(), (1,), (2, 3), (2, 1, 2), (150,)])
def test_leading_axes(cylinders, rel, batch):
    layer = tp.LowRankInverse(16.0, cylinders.acquisition)
    scale = torch.randn(*batch, 1, 1, dtype=torch.complex128)
    coefficients, image = layer(scale * cylinders.born)
    assert coefficients.shape == (*batch, len(layer.basis))
    assert rel(image, scale * cylinders.projection) < 2e-5


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("batch", [6, 7, 250])
def test_batches_split_between_threads(cylinders, rel, monkeypatch, threads, batch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    scale = torch.randn(batch, 1, 1, dtype=torch.complex128)
    for limit in (0, 10**9):
        monkeypatch.setattr(synthesis, "_MAX_DENSE_ENTRIES", limit)
        layer = tp.LowRankInverse(16.0, cylinders.acquisition)
        assert rel(layer(scale * cylinders.born).image, scale * cylinders.projection) < 2e-5


@pytest.mark.slow
def test_tables_stay_small_at_k_75(rel):
    layer = tp.LowRankInverse(75.0, 200, image_size=256)
    assert sum(table.nbytes for table in layer.buffers()) < 200e6
    coefficients, image = layer(born_far_field(Disc(0.3, 1, (0.4, 0.2)), 75, 200))
    points = np.stack([pixel_centres(256), np.full(256, pixel_centres(256)[150])], axis=-1)
    assert rel(image[150], layer.basis.evaluate(points) @ coefficients.numpy()) < 1e-5
    assert image[150, 170].real == pytest.approx(1, abs=0.05)


def test_bad_data(cylinders):
    layer = tp.LowRankInverse(16.0, cylinders.acquisition)
    with pytest.raises(ValueError, match=r"\(72, 64\).*\(\.\.\., 64, 72\).*far_field\.mT"):
        layer(cylinders.born.T)
    with pytest.raises(ValueError, match="acquisition of these data"):
        layer(cylinders.born[0])
    with pytest.raises(TypeError, match="must be complex"):
        layer(cylinders.born.real)
    with pytest.raises(ValueError, match="expects"):
        layer.synthesize(torch.zeros(5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wavenumber": 0}, "wavenumber is 0"),
        ({"wavenumber": float("nan")}, "wavenumber is nan"),
        ({"wavenumber": 4e9}, "--frequency"),
        ({"radius": -1}, "radius is -1"),
        ({"cutoff": 1.5}, "cutoff is 1.5"),
        ({"image_size": 10**6}, "image_size"),
        ({"wavenumber": 200, "image_size": 2048}, "table entries"),
        ({"acquisition": 10**6}, "4096"),
        ({"method": "fast"}, "must be one of"),
        ({"dtype": torch.complex64}, "real type"),
        ({"method": "nearest", "damping": 0.1}, "no damping"),
        ({"acquisition": tp.Acquisition(40, 40, 0.5)}, "inside the imaging disk"),
        ({"acquisition": tp.Acquisition([0, 1, 2], 40), "method": "spectral"}, "least_squares"),
    ],
)
def test_bad_settings(change, message):
    with pytest.raises(ValueError, match=message):
        tp.LowRankInverse(**{"wavenumber": 5.0, "acquisition": 40} | change)


def test_too_few_directions():
    with pytest.warns(tp.ProlateWarning, match="needs 43 observation") as caught:
        tp.LowRankInverse(16.0, 20)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "angles", [equispaced(40), 0.3 - equispaced(30), np.roll(equispaced(32), 5)]
)
def test_folding_by_reciprocity_changes_nothing(rel, angles):
    # Noise obeys no reciprocity. A rounding error in one angle selects the plain transform.
    data = torch.randn(3, len(angles), len(angles), dtype=torch.complex128)
    folded, plain = (
        tp.LowRankInverse(5.0, tp.Acquisition(angles, angles + shift), dtype=torch.float64)
        for shift in (0, 1e-13)
    )
    assert (folded._projection._folded, plain._projection._folded) == (True, False)
    assert rel(folded.project(data), plain.project(data)) < 1e-10


@pytest.mark.parametrize("distance", [3.0, np.inf])
@pytest.mark.parametrize(("inverts", "bound"), [(False, 0.02), (True, 1e-3)])
def test_both_ways_for_large_problems_give_the_dense_solution(
    monkeypatch, rel, distance, inverts, bound
):
    angles = np.sort(np.random.default_rng(0).uniform(0, 6, (2, 20)))
    rig = tp.Acquisition(*angles, distance, mask=np.arange(400).reshape(20, 20) % 7 > 0)
    data = torch.randn(20, 20, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    dense = tp.LowRankInverse(3.0, rig, damping=0.1).project(data)
    monkeypatch.setattr("torchprolate.inverse.layer.is_small", lambda _: False)
    monkeypatch.setattr("torchprolate.inverse.normal_equations._CONVOLUTION_COST", 0)
    monkeypatch.setattr("torchprolate.inverse.layer.is_invertible", lambda *_: inverts)
    assert rel(tp.LowRankInverse(3.0, rig, damping=0.1).project(data), dense) < bound
