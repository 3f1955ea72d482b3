"""The one test of "clearly better", against least squares on made-up linear problems."""

import numpy as np
import pytest

from torchprolate.significance import Baseline

ENTRIES, UNKNOWNS = 600, 100


def misfits(seed, added, missed, noise):
    """Fit with some columns, and with more. Those have the amplitude `missed` in the data."""
    random = np.random.default_rng(seed)
    columns = random.standard_normal((ENTRIES, UNKNOWNS + added))
    values = random.choice([-1, 1], UNKNOWNS + added) / np.sqrt(UNKNOWNS)
    values[UNKNOWNS:] *= missed * np.sqrt(UNKNOWNS / added)
    data = columns @ values + noise * random.standard_normal(ENTRIES)
    ends = (np.linalg.lstsq(some, data)[1][0] for some in (columns[:, :UNKNOWNS], columns))
    return [np.sqrt(end) / np.linalg.norm(data) for end in ends]


@pytest.mark.parametrize("added", [1, 10, 40])
def test_unknowns_that_fit_only_noise_lose_and_those_that_are_needed_win(added):
    for seed in range(10):
        for missed, wins in ((0.0, False), (0.15, True)):
            held, rival = misfits(seed, added, missed, 0.1)
            assert Baseline(held, 0.1, ENTRIES, UNKNOWNS).is_beaten_by(rival, added) == wins


def test_a_freer_model_must_do_more_against_model_error():
    baseline = Baseline(0.2, unknowns=100)
    assert baseline.is_beaten_by(0.17)
    assert not baseline.is_beaten_by(0.17, added=100)
    assert baseline.is_beaten_by(0.12, added=100)


def test_nothing_beats_a_fit_at_the_noise_or_at_the_solvers_error():
    assert not Baseline(0.05, 0.05, ENTRIES, UNKNOWNS).can_be_beaten(50)
    assert Baseline(0.08, 0.05, ENTRIES, UNKNOWNS).can_be_beaten(50)
    assert not Baseline(0.004).is_beaten_by(0.0)
