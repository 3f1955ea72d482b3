"""The expected error against the true one, and one verdict for every method and every stack."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, Rectangle, add_noise, cylinder_far_field
from torchprolate.unrolled.self_test import turned

pytestmark = pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
WAYS = [{"auto": True}, {"refine": True}, {"model": "general"}, {"model": "unrolled"}]
DISCS = [Disc(0.35, 0.4, (0.3, 0.2)), Disc(0.25, 0.25, (-0.4, -0.3))]


def scan_on(rig, noise=0.04):
    data = add_noise(cylinder_far_field(DISCS, 6.0, rig), noise, "additive", seed=0)
    return tp.Measurement(data, 6.0, rig)


def codes(findings):
    return [finding.code for finding in findings if finding.is_doubt]


def test_turning_is_anticlockwise_about_the_centre(rel):
    box = Rectangle(0.8, 0.3, 1.0, (0.3, 0))
    image = torch.tensor(box.image(96).real)[None, None]
    assert rel(turned(image, 1.0)[0, 0], box.turned(1.0).image(96).real) < 0.1


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.slow_except("auto", "unrolled", "general")
def test_a_narrow_arc_is_doubted_and_a_whole_ring_trusted(way, inputs, error):
    narrow = tp.reconstruct(inputs / "verdict" / "narrow-arc.npz", radius=1.0, size=32, **way)
    assert "poor_coverage" in codes(narrow.findings)
    assert "does not see" in " ".join(narrow.doubts)
    whole = tp.reconstruct(scan_on(tp.Acquisition(24, 24)), radius=1.0, size=48, **way)
    assert whole.trusted
    assert f"expected error {float(whole.expected_error):.1%}" in whole.steps
    truths = error(narrow, 8, Disc(0.45, 0.35, (-0.1, 0.2))), error(whole, 6, *DISCS)
    for result, truth in zip((narrow, whole), truths, strict=True):
        assert 0.5 < (float(result.expected_error) + 0.03) / (truth + 0.03) < 2


def test_a_fit_on_few_sources_knows_its_error_and_its_error_bar_holds(error):
    result = tp.reconstruct(scan_on(tp.Acquisition(24, 4)), auto=True, radius=1.0, output="a.npz")
    truth, stored = torch.tensor(sum(DISCS).image(len(result.x))), np.load("a.npz")
    holds = ((result.image - truth).abs() <= result.uncertainty)[truth != 0]
    assert 0.75 < holds.float().mean() < 0.99
    assert 0.5 < (stored["expected_error"] + 0.03) / (error(result, 6, *DISCS) + 0.03) < 2
    assert stored["uncertainty"].shape == stored["image"].shape


def test_with_no_misfit_and_for_large_objects_there_is_none(monkeypatch):
    scan = scan_on(tp.Acquisition(24, 8))
    assert tp.reconstruct(scan, model="general", no_misfit=True).expected_error is None
    monkeypatch.setattr("torchprolate.run.methods.planning.MAX_FITTED_KR", 1.0)
    large = tp.reconstruct(scan, refine=True, size=16)
    assert (large.expected_error, large.uncertainty) == (None, None)
    assert "estimated no error" in str(large)


@pytest.mark.parametrize(
    ("name", "model", "code"),
    [("lossy", "general", "opaque"), ("wrapped", "unrolled", "too_strong")],
)
def test_a_models_image_meets_the_checks_of_a_fit(inputs, name, model, code):
    assert code in codes(tp.reconstruct(inputs / "verdict" / f"{name}.npz", model=model).findings)


@pytest.mark.parametrize("way", [{}, {"model": "general"}, {"model": "unrolled"}], ids=str)
@pytest.mark.slow_except("general", "{}")
def test_a_verdict_depends_on_neither_the_neighbours_nor_the_batch(way):
    rig = tp.Acquisition(32, 32)
    strong, weak = (cylinder_far_field([Disc(0.5, q, (0.1, 0))], 10, rig) for q in (2.2, 0.02))
    stack = torch.stack([add_noise(weak, 0.55, "additive", seed=0), strong, weak, 0.9 * strong])

    def verdicts(scans, **options):
        result = tp.reconstruct(
            tp.Measurement(scans, 10, rig), radius=1.0, size=32, **way, **options
        )
        return [codes(findings) for findings in result.findings]

    together = verdicts(stack)
    assert [bool(doubts) for doubts in together[1:]] == [True, False, True]
    assert verdicts(stack, batch_size=1) == together
    assert verdicts(stack[[2, 1, 0, 3]]) == [together[j] for j in (2, 1, 0, 3)]


def test_a_scan_with_gaps_of_its_own_is_tested_on_what_it_has():
    whole = scan_on(tp.Acquisition(24, 24))
    stack = whole.data.repeat(3, 1, 1)
    stack[2, :, 13:] = np.nan
    result = tp.reconstruct(replace(whole, data=stack), refine=True, radius=1.0, size=16)
    assert result.expected_error[2] > 1.2 * result.expected_error[0]


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_faulty_source_costs_only_its_own_scan_the_trust(told, spoilt):
    rig = tp.Acquisition(20, 20)
    data = cylinder_far_field([Disc(0.4, 0.5, (0.2, 0.1))], 4.0, rig).repeat(2, 1, 1)
    data[spoilt, :, 3] *= -1
    result, _ = told(tp.Measurement(data, 4.0, rig), model="unrolled", radius=1.0)
    assert result.trusted.tolist() == [place != spoilt for place in range(2)]
    assert result.findings[spoilt][0].code == "faulty_sensor"


def test_a_misfit_is_not_blamed_on_too_few_measurements():
    scan = scan_on(tp.Acquisition(24, 10, 3.0, 3.0))
    negated = tp.reconstruct(replace(scan, data=-scan.data), auto=True, radius=1.0, size=16)
    assert "large_misfit" in codes(negated.findings)
    assert "poor_coverage" not in codes(negated.findings)
