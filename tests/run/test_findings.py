"""Files whose pictures once were wrong or unexplained, and the remedies of their findings."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field

pytestmark = pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")


@pytest.fixture
def folder(inputs):
    return inputs / "verdict"


def codes(findings):
    return [finding.code for finding in findings]


def within(result, centre, radius):
    return abs(result.x + 1j * result.y[:, None] - centre) < radius


def test_a_wrapped_phase_is_doubted_from_rytovs_start_too(folder, error):
    result = tp.reconstruct(folder / "wrapped.npz", auto=True, rytov=True)
    assert bool(result.trusted) == (error(result, 6, Disc(0.52, 4.9, (0.1, -0.1))) < 0.3)


def test_a_misfit_of_nan_is_not_trusted(folder):
    result = tp.reconstruct(folder / "huge-scan.npz", model="general-k16")
    assert result.trusted.tolist() == [True, False]
    assert list(map(codes, result.findings)) == [[], ["not_finite"]]


@pytest.mark.slow
def test_each_scan_of_a_stack_gets_its_own_material(folder):
    stored = np.load(folder / "foam-then-metal.npz")
    np.savez("stack.npz", far_field=stored["far_field"], wavenumber=stored["wavenumber"])
    options = {"batch_size": 1, "start": np.zeros((8, 8))}  # the obstacle comes in a later batch
    result = tp.reconstruct("stack.npz", auto=True, **options)
    assert result.trusted.tolist() == [True, True]
    assert result.obstacle.amax(dim=(1, 2)).tolist() == [0, 1]
    assert result.image[0].real.max() > 0.2 > result.image[1].abs().max()
    foam, (unused,) = result.findings
    assert (foam, unused.code, "start=" in unused.message) == ((), "option_unused", True)


def test_a_start_that_holds_the_permittivity(folder, rel):
    start = folder / "letter-permittivity.npy"
    result = tp.reconstruct(folder / "letter.npz", refine=True, start=start, size=32)
    assert rel(result.image, np.load(start) - 1) < 0.2
    assert (codes(result.findings), bool(result.trusted)) == (["start_is_permittivity"], True)


def test_a_remedy_can_be_followed_and_can_switch_an_option_off(folder, error):
    path = folder / "negated.npz"
    remedy = tp.reconstruct(path, radius=0.4).findings[0].remedy
    result = tp.reconstruct(path, auto=True, **remedy)
    assert result.trusted
    assert error(result, 15.7, Disc(0.12, 0.2, (0.15, 0.1))) < 0.05
    assert tp.reconstruct(path, radius=0.4, conjugate=True).findings[0].remedy == {"negate": True}
    np.savez("sound.npz", far_field=cylinder_far_field([Disc(0.5, 0.5)], 4, 20), wavenumber=4)
    assert tp.reconstruct("sound.npz", conjugate=True).findings[0].remedy == {"conjugate": False}


@pytest.mark.slow
def test_a_wall_that_the_reference_scan_holds_too(folder):
    wall = folder / "wall-background.npy"
    result = tp.reconstruct(folder / "wall.npz", auto=True, radius=0.09, background=wall)
    assert result.image[within(result, 0.02 - 0.01j, 0.015)].real.mean() == pytest.approx(
        1, abs=0.15
    )
    assert result.image[~within(result, 0, 0.075)].real.max() > 1.5
    assert result.trusted


@pytest.mark.parametrize("name", ["wall", "half-space"])
def test_a_reference_that_is_not_empty_is_named(folder, name):
    result = tp.reconstruct(folder / f"{name}.npz", outline=True, radius=0.05)
    assert result.findings[0].code == "reference_not_empty"


def test_a_background_in_scattered_fields_and_its_refusals(rel):
    holder, rod = Disc(0.3, 1.5, (-0.5, 0)), Disc(0.25, 0.1, (0.4, 0.2))
    scan = tp.Measurement(cylinder_far_field([holder, rod], 5, 24), 5, tp.Acquisition(24, 24))
    known = holder.image(128)
    result = tp.reconstruct(replace(scan, background=known), refine=True, size=64)
    assert rel(result.image - torch.tensor(holder.image(64)), rod.image(64)) < 0.3
    for options, message in (
        ({"background": known[:5]}, r"background= has shape \(5, 128\)"),
        ({"background": known * np.nan}, "background= is not finite"),
        ({"background": known + 0.2}, "reaches outside"),
        ({"background": known, "refine": False}, "Add refine=True"),
        ({"background": known, "auto": True}, "Give its radius="),
        ({"background": known, "fit_gain": True}, "known scale"),
    ):
        with pytest.raises(ValueError, match=message):
            tp.reconstruct(scan, **{"refine": True} | options)


def test_mistakes_and_gaps_on_the_ball(folder):
    def peak(result):
        place = np.unravel_index(int(result.image.real.argmax()), result.image.shape)
        return [float(result.x[index]) for index in reversed(place)]

    path, blob = folder / "ball-source-positions.npz", pytest.approx([0.3, 0.1, -0.3], abs=0.07)
    (finding,) = tp.reconstruct(path, size=20).findings
    assert peak(tp.reconstruct(path, size=20, **finding.remedy)) == blob
    result = tp.reconstruct(folder / "ball-one-nan.npz", size=20)
    assert (peak(result), codes(result.findings)) == (blob, ["gaps"])
    first, *_ = tp.reconstruct(folder / "ball-one-plane.npz", radius=0.06, size=8).doubts
    assert "receivers all lie in one plane" in first


@pytest.mark.parametrize(
    ("name", "reading", "options"),
    [
        ("rigs/ring-total-and-incident.npz", {}, {"refine": True, "size": 24}),
        ("verdict/clipped-bad-source.npz", {}, {"auto": True}),
        ("verdict/half-space.npz", {"wavenumber": 73.355}, {"radius": 0.05}),
        ("files/far-zero-source.npz", {}, {"medium_index": 1.3}),
        ("files/sino-conjugate.npz", {}, {"rytov": True}),
        ("files/sino-dead-pixel.npz", {"conjugate": True}, {"rytov": True}),
        ("verdict/sino-wide.npz", {}, {"rytov": True}),
        ("waves/magnitudes.npz", {}, {"refine": True, "size": 24}),
    ],
)
@pytest.mark.slow_except("ring-total", "half-space")
def test_a_loaded_measurement_gives_what_its_file_gives(inputs, name, reading, options):
    from_file = tp.reconstruct(inputs / name, **reading, **options)
    loaded = pickle.loads(pickle.dumps(tp.load(inputs / name, **reading)))
    result = tp.reconstruct(loaded, **options)
    assert torch.equal(result.image, from_file.image)
    assert (result.findings, result.trusted, result.steps) == (
        from_file.findings,
        from_file.trusted,
        from_file.steps,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": -0.1}, "noise is -0.1"),
        ({"noise": np.nan}, "noise is nan"),
        ({"noise": "5%"}, "5% is 0.05"),
        ({"noise": [0.1, 0.2]}, "one number"),
        ({"wavenumber": 0}, "wavenumber is 0"),
        ({"data": torch.ones(4, 4)}, "must be complex"),
        ({"acquisition": tp.Acquisition(4, 5)}, r"\(\.\.\., 4, 5\)"),
        ({"equation": "elastic"}, "'elastic'"),
        ({"medium_index": -1}, "medium_index"),
        ({"background": np.zeros((8, 9))}, "background"),
    ],
)
def test_a_measurement_checks_its_fields(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(tp.Measurement(torch.ones(4, 4) + 0j, 1.0, tp.Acquisition(4, 4)), **changes)


@pytest.mark.parametrize(
    "options",
    [{"variable": 3}, {"receiver_radius": [1, 2]}, {"points": 2.0}, {"conjugate": "no"}],
    ids=str,
)
def test_a_bad_argument_is_not_blamed_on_the_file(inputs, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}= is"):
        tp.reconstruct(inputs / "forms" / "clean.npz", **options)


def test_an_internal_error_is_not_blamed_on_the_file(inputs, monkeypatch):
    monkeypatch.setattr("torchprolate.io.field_recording.find_wavenumbers", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tp.load(inputs / "forms" / "clean.npz")
