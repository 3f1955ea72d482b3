"""Arrays in memory give what their file gives, and so does the list that `load` makes of it."""

import numpy as np
import pytest
import scipy.io
import torch

import torchprolate as tp
from torchprolate.measurement.calibration import direct_wave
from torchprolate.scattering import Disc, cylinder_far_field

RING, DISC = tp.Acquisition(16, 16, 2.0, 2.0), Disc(0.4, 0.1, (0.2, 0))
WAVENUMBERS = [5.0, 0.2, 3.0]  # out of order, and one is too low to image
SWEEP = np.stack([cylinder_far_field([DISC], k, RING) for k in WAVENUMBERS])
ARRAYS = {"far_field": SWEEP, "wavenumber": WAVENUMBERS, "receiver_radius": 2, "source_radius": 2}


def as_tensors(path):
    arrays = (scipy.io.loadmat(path) if path.suffix == ".mat" else np.load(path)).items()
    return {name: torch.tensor(a) if np.asarray(a).dtype.kind in "fc" else a for name, a in arrays}


def assert_same(first, other):
    assert torch.equal(first.image, other.image)
    assert torch.equal(first.x, other.x)
    assert [one.code for one in first.findings] == [one.code for one in other.findings]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("traces/ultrasound-cut-short.mat", {}),
        ("verdict/sino-wide.npz", {"rytov": True, "radius": 1.3}),
        ("volumes/beams-negated.npz", {"rytov": True}),
    ],
)
@pytest.mark.slow_except("sino-wide", "beams-negated")
def test_a_mapping_gives_what_its_file_does(inputs, told, name, options):
    arrays, before = as_tensors(inputs / name), as_tensors(inputs / name)
    assert_same(told(arrays, **options)[0], told(inputs / name, **options)[0])
    np.testing.assert_equal(
        *({n: np.asarray(a) for n, a in one.items()} for one in (arrays, before))
    )


def test_references_points_and_turns_may_be_arrays(inputs, told):
    points = 2 * np.stack([np.cos(RING.observation), np.sin(RING.observation)], axis=1)
    rig = tp.Acquisition.from_points(points, 1.5 * points)
    incident = 3j * direct_wave(3.0, rig)[0]
    total = incident + 3j * cylinder_far_field([DISC], 3.0, rig).numpy()
    table = torch.tensor(np.vstack([points, 1.5 * points]))
    scan = tp.load({"total_field": total, "wavenumber": 3}, incident=incident, points=table)
    assert np.allclose(scan.data, (total - incident) / 3j, atol=1e-6)

    path, options = inputs / "verdict" / "sino-wide.npz", {"rytov": True, "radius": 1.3}
    turns = (arrays := dict(np.load(path))).pop("turns")
    assert_same(told(arrays, turns=turns.tolist(), **options)[0], told(path, **options)[0])


def test_masked_entries_are_not_measured():
    mask = np.eye(16, dtype=bool)
    scan = tp.load(ARRAYS | {"far_field": np.ma.array(SWEEP[0], mask=mask), "wavenumber": 5.0})
    assert np.array_equal(scan.acquisition.measured, ~mask)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"far_field": SWEEP[0]}, "the arrays: it has no wavenumber"),
        (ARRAYS | {"far_field": [[1j, 2j], [1j]]}, "rows of unequal length"),
        (ARRAYS | {"far_field": torch.tensor(SWEEP, requires_grad=True)}, "gradient"),
        ({0: SWEEP}, "must name its arrays"),
    ],
)
def test_bad_mappings(source, words):
    with pytest.raises(ValueError, match=words):
        tp.reconstruct(source)


def test_all_wavenumbers_ascend_and_exclude_one():
    sweep = tp.load(ARRAYS, wavenumber="all")
    assert [scan.wavenumber for scan in sweep] == sorted(WAVENUMBERS)
    assert np.array_equal(sweep[-1].data, SWEEP[0])
    with pytest.raises(ValueError, match="not both"):
        tp.load(ARRAYS, wavenumber="all", frequency=1e8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sweep", {"model": "unrolled", "passes": 1}),
        ("traces/ultrasound-cut-short.mat", {}),
        pytest.param("traces/late-trigger.npz", {"auto": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.slow_except("sweep")
def test_the_list_of_all_wavenumbers_gives_what_the_file_does(inputs, name, options):
    source = ARRAYS if name == "sweep" else inputs / name
    sweep = tp.load(source, wavenumber="all")
    assert_same(tp.reconstruct(sweep, **options), tp.reconstruct(source, **options))
