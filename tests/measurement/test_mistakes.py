import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.acquisition import placed
from torchprolate.measurement.calibration import calibrate, direct_wave
from torchprolate.measurement.mistakes.fields import field_mistake
from torchprolate.measurement.mistakes.reference import reference_mistake
from torchprolate.measurement.noise import estimate_noise
from torchprolate.measurement.residual import random_part
from torchprolate.measurement.sensors import Sensor, screened
from torchprolate.measurement.survey import Survey
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import Disc, add_noise, born_far_field, cylinder_far_field, phantom
from torchprolate.scattering.gallery import PHANTOMS

RIGS = [tp.Acquisition(64, 64), tp.Acquisition(64, 72), tp.Acquisition(61, 61)]
NEAR = [
    tp.Acquisition(64, 64, 2.0, 2.0),
    tp.Acquisition(64, 72, 3.0, 2.0),
    tp.Acquisition(64, 64, 2.0),
]


@pytest.mark.parametrize("rig", RIGS + NEAR)
@pytest.mark.parametrize(
    ("kind", "level", "rms"), [("uniform", 0.2, 0.115), ("additive", 0.05, 0.05)]
)
def test_reciprocity_measures_the_noise(cylinders, rig, kind, level, rms):
    clean = cylinder_far_field(cylinders.discs, 16, rig)
    assert estimate_noise(clean.numpy(), 16, rig) < 1e-4
    assert estimate_noise(add_noise(clean, level, kind).numpy(), 16, rig) == pytest.approx(
        rms, rel=0.2
    )


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("centred", [False, True])
def test_wrong_conventions_are_named(cylinders, rig, noise, centred):
    discs = [Disc(0.4, 0.3)] if centred else cylinders.discs
    reversed_rig = tp.Acquisition(rig.observation, rig.incidence + np.pi)
    right, reverse = (
        add_noise(cylinder_far_field(discs, 16, r), noise).numpy() for r in (rig, reversed_rig)
    )
    assert field_mistake(right.conj(), 16, rig).remedy == {"conjugate": True}
    assert field_mistake(reverse, 16, rig).remedy == {"source_positions": True}


def test_colton_kress_and_a_mirrored_axis_are_noticed():
    data = cylinder_far_field([Disc(0.3, 0.5, (0.4, 0.2))], 16, 64).numpy()
    assert field_mistake(
        data * np.exp(0.25j * np.pi) / np.sqrt(128 * np.pi), 16, RIGS[0]
    ).remedy == {"colton_kress": True}
    assert "reciprocity" in field_mistake(data[-np.arange(64)], 16, RIGS[0]).message


@pytest.mark.parametrize("rig", [*RIGS, *NEAR, tp.Acquisition(equispaced(64)[:30], 9)])
@pytest.mark.slow
def test_no_false_alarms(rig):
    solver = tp.Scattering(12.0, rig, resolution=0.5)
    for name in PHANTOMS:
        # A negative ship would amplify.
        scans = [
            solver(phantom(name, contrast))
            for contrast in (1e-4, 0.02 if name == "ship" else -0.02, 0.7)
        ]
        if rig in RIGS:
            scans.append(born_far_field(phantom(name), 12.0, rig))
        for seed, scan in enumerate(scans):
            for level, kind in ((0, "uniform"), (0.5, "gaussian"), (0.5, "additive")):
                assert (
                    field_mistake(add_noise(scan, level, kind, seed=seed).numpy(), 12.0, rig)
                    is None
                )


def test_load_warns_and_auto_cutoff_follows_the_noise(cylinders, command):
    np.savez("a.npz", far_field=cylinders.full.conj().resolve_conj(), wavenumber=16)
    with pytest.warns(tp.ProlateWarning, match=r"a\.npz.*conjugate=True"):
        tp.load("a.npz")
    for level, expected in ((0, 0.1), (0.3, 0.3)):
        np.savez("a.npz", far_field=add_noise(cylinders.born, level), wavenumber=16)
        command("reconstruct", "a.npz", "--cutoff", "auto", "--output", "out.npz")
        assert np.load("out.npz")["cutoff"] == pytest.approx(expected, rel=0.15)


K, RIG, DISC = 6.0, tp.Acquisition(40, 40), Disc(0.4, 0.8, (0.3, 0.1))
CLEAN = cylinder_far_field([DISC], K, RIG).numpy()
NOISY = add_noise(torch.tensor(CLEAN), 0.05, "additive").numpy()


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


def test_magnitudes_are_checked_before_a_fit():
    rig = tp.Acquisition(24, 24, 2.0, 2.0)
    incident = direct_wave(K, rig)[0]
    changes = abs(incident + cylinder_far_field([DISC], K, rig).numpy()) - abs(incident)
    for scan, code in (
        (changes, None),
        (np.roll(changes, 12, axis=1), "source_positions"),
        (changes[-np.arange(24)], "clockwise"),
        (np.random.default_rng(0).permutation(changes), "not_reciprocal"),
    ):
        found = Survey(tp.Measurement(scan, K, rig, magnitudes=True)).mistake()
        assert (found and found.code) == code


@pytest.mark.parametrize("seed", range(8))
def test_a_body_in_the_reference_scan_is_told_from_imperfect_antennas(seed):
    random = np.random.default_rng(seed)
    k, count = random.uniform(4, 9), int(random.integers(12, 33))
    points = 1.5 * np.exp(1j * equispaced(count))
    rig, jitter = placed(points, points), random.standard_normal((count, 2)) @ [1, 1j]
    direct, distance = direct_wave(k, rig)
    gains = np.exp(random.normal(0, 0.3, (2, count)) + 1j * random.uniform(-3, 3, (2, count)))
    holder = Disc(random.uniform(0.5, 0.9), random.uniform(1, 2) / k, (0.1, 0.05))

    def code(reference):
        found = reference_mistake(calibrate(reference * np.outer(*gains), k, rig), k, rig)
        return found and found.code

    assert code(direct + cylinder_far_field([holder], k, rig).numpy()) == "reference_not_empty"
    assert code(direct * (1 + 0.1 * random.standard_normal(direct.shape))) is None
    assert code(direct_wave(k, placed(*2 * [points + 0.2 / k * jitter]))[0]) is None
    assert code(direct * distance**3 * np.exp(1j * distance**2)) != "reference_not_empty"


def test_a_body_that_absorbs_strongly_is_not_called_uncalibrated():
    rig = tp.Acquisition(27, 27, 4.0, 4.0)
    data = cylinder_far_field([Disc(0.2, 0.8 + 0.85j, (0.2, 0.1))], 5.0, rig)
    data = add_noise(data, 0.02, "additive").numpy()
    assert field_mistake(data, 5.0, rig) is None
    assert field_mistake(8 * data, 5.0, rig).code == "uncalibrated"


def test_a_scatterer_that_is_larger_than_it_seems_is_not_called_near(inputs):
    """These arcs show a radius of 0.66, where the body reaches 0.8."""
    assert tp.load(inputs / "verdict" / "negative-body-on-arcs.npz").findings == ()
