"""Wrong pictures that fit their data, and right ones that do not."""

import re

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.measurement.record import Origin
from torchprolate.run.methods import planning
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.search.grid import Disk

NEAR = {
    "near-no-radius": (
        2.1,
        [Disc(0.25, 0.5, (0.5, 0.5)), Disc(0.25, 0.5, (-0.4, 0.55)), Disc(0.4, 0.5, (0, -0.4))],
    ),
    "near-no-radius-conjugate": (
        2.5,
        [Disc(0.25, 0.15, (0.35, 0.3)), Disc(0.35, 0.15, (-0.3, -0.2))],
    ),
}


def advised(name, warning):
    return float(re.search(rf"\b{name}=(\d+(\.\d+)?)", warning)[1])


@pytest.mark.parametrize("name", NEAR)
@pytest.mark.slow_except("conjuga")
def test_a_missing_radius_is_named_and_its_advice_is_right(inputs, told, error, name):
    path, (distance, discs) = inputs / "verdict" / f"{name}.npz", NEAR[name]
    result, (first, *others) = told(path, auto=True)
    assert not result.trusted
    assert not any("conjugate=" in one for one in (first, *others))
    assert advised("receiver_radius", first) == pytest.approx(distance, abs=0.02)
    result = tp.reconstruct(path, auto=True, receiver_radius=advised("receiver_radius", first))
    assert result.trusted
    assert error(result, 9, *discs) < 0.1


@pytest.mark.parametrize(
    ("name", "words"), [("clipped", []), ("clipped-bad-source", ["source 3 "])]
)
@pytest.mark.slow_except("bad-source")
def test_a_guessed_disk_is_enlarged_and_a_faulty_source_left_out(inputs, told, error, name, words):
    result, said = told(inputs / "verdict" / f"{name}.npz", auto=True)
    assert result.trusted
    assert error(result, 100, Disc(0.03, 1, (0, 0.04))) < 0.08
    assert all(word in one for word, one in zip(words, said, strict=True))


@pytest.mark.parametrize("is_guessed", [True, False])
def test_contrast_at_the_rim_is_doubted_only_if_the_radius_is_a_guess(
    told, monkeypatch, is_guessed
):
    monkeypatch.setattr(planning, "choose_disk", lambda *_: Disk(1.0, 1.0, 32, is_guessed))
    monkeypatch.setattr(planning, "wider_disk", lambda *_, **__: None)
    data = cylinder_far_field([Disc(0.4, 0.3, (0.59, 0))], 4.0, 20)
    result, _ = told(tp.Measurement(data, 4.0, tp.Acquisition(20, 20)), auto=True)
    assert [finding.code for finding in result.findings] == ["outside_disk"] * is_guessed


def test_a_given_disk_is_kept_and_doubted(inputs, told):
    result, (first, *_) = told(inputs / "verdict" / "clipped.npz", auto=True, radius=0.06)
    assert not result.trusted
    assert result.x[-1] < 0.06
    assert advised("radius", first) > 0.07


@pytest.mark.slow
def test_a_real_rig_is_trusted_with_no_reciprocal_pairs(inputs, error):
    result = tp.reconstruct(inputs / "verdict" / "wobble.npz", auto=True)
    assert result.trusted
    assert (
        error(result, 150, Disc(0.016, 1.8, (0.035, 0.02)), Disc(0.016, 1.8, (-0.04, -0.015)))
        < 0.25
    )


@pytest.mark.parametrize(
    ("name", "radius", "reach"), [("sino-wide", None, 1.16), ("sino-exceeds-disk", 4.7, 8)]
)
@pytest.mark.slow_except("sino-wide")
def test_a_linear_method_names_the_radius_that_is_needed(inputs, told, name, radius, reach):
    _, said = told(inputs / "verdict" / f"{name}.npz", rytov=True, radius=radius)
    assert reach < advised("radius", said[0]) < 1.25 * reach
    assert not any("smaller" in one for one in said)


def test_the_fixed_layer_warns_of_a_scatterer_that_leaves_its_disk(told):
    data = cylinder_far_field([Disc(0.4, 0.02, (1.1, 0))], 8, 48)
    _, (warning,) = told(tp.Measurement(data, 8, tp.Acquisition(48, 48)))
    assert 1.5 < advised("radius", warning) < 1.8


def test_a_loss_that_the_gain_can_hide_is_doubted(told):
    data = add_noise(cylinder_far_field([Disc(0.4, 0.45)], 5, 24), 0.12, "additive")
    scan = tp.Measurement(data, 5, tp.Acquisition(24, 24))
    _, (warning,) = told(scan, auto=True, fit_gain=True)
    assert "a lossy scatterer with another gain would fit as well" in warning


def test_the_fit_of_a_sinogram_finds_a_focus_that_its_reader_missed(told):
    angles, wavenumber, shift = np.arange(32) * np.pi / 16, 6.0, 0.3
    cosines = np.cos(angles[:, None] - angles)
    rig = tp.Acquisition(angles, angles, mask=cosines > 0.3)
    data = cylinder_far_field([Disc(0.5, 0.15, (0.2, 0))], wavenumber, rig)
    data *= torch.tensor(np.exp(-1j * wavenumber * shift * (1 - cosines)))
    scan = tp.Measurement(data, wavenumber, rig, origin=Origin(is_sinogram=True))
    result, _ = told(scan, auto=True, radius=0.9, size=32, lossless=True)
    (message,) = [finding.message for finding in result.findings if finding.code == "focus"]
    assert float(re.search(r"focus (\S+)", message)[1]) == pytest.approx(shift, abs=0.06)


def test_a_lossy_and_a_lossless_fit_with_other_gains_are_doubted(told):
    data = add_noise(cylinder_far_field([Disc(0.4, 0.55 + 0.2j)], 5, 24), 0.05, "additive")
    result, _ = told(tp.Measurement(data, 5, tp.Acquisition(24, 24)), auto=True, fit_gain=True)
    assert [finding.code for finding in result.findings] == ["gain_or_contrast"]


@pytest.mark.slow
def test_a_scan_that_leaves_the_disk_of_its_stack_is_doubted(told, monkeypatch):
    monkeypatch.setattr("torchprolate.run.disk._SAMPLED_SCANS", 1)  # the disk is the first's
    discs = Disc(0.3, 0.2), Disc(0.25, 0.2, (0.35, 0))
    data = torch.stack([cylinder_far_field([disc], 12.0, 32) for disc in discs])
    result, _ = told(tp.Measurement(data, 12.0, tp.Acquisition(32, 32)), auto=True)
    assert result.trusted.tolist() == [True, False]
    assert "reaches beyond" in result.doubts[1][0]
