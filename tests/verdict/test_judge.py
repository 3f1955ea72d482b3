"""Each check, on candidates that are made up."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.equations.acoustic import Acoustic
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.verdict import judge as judging
from torchprolate.verdict.candidate import Candidate, FitRecord, OtherFit
from torchprolate.verdict.judge import CHECKS, judge
from torchprolate.verdict.likeness import is_haloed
from torchprolate.verdict.limits import Agreement

K, RIG, DISC = 6.0, tp.Acquisition(40, 40), Disc(0.4, 0.5, (0.3, 0.1))
CLEAN = cylinder_far_field([DISC], K, RIG).numpy()
NOISY = add_noise(torch.tensor(CLEAN), 0.05, "additive").numpy()
PARTS = torch.stack([torch.tensor(DISC.image(32).real), torch.zeros(32, 32)])
CLOSE = Agreement(
    wavenumber=K, rig=RIG, radius=1.0, data=NOISY, predicted=CLEAN, misfit=0.05, noise=0.05
)
# Reciprocity's error may be as large as it likes: it is not white, and excuses nothing.
FAR = replace(CLOSE, predicted=0.7 * CLEAN, misfit=0.3, noise=0.3)


def fitted(agreements=(CLOSE,), parts=PARTS, fit=None, options=(), **changes):
    record = {"agreements": agreements, "parts": parts}
    candidate = Candidate(
        image=torch.complex(*parts),
        kr=K,
        method="auto",
        options=frozenset({"auto", *options}),
        misfit=agreements[0].misfit,
        fit=FitRecord(**record | (fit or {})),
    )
    return replace(candidate, **changes)


def volume(**changes):
    return Candidate(**{"image": torch.zeros(8, 8, 8) + 0j, "kr": K, "method": "auto"} | changes)


def codes(candidate):
    return [finding.code for finding in judge(candidate)]


FAULTS = {
    "check_unknowns": (fitted(equation=Acoustic()), "cannot be parted"),
    "check_sensors": (
        fitted(
            [replace(CLOSE, data=NOISY * np.where(np.arange(40) == 7, 3, 1)[:, None])],
            method="model",
        ),
        "receiver 7",
    ),
    "check_misfit": (fitted([FAR]), "misfit"),
    "check_strength": (
        Candidate(image=torch.complex(PARTS[0], PARTS[0]), kr=K, method="born"),
        "too strong",
    ),
    "check_ambiguity": (fitted(fit={"equals": [OtherFit(0.5 * PARTS, False)]}), "50% apart"),
    "check_opacity": (fitted(parts=-1.9 * PARTS), "opaque"),
    "check_coverage": (fitted(fit={"is_assessed": True, "rig_error": 0.4}), "expected to be 40%"),
    "check_gain": (fitted(fit={"hidden_loss": 0.01}, options=["fit_gain"]), "lossy"),
}


def test_sound_candidates_of_every_kind_draw_no_finding():
    network = fitted([replace(CLOSE, misfit=0.1)], method="model", fit={"is_assessed": True})
    for candidate in (fitted(), network, volume(misfit=0.1, noise=0.02, coverage=0.9)):
        assert judge(candidate) == ()


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_each_check_names_its_own_fault_alone(check):
    candidate, words = FAULTS[check.__name__]
    assert judge(candidate) == (check(candidate),)
    assert check(candidate).is_doubt
    assert words in check(candidate).message


def test_a_rig_that_hears_only_echoes_is_doubted_however_many_they_are():
    echoes = np.cos(RIG.observation[:, None] - RIG.incidence) < -0.95
    rig, data = tp.Acquisition(40, 40, mask=echoes), np.where(echoes, NOISY, np.nan)
    (finding,) = judge(fitted([replace(CLOSE, rig=rig, data=data)]))
    assert (finding.code, "thrown straight back" in finding.message) == ("poor_coverage", True)


def test_with_no_expected_error_the_unseen_frequencies_decide():
    arc = np.linspace(0, 0.5, 40)
    narrow = replace(CLOSE, wavenumber=60.0, rig=tp.Acquisition(arc, arc), has_phases=False)
    (finding,) = judge(fitted([narrow], kr=60.0))
    assert (finding.code, "of the low spatial" in finding.message) == ("poor_coverage", True)


def test_a_volume_is_judged_by_the_same_checks():
    assert codes(volume(misfit=0.3, noise=0.02, coverage=0.1)) == ["large_misfit", "poor_coverage"]
    assert codes(volume(misfit=0.1, noise=np.nan, coverage=np.nan)) == [
        "large_misfit",
        "poor_coverage",
    ]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_is_not_finite_is_never_trusted(value):
    for candidate in (fitted(misfit=value), volume(misfit=value), fitted(parts=value * PARTS)):
        assert codes(candidate) == ["not_finite"]
    assert codes(fitted(has_signal=False)) == ["no_signal"]


def test_a_check_that_cannot_run_does_not_pass(monkeypatch):
    def check_singular(candidate):
        np.linalg.inv(np.zeros((2, 2)))

    monkeypatch.setattr(judging, "CHECKS", [check_singular])
    (finding,) = judge(fitted())
    assert (finding.code, finding.is_doubt) == ("not_checked", True)


@pytest.mark.parametrize(
    ("candidate", "code", "remedy"),
    [
        (fitted([FAR], parts=0.3 * PARTS), "large_misfit", {"fit_gain": True}),
        (fitted([FAR], parts=3 * PARTS), "too_strong", {}),
        (fitted([FAR], options=["rytov"]), "large_misfit", {"rytov": False}),
        (
            fitted([FAR], options=["lossless"]),
            "large_misfit",
            {"lossless": False, "min_contrast": None},
        ),
        (fitted([FAR, FAR], parts=PARTS[[0, 0]] / 2), "large_misfit", {"conductivity": True}),
        (fitted([FAR], method="refine", fit={"poor_start": True}), "poor_start", {"start": None}),
    ],
)
def test_a_large_misfit_gets_one_cause(candidate, code, remedy):
    (finding,) = judge(candidate)
    assert (finding.code, finding.remedy) == (code, remedy)
    assert "; or" not in finding.message


def test_a_known_mistake_comes_first_and_is_cause_enough():
    mistake, repair = tp.Finding("mistake", "a"), tp.Finding("repair", "b", is_doubt=False)
    first, second, third = judge(fitted([FAR], known=(repair, mistake)))
    assert (first, second.remedy, third) == (mistake, {}, repair)


def test_the_allowance_depends_on_the_search_and_on_the_image():
    middling = [replace(CLOSE, misfit=0.12)]
    assert codes(fitted(middling, method="refine")) == []
    assert fitted([replace(CLOSE, misfit=0.1)], fit={"has_obstacle": True}).excess < 1
    assert fitted(middling).excess > 1
    nearly = [replace(CLOSE, misfit=0.06)]
    both_signs = 2 * (PARTS - PARTS.flip(-1).roll(-4, -1))
    assert fitted(nearly).excess < 1 < fitted(nearly, parts=both_signs).excess


def test_a_poor_calibration_excuses_only_so_much():
    middling, far = (
        replace(CLOSE, misfit=misfit, calibration_error=0.5) for misfit in (0.18, 0.25)
    )
    assert fitted([middling]).excess < 1 < fitted([far]).excess


def test_a_misfit_beyond_the_noise_adds_to_the_expected_error():
    assessed = {"is_assessed": True, "rig_error": 0.03}
    assert fitted(fit=assessed).expected_error == pytest.approx(0.03, rel=0.05)
    unexplained = fitted([replace(CLOSE, misfit=0.13)], fit=assessed)
    assert unexplained.expected_error == pytest.approx(np.hypot(0.03, 0.12), rel=0.05)


def test_a_halo_is_suspect_at_one_frequency_only():
    core = torch.tensor(Disc(0.15, 4.0).image(32).real - Disc(0.3, 0.3).image(32).real)
    parts = torch.stack([core, 0 * core])
    assert codes(fitted(parts=parts)) == ["too_strong"]
    assert codes(fitted([CLOSE, CLOSE], parts=parts)) == []


@pytest.mark.parametrize(
    ("contrast", "place", "is_halo"), [(2.0, 0.0, True), (2.0, 0.6, False), (4.0, 0.6, True)]
)
def test_a_negative_body_is_a_halo_around_a_strong_one_or_beside_a_stronger(
    contrast, place, is_halo
):
    scene = Disc(0.15, contrast) + Disc(0.3, -0.3, (place, 0))
    assert is_haloed(torch.tensor(scene.image(48).real)[None]) == is_halo


@pytest.mark.parametrize(("method", "doubts"), [("auto", ["too_strong"]), ("model", [])])
def test_a_high_peak_beside_a_negative_body_counts_unless_it_may_be_ringing(method, doubts):
    scene = Disc(0.3, 2.0) + Disc(0.08, 0.8) + Disc(0.2, -0.3, (0.7, 0))
    image = torch.tensor(scene.image(32).real)
    assert codes(fitted(parts=torch.stack([image, 0 * image]), method=method)) == doubts


@pytest.mark.parametrize(("contrast", "depth", "width"), [(3.0, 0.2, 0.04), (2.0, 0.25, 0.08)])
def test_the_ringing_beside_an_edge_is_no_halo(contrast, depth, width):
    scene = Disc(0.6 + width, -depth) + Disc(0.6, contrast + depth)
    image = torch.tensor(scene.image(48).real)
    assert image.min() < -0.15
    assert not is_haloed(image[None])


@pytest.mark.parametrize(("loss", "doubts"), [(0.0, []), (0.5, ["gain_or_contrast"])])
def test_a_fitted_gain_is_doubted_beside_a_clear_loss(loss, doubts):
    parts = torch.stack([2.8 * PARTS[0], loss * PARTS[0]])  # a phase of 3.4
    assert codes(fitted(parts=parts, options=["fit_gain"])) == doubts
