"""Each check, on evidence that is made by hand."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.checks.evidence import Evidence, Rival
from torchprolate.checks.residual import random_part
from torchprolate.checks.sensors import Sensor, screened
from torchprolate.checks.verdict import CHECKS, doubts_about
from torchprolate.scattering import Disc, add_noise, cylinder_far_field

K, RIG, DISC = 6.0, tp.Acquisition(40, 40), Disc(0.4, 0.8, (0.3, 0.1))
CLEAN = cylinder_far_field([DISC], K, RIG).numpy()
NOISY = add_noise(torch.tensor(CLEAN), 0.05, "additive").numpy()
PARTS = torch.stack([torch.tensor(DISC.image(32).real), torch.zeros(32, 32)])
SOUND = Evidence(
    rigs=[(K, RIG)],
    radius=1.0,
    parts=PARTS,
    data=[NOISY],
    predicted=[CLEAN],
    misfits=np.array([0.05]),
    noises=[0.05],
    calibrations=[0.0],
    transfers=[torch.ones(32, 17)],
    options=frozenset({"auto"}),
)
FAULTS = {
    "density_doubt": ({"equation": "acoustic"}, "cannot be parted"),
    # Reciprocity's error may be as large as it likes: it is not white, and excuses nothing.
    "misfit_doubt": (
        {"predicted": [0.7 * CLEAN], "misfits": np.array([0.3]), "noises": [0.3]},
        "misfit",
    ),
    "ambiguity_doubt": ({"rivals": [Rival(0.5 * PARTS, False)]}, "50% apart"),
    "opacity_doubt": ({"parts": -1.2 * PARTS}, "opaque"),
    "coverage_doubt": ({"transfers": [torch.eye(32, 17)]}, "does not see"),
    "gain_doubt": ({"options": frozenset({"auto", "fit_gain"}), "hidden_loss": 0.01}, "lossy"),
}


def test_sound_evidence_draws_no_doubt():
    assert doubts_about(SOUND) == []


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
def test_each_check_names_its_own_fault_alone(check):
    changes, words = FAULTS[check.__name__]
    evidence = replace(SOUND, **changes)
    assert doubts_about(evidence) == [check(evidence)]
    assert words in check(evidence)


def test_noise_and_gains_are_random_but_a_wrong_image_is_not():
    gains = 1 + 0.1 * np.random.default_rng(0).standard_normal(40)
    white, blemish = random_part(NOISY * gains, CLEAN, K, RIG, 1.0)
    assert (white, blemish) == pytest.approx((0.05, gains.std()), rel=0.25)
    assert random_part(NOISY, 0.7 * CLEAN, K, RIG, 1.0) == pytest.approx((0.05, 0), abs=0.012)


@pytest.mark.parametrize("sensor", [Sensor(0, 7), Sensor(1, 3)], ids=str)
def test_a_faulty_sensor_is_told_from_its_reciprocal_partner(sensor):
    scan = NOISY.copy()
    np.moveaxis(scan, sensor.side, 0)[sensor.place] *= -1
    assert screened(scan, K, RIG, 1.0)[1] == [sensor]
    assert screened(NOISY, K, RIG, 1.0)[1] == []
