import numpy as np
import pytest
import torch
from scipy.special import hankel1

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.scattering.analysis import analysis_for
from torchprolate.training import Rig

FOAM = Disc(0.04, 0.45)
TARGETS = {
    "FoamDielExtTM.exp": FOAM + Disc(0.0155, 2, (-0.0555, 0)),
    "FoamDielIntTM.exp": FOAM + Disc(0.0155, 1.55, (-0.005, 0)),
}


@pytest.mark.slow
def test_a_simulated_file_with_18_sources(tmp_path, rel):
    rig, k = Rig(360, 18, 1.67, 1.67, 60, 180).acquisition(), 2 * np.pi * 3e9 / 299792458
    scattered = cylinder_far_field([Disc(0.02, 1 + 0.2j, (0.03, -0.01))], k, rig).numpy()
    source, receiver = np.nonzero(rig.mask.T)
    distance = 1.67 * abs(
        np.exp(1j * rig.observation[receiver]) + np.exp(1j * rig.incidence[source])
    )
    incident = 0.25j * hankel1(0, k * distance)
    total, incident = (
        ((3 - 2j) * u).conj() for u in (incident + scattered[receiver, source], incident)
    )
    table = np.column_stack(
        [
            source + 1,
            receiver + 1,
            0 * source + 3,
            total.real,
            total.imag,
            incident.real,
            incident.imag,
        ]
    )
    np.savetxt("target.exp", table)
    found = tp.load("target.exp")
    assert found.wavenumber == pytest.approx(k)
    assert rel(found.data[torch.tensor(rig.mask)], scattered[rig.mask]) < 1e-9
    for rows in (8 * 241, 1000):
        np.savetxt("target.exp", table[:rows])
        with pytest.raises(ValueError, match="truncated"):
            tp.load("target.exp")
    np.savetxt("target.exp", table, header="Polarization : TE (H //)")
    assert (found.equation, tp.load("target.exp").equation) == ("scalar", "te")


def test_the_rod_is_located(fresnel, command):
    settings = "--frequency 2e9 --radius 0.08 --cutoff 0.2 --plot rod.png --output rod.npz"
    assert command("reconstruct", fresnel / "dielTM_dec8f.exp", *settings.split()).status == 0
    result = np.load("rod.npz")
    row, column = np.unravel_index(abs(result["image"]).argmax(), (64, 64))
    assert np.hypot(result["x"][column] - 0.0013, result["y"][row] - 0.026) < 0.005


def test_a_copy_without_a_header(fresnel):
    found = tp.load(fresnel / "dielTM_dec4f.txt", frequency=4e9)
    with pytest.warns(tp.ProlateWarning, match="differs from those"):
        model = tp.HybridInverse.from_pretrained("fresnel-4ghz", found.acquisition)
    row, column = divmod(int(model(found.data).image.real.argmax()), 64)
    # A measurement of its own, so it is held to the nominal position, (0, 30) mm.
    assert np.hypot(2.5 * (column - 31.5), 2.5 * (row - 31.5) - 30) < 5


def test_refusals(fresnel, refused):
    assert tp.load(fresnel / "FoamDielExtTE.exp", frequency=4e9).equation == "te"
    assert "4e9, 5e9" in refused("reconstruct", fresnel / "FoamDielExtTM.exp", "--frequency", 4)


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize(
    ("settings", "bound"),
    [
        ("--model fresnel-4ghz", 0.2),
        ("--frequency 4e9 --radius 0.08 --cutoff 0.2 --refine --lossless --min-contrast 0", 0.22),
    ],
)
@pytest.mark.slow
def test_measured_foam_targets(fresnel, command, rel, name, settings, bound):
    result = command("reconstruct", fresnel / name, *settings.split(), "--output", "out.npz")
    assert "trusted" not in result.err
    assert "differs" not in result.err
    truth = analysis_for(tp.LowRankInverse(83.8338, 40, 0.08, 0.2))(TARGETS[name])
    assert rel(np.load("out.npz")["coefficients"], truth) <= bound


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.slow
def test_auto_is_within_the_laboratorys_tolerances(fresnel, name):
    result = tp.reconstruct(fresnel / name, auto=True, fit_gain=True)
    places = result.x + 1j * result.y[:, None]
    rod = abs(places - (-0.0555 if "Ext" in name else -0.005)) - 0.0155
    foam = abs(places) - 0.04
    air = (foam > 0.006) & (rod > 0.006) & (abs(places) < result.x[-1])
    materials = (
        (rod < -0.006, 2, 0.3),
        ((foam < -0.006) & (rod > 0.006), 0.45, 0.15),
        (air, 0, 0.05),
    )
    for region, contrast, tolerance in materials:
        assert (result.image[region] - contrast).abs().square().mean().sqrt() <= tolerance
    assert result.trusted


@pytest.mark.slow
def test_frequencies_that_no_image_fits_are_left_out(fresnel):
    with pytest.warns(tp.ProlateWarning, match="far worse at k = 251.5 and 335.34 than"):
        result = tp.reconstruct(fresnel / "dielTM_dec4f.txt", auto=True)
    rod = abs(result.x + 1j * result.y[:, None] - 0.026j) < 0.012
    assert result.trusted
    assert result.image[rod].real.mean() == pytest.approx(2, abs=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.parametrize(
    ("name", "x", "y"), [("rectTM_cent.txt", -0.005, -0.0075), ("rectTE_8f.txt", 0.001, -0.007)]
)
def test_the_metal_rectangles_come_out_as_obstacles(fresnel, name, x, y):
    result = tp.reconstruct(fresnel / name, auto=True)
    truth = ((result.x - x).abs() < 0.00635) & ((result.y - y).abs() < 0.0127)[:, None]
    found = result.obstacle > 0.5
    assert (truth & found).sum() / (truth | found).sum() > 0.7
