import numpy as np
import pytest

import torchprolate as tp
from torchprolate.checks.conventions import check_conventions
from torchprolate.checks.noise import estimate_noise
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
    assert "--conjugate" in check_conventions(right.conj(), 16, rig)
    assert "--source-positions" in check_conventions(reverse, 16, rig)


def test_colton_kress_and_a_mirrored_axis_are_noticed():
    data = cylinder_far_field([Disc(0.3, 0.5, (0.4, 0.2))], 16, 64).numpy()
    assert "--colton-kress" in check_conventions(
        data * np.exp(0.25j * np.pi) / np.sqrt(128 * np.pi), 16, RIGS[0]
    )
    assert "reciprocity" in check_conventions(data[-np.arange(64)], 16, RIGS[0])


@pytest.mark.parametrize("rig", [*RIGS, *NEAR, tp.Acquisition(equispaced(64)[:30], 9)])
def test_no_false_alarms(rig):
    solver = tp.Scattering(12.0, rig, resolution=0.5)
    for name in PHANTOMS:
        scans = [
            solver(phantom(name, contrast))
            for contrast in (1e-4, 0.02 if name == "ship" else -0.02, 0.7)
        ]  # a negative ship would amplify
        if rig in RIGS:
            scans.append(born_far_field(phantom(name), 12.0, rig))
        for seed, scan in enumerate(scans):
            for level, kind in ((0, "uniform"), (0.5, "gaussian"), (0.5, "additive")):
                assert (
                    check_conventions(add_noise(scan, level, kind, seed=seed).numpy(), 12.0, rig)
                    is None
                )


def test_load_warns_and_auto_cutoff_follows_the_noise(cylinders, command):
    np.savez("a.npz", far_field=cylinders.full.conj().resolve_conj(), wavenumber=16)
    with pytest.warns(tp.ProlateWarning, match=r"a\.npz.*--conjugate"):
        tp.load("a.npz")
    for level, expected in ((0, 0.1), (0.3, 0.3)):
        np.savez("a.npz", far_field=add_noise(cylinders.born, level), wavenumber=16)
        command("reconstruct", "a.npz", "--cutoff", "auto", "--output", "out.npz")
        assert np.load("out.npz")["cutoff"] == pytest.approx(expected, rel=0.15)
