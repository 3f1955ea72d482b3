"""The search's rules, with made-up answers in place of each fit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.equations import equation_named
from torchprolate.equations.equation import Constraints
from torchprolate.fitting.models.obstacle import WithObstacle
from torchprolate.measurement.calibration import direct_wave
from torchprolate.measurement.record import Origin
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.search import assessment, edges
from torchprolate.search.bounds import released
from torchprolate.search.case import Case
from torchprolate.search.continuation import climb
from torchprolate.search.descents import Descent
from torchprolate.search.driver import explain
from torchprolate.search.engines.engine import Stage
from torchprolate.search.engines.gauss_newton import GAUSS_NEWTON
from torchprolate.search.engines.split_steps import SPLIT_STEPS
from torchprolate.search.finishing import finish
from torchprolate.search.grid import Disk, Grid
from torchprolate.search.multistart import Search, search
from torchprolate.search.plan import PHYSICAL, Plan, Regulariser
from torchprolate.search.rivals import focus
from torchprolate.search.rivals.calibration import other_gains
from torchprolate.search.rivals.disk import reach_beyond, touches_the_rim
from torchprolate.search.rivals.equation import other_equation
from torchprolate.search.rivals.loss import no_loss
from torchprolate.search.rivals.obstacle import an_obstacle
from torchprolate.search.scan import Estimate, Match, Scan
from torchprolate.search.solution import Solution
from torchprolate.search.starts import StartChoice
from torchprolate.search.voxels import Voxels
from torchprolate.verdict.judge import judge
from torchprolate.volumes.views import Views

RIG = tp.Acquisition(16, 16)
BODY = torch.stack([torch.tensor(Disc(0.4, 1.0).image(48).real), torch.zeros(48, 48)]).float()
HALOED = BODY.roll(-10, -1) - 0.5 * BODY.roll(10, -1)
SCAN = Scan.of([np.ones(RIG.shape, complex)], [0.02])


def plan(count=1, **choice):
    rigs = [(3.0 + index, RIG) for index in range(count)]
    return Plan(GAUSS_NEWTON, Grid(rigs, Disk(1.0, 0.8, 48)), start_choice=StartChoice(**choice))


def driven(work, answer):
    """Run a work to its end. `answer(descent, estimate)` gives the changes that a descent makes."""
    asked, results = [], None
    while True:
        try:
            task, items = work.send(results)
        except StopIteration as end:
            return end.value, asked
        if isinstance(task, Descent):
            asked += [(task.stage, estimate) for _, estimate in items]
            results = [replace(estimate, **answer(task, estimate)) for _, estimate in items]
        else:
            results = [torch.complex(*BODY) for _ in items]


def moves(descent):
    return descent.stage not in (Stage.GLANCE, Stage.SCORE)


def matching(predicted):
    """Return the answer that every wavenumber fits, with these data in each entry."""
    match = Match(0.02, 1, torch.full(RIG.shape, predicted))
    return lambda descent, _: {"misfit": 0.02, "matches": dict.fromkeys(descent.chosen, match)}


def searched(answer, **choice):
    return driven(search(plan(**choice), SCAN, 0, []), answer)


def test_a_first_start_that_reaches_the_noise_ends_the_search():
    found, asked = searched(lambda descent, _: {"misfit": 0.03 if moves(descent) else 0.1})
    assert (list(found.tried), found.fits, found.ends[0].constraints) == (
        ["unrolled"],
        True,
        PHYSICAL,
    )
    assert len(asked) == 2


def test_every_start_is_tried_while_none_fits():
    found, _ = searched(lambda *_: {"misfit": 0.8})
    assert not found.fits
    assert {end.origin for end in found.ends} == {"unrolled", "Rytov", "strong-k9"}


def test_our_bounds_are_dropped_only_if_the_data_clearly_ask():
    for free_misfit, lossless in ((0.03, False), (0.195, True)):

        def answer(descent, estimate, free_misfit=free_misfit):
            free = moves(descent) and not estimate.constraints.lossless
            return {"misfit": free_misfit if free else 0.2}

        assert searched(answer)[0].ends[0].constraints.lossless == lossless


@pytest.mark.parametrize(("bounded", "from_the_start"), [(0.44, True), (0.2, False)])
def test_a_start_is_freed_as_it_was_unless_our_bounds_took_it_clearly_further(
    bounded, from_the_start
):
    def answer(descent, _):
        return {"misfit": bounded, "parts": 0.5 * BODY} if moves(descent) else {"misfit": 0.5}

    _, asked = searched(answer, only_rytov=True)
    (freed,) = [one for _, one in asked[1:] if not one.constraints.lossless]
    assert (freed.misfit == 0.5) == from_the_start


def test_a_poor_first_start_waits_for_the_others():
    def answer(descent, estimate):
        return {"misfit": 0.03 if moves(descent) else 0.3 if estimate.origin == "Rytov" else 0.6}

    assert [end.origin for end in searched(answer)[0].ends] == ["Rytov"]


@pytest.mark.parametrize("choice", [{}, {"only_rytov": True}], ids=str)
@pytest.mark.parametrize(("strength", "wraps"), [(2.0, True), (0.2, False)])
def test_strong_contrast_of_both_signs_suggests_a_wrapped_phase(choice, strength, wraps):
    def answer(descent, _):
        return {"misfit": 0.03, "parts": strength * HALOED} if moves(descent) else {"misfit": 0.2}

    found, _ = searched(answer, **choice)
    assert found.may_wrap == wraps
    assert (len(found.ends) > 1) == (wraps and not choice)  # the other starts get their turn


def test_a_named_model_is_always_tried():
    found, _ = searched(lambda *_: {"misfit": 0.03}, model="strong-k9", only_rytov=True)
    assert set(found.tried) == {"Rytov", "strong-k9"}


@pytest.mark.parametrize(("bad", "kept"), [({2}, (0, 1, 3)), ({1, 2, 3}, (0, 1, 2, 3))])
def test_a_sweep_leaves_out_what_cannot_be_fitted_unless_that_is_most_of_it(bad, kept):
    def answer(descent, _):
        matches = {index: Match(0.9 if index in bad else 0.02) for index in descent.chosen}
        return {"misfit": max(matches.values()).misfit, "matches": matches}

    scan, start = Scan.of(SCAN.data * 4, [0.02] * 4), Estimate("start", BODY, PHYSICAL, 0.02)
    assert driven(climb(plan(4), scan, start, 0), answer)[0][0].kept == kept


def test_a_larger_disk_wins_only_with_contrast_beyond_the_smaller_one():
    assert not touches_the_rim(BODY)
    assert touches_the_rim(BODY.roll(15, -1))
    assert reach_beyond(BODY, 0.3, True) == pytest.approx(0.4, abs=0.03)
    assert reach_beyond(BODY, 0.5, True) is None
    assert reach_beyond(BODY, 0.398, True) is not None
    assert reach_beyond(BODY, 0.398, False) is None


def test_scans_that_try_the_same_rival_share_its_plan():
    usual = plan()
    first, second = (usual.variant(obstacle=WithObstacle(usual.equation)) for _ in range(2))
    assert first is second is not usual


def test_a_sweep_takes_a_very_different_gain_from_the_image_so_far():
    scan, start = Scan.of(SCAN.data * 2, [0.02] * 2), Estimate("start", BODY, PHYSICAL, 0.02)
    (climbed, _), _ = driven(
        climb(replace(plan(2), fit_gain=True), scan, start, 0), matching(1 / 3j)
    )
    assert climbed.gains == pytest.approx((1, 3j))


def test_another_image_that_fits_as_well_reaches_the_judge(monkeypatch):
    def two_ends(*_):
        yield from ()
        ends = [Estimate("a start", parts, PHYSICAL, 0.02) for parts in (BODY, BODY.roll(10, -1))]
        return Search(ends, {}, 0.05)

    monkeypatch.setattr("torchprolate.search.driver.search", two_ends)
    unsharpened = replace(plan(), regulariser=Regulariser(sharpens=False))
    solution, _ = driven(explain(Case(unsharpened, SCAN)), matching(1 + 0j))
    assert "ambiguous" in [finding.code for finding in judge(solution.candidate)]


@pytest.mark.parametrize(
    ("misfit", "start", "is_redrawn"),
    [(0.021, None, True), (0.04, None, False), (0.021, 0.89, False), (0.021, 0.5, True)],
)
def test_edges_are_redrawn_unless_the_data_or_a_good_start_say_otherwise(
    monkeypatch, misfit, start, is_redrawn
):
    monkeypatch.setattr(edges, "sharpener", lambda *_: "the sharpener")
    blurred = Estimate("a start", 0.9 * BODY, PHYSICAL, 0.02)
    given = start and replace(blurred, parts=start * BODY)
    work = edges.drawn(Descent(plan(), Stage.FINISH, (0,)), SCAN, blurred, given)
    (kept, steps), _ = driven(work, lambda *_: {"misfit": misfit, "parts": BODY})
    assert (kept is not blurred, bool(steps)) == (is_redrawn, is_redrawn)


def test_edges_are_redrawn_though_a_rough_image_fits_a_little_of_the_models_error(monkeypatch):
    monkeypatch.setattr(edges, "sharpener", lambda *_: "the sharpener")
    clean, rough = Scan.of(SCAN.data, [0.001]), Estimate("a start", 0.9 * BODY, PHYSICAL, 0.012)
    work = edges.drawn(Descent(plan(), Stage.FINISH, (0,)), clean, rough, None)
    assert driven(work, lambda *_: {"misfit": 0.015, "parts": BODY})[0][0] is not rough


@pytest.mark.parametrize(("misfit", "trials"), [(0.012, 0), (0.03, 1)])
def test_no_bound_is_tried_on_a_volume_that_fits_as_well_as_split_steps_can(misfit, trials):
    views = Views(6.0, 0.3, (8, 8), torch.zeros(1), torch.zeros(1, 2), torch.zeros(1))
    trial = Descent(Plan(SPLIT_STEPS, Voxels(views, 1.0, 1.0)), Stage.FINISH, (0,))
    held = Estimate("a start", torch.zeros(1, 8, 8, 8), PHYSICAL, misfit)
    _, asked = driven(released(trial, Scan.of(SCAN.data, [0.001]), held), lambda *_: {})
    assert len(asked) == trials


@pytest.mark.parametrize(("halo", "is_removed"), [(-0.3, True), (-1.0, False)])
def test_a_halo_is_removed_unless_it_keeps_the_waves_out(halo, is_removed):
    image = torch.tensor(Disc(0.15, 5.0).image(48).real + Disc(0.5, halo).image(48).real).float()
    start = Estimate("a start", torch.stack([image, 0 * image]), Constraints(), 0.02)
    usual = replace(plan(), regulariser=Regulariser(sharpens=False))
    finished, _ = driven(finish(usual, SCAN, start, None), matching(1 + 0j))
    assert (finished.estimate.constraints.min_contrast == 0) == is_removed


def challenged(rival, parts, misfit, rivals_end, equation="scalar", count=2):
    """Challenge a fit. `rivals_end(plan)` gives the parts and the misfit of each refit."""
    data = add_noise(cylinder_far_field([Disc(0.4, 1.0)], 3.0, RIG), 0.02, "additive", seed=0)
    usual = replace(plan(count), equation=equation_named(equation))
    case = Case(usual, Scan.of([data.numpy()] * count, [0.02] * count))

    def solved(case, parts, misfit):
        """A pair of misfits says that the first wavenumber was left out."""
        misfits = np.broadcast_to(misfit, count).tolist()
        matches = {j: Match(one, 1, (1 - one) * data) for j, one in enumerate(misfits)}
        scan = replace(case.scan, kept=(1,)) if np.ndim(misfit) else case.scan
        return Solution(case.plan, scan, Estimate("", parts, PHYSICAL, misfits[-1], matches), [])

    def refit(case):
        yield from ()
        return solved(case, *rivals_end(case.plan))

    return driven(rival(case, solved(case, parts, misfit), refit), None)[0]


@pytest.mark.parametrize(
    ("held", "misfit", "named"),
    [(0.5, 0.02, ["te"]), (0.5, 0.45, []), ((0.5, 0.02), 0.02, ["te"])],
)
def test_another_equation_is_named_only_if_it_fits_clearly_better(held, misfit, named):
    kept = challenged(
        other_equation, BODY, held, lambda plan: (BODY, misfit if plan.equation.name == "te" else 1)
    )
    assert [finding.remedy["equation"] for finding in kept.findings] == named


@pytest.mark.parametrize(
    ("contrast", "held", "radius", "misfit", "wins"),
    [
        (1, 0.5, 0.4, 0.02, True),
        (1, 0.5, 0.05, 0.02, False),  # a speck
        (1, 0.9, 0.4, 0.4, False),  # better, but still no fit
        (-1, 0.02, 0.4, 0.02, True),  # as good as an opaque body
        (-1, 0.02, 0.4, 0.08, False),
    ],
)
def test_an_obstacle_must_explain_the_data_and_lose_nothing(contrast, held, radius, misfit, wins):
    wall = torch.tensor(Disc(radius, 1.0).image(48).real).float()
    metal = torch.cat([0 * BODY, wall[None]])
    kept = challenged(an_obstacle, contrast * BODY, held, lambda _: (metal, misfit))
    assert (kept.plan.obstacle is not None) == wins


@pytest.mark.parametrize(("held", "wins"), [(0.3, True), (0.02, False)])
def test_an_obstacle_replaces_a_body_of_high_index_only_if_it_is_clearly_better(held, wins):
    body, metal = 3 * BODY.roll(-10, -1) - 0.5 * BODY.roll(10, -1), torch.cat([0 * BODY, BODY[:1]])
    kept = challenged(an_obstacle, body, held, lambda _: (metal, 0.02), count=1)
    assert (kept.plan.obstacle is not None) == wins


@pytest.mark.parametrize(("is_white", "wins"), [(True, True), (False, False)])
def test_where_the_data_do_not_show_their_noise_the_residual_does(is_white, wins):
    clean = cylinder_far_field([Disc(0.4, 1.0)], 3.0, RIG)
    data = add_noise(clean, 0.2, "additive", seed=0) if is_white else clean / 0.8
    image = Estimate("", BODY, PHYSICAL, 0.2, {0: Match(0.2, 1, clean)})
    standing = Descent(plan(), Stage.SEARCH, (0,)).standing(Scan.of([data.numpy()], [None]), image)
    assert standing.is_beaten_by(0.16, 1) == wins


def test_the_weight_of_clean_data_does_not_count_as_their_noise():
    scan = replace(SCAN, noises=(0.0,), errors=(0.02,))
    standing = Descent(plan(), Stage.FINISH, (0,)).standing(
        scan, Estimate("", BODY, PHYSICAL, 0.013)
    )
    assert not standing.is_beaten_by(0.001, 1, edges.PRIOR_ERROR)


@pytest.mark.parametrize(("misfit", "wins"), [(0.4, True), (0.8, False)])
def test_in_te_a_clearly_better_obstacle_wins_though_no_body_was_opaque(misfit, wins):
    metal = torch.cat([0 * BODY, BODY[:1]])
    kept = challenged(an_obstacle, BODY, 0.9, lambda _: (metal, misfit), "te")
    assert (kept.plan.obstacle is not None) == wins


def started(case, answer):
    """Return the solution of a case with no rivals, and the origins of all that was scored."""
    unsharpened = replace(case.plan, regulariser=Regulariser(sharpens=False))
    solution, asked = driven(explain(replace(case, plan=unsharpened), rivals=[]), answer)
    return solution, {estimate.origin for _, estimate in asked}


@pytest.mark.parametrize(("misfit", "searches"), [(0.05, False), (0.6, True)])
def test_other_starts_are_tried_only_if_the_given_one_is_poor(misfit, searches):
    def answer(descent, estimate):
        is_given = estimate.origin == "the given start" and not moves(descent)
        return matching(1 + 0j)(descent, estimate) | ({"misfit": misfit} if is_given else {})

    _, origins = started(Case(plan(), SCAN, start=torch.complex(*BODY)), answer)
    assert ("unrolled" in origins) == searches


def test_a_background_is_a_start_of_its_own():
    with_wall = replace(plan(), background=torch.complex(*BODY.roll(10, -1)))
    assert "zero" in started(Case(with_wall, SCAN), matching(1 + 0j))[1]
    assert "zero" not in started(Case(plan(), SCAN), matching(1 + 0j))[1]


@pytest.mark.parametrize(("gain", "is_taken"), [(1.0, True), (3.0, False)])
def test_the_image_of_a_whole_sweep_is_not_taken_with_an_odd_gain(gain, is_taken):
    def answer(descent, _):
        match = Match(0.02, gain, torch.ones(RIG.shape) + 0j)
        return {"misfit": 0.02, "matches": dict.fromkeys(descent.chosen, match)}

    scan = Scan.of(SCAN.data * 4, [0.02] * 4)
    solution, _ = started(Case(replace(plan(4), fit_gain=True), scan), answer)
    assert ("whole sweep" in solution.steps[0]) == is_taken


def test_a_sweep_starts_at_its_second_wavenumber_if_the_first_cannot_be_fitted():
    def answer(descent, _):
        predicted = torch.ones(RIG.shape) + 0j
        matches = {j: Match(0.02 if j else 0.9, 1, predicted) for j in descent.chosen}
        return {"misfit": max(match.misfit for match in matches.values()), "matches": matches}

    solution, _ = started(Case(plan(3), Scan.of(SCAN.data * 3, [0.02] * 3)), answer)
    assert "at k = 4" in solution.steps[0]


@pytest.mark.parametrize(("without", "is_kept"), [(0.0201, False), (0.2, True)])
def test_a_loss_of_sound_is_kept_only_if_the_data_show_it(monkeypatch, without, is_kept):
    monkeypatch.setattr(Plan, "is_of_sound", True)
    lossy = Estimate("", BODY[[0, 0]], Constraints(), 0.02, {0: Match(0.02)})
    case = Case(plan(), SCAN)
    work = no_loss(case, Solution(case.plan, SCAN, lossy, []), None)
    solution, _ = driven(work, lambda *_: {"misfit": without, "matches": {0: Match(without)}})
    assert bool(solution.parts[1].any()) == is_kept


@pytest.mark.parametrize("magnitudes", [False, True])
def test_a_complete_rig_is_tested_only_if_it_has_no_phases(monkeypatch, magnitudes):
    monkeypatch.setattr(assessment, "rig_errors", lambda *_: torch.tensor([0.25]))
    usual = replace(plan(), magnitudes=magnitudes)
    fit = Solution(usual, SCAN, Estimate("", BODY, PHYSICAL, 0.02, {0: Match(0.02)}), [])
    (solution,), _ = assessment.assessed(usual, [fit])
    assert solution.rig_error == (0.25 if magnitudes else None)


def test_the_focus_of_a_volume_is_reported_in_the_users_unit(monkeypatch):
    def refitted(case, solution, _):
        yield from ()
        return replace(solution, plan=case.plan)

    shifts = iter([3.0, None])  # in voxels
    monkeypatch.setattr(focus, "likeliest", lambda *_: next(shifts))
    monkeypatch.setattr(focus, "refitted", refitted)
    views = Views(2.0, 1.0, (8, 8), torch.arange(4.0), torch.zeros(4, 2), torch.zeros(4))
    case = Case(Plan(SPLIT_STEPS, Voxels(views, 0.25, 1.0), start_choice=StartChoice()), SCAN)
    work = focus.other_focus(
        case, Solution(case.plan, SCAN, Estimate("", BODY, PHYSICAL), []), None
    )
    solution, _ = driven(work, None)
    assert solution.plan.voxels.views.distances.tolist() == [3.0] * 4
    assert "the focus 0.75 from" in solution.findings[0].message


def test_a_ring_that_calibrated_itself_gets_its_gains_again_from_the_image(rel):
    ring = tp.Acquisition(16, 12, 3.0, 3.5)
    echoes, direct = cylinder_far_field([Disc(0.4, 1.0)], 3.0, ring), direct_wave(3.0, ring)[0]
    gains = 1 + 0.2 * np.random.default_rng(0).standard_normal((16, 1))
    scan = Scan.of([gains * (echoes.numpy() + direct) - direct], [0.01])
    survey = SimpleNamespace(origin=Origin(self_calibration_error=0.1))
    case = Case(Plan(GAUSS_NEWTON, Grid([(3.0, ring)], Disk(1.0, 0.8, 48)), surveys=[survey]), scan)

    def fitted(case):
        misfit = rel(echoes, case.scan.data[0]) + 0.01
        estimate = Estimate("", BODY, PHYSICAL, misfit, {0: Match(misfit, 1, echoes)})
        return Solution(case.plan, case.scan, estimate, [])

    def refit(case):
        yield from ()
        return fitted(case)

    solution, _ = driven(other_gains(case, fitted(case), refit), lambda *_: {})
    assert rel(solution.scan.data[0], echoes) < 0.01 < 0.2 < rel(scan.data[0], echoes)
