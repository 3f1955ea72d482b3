"""Pulse-echo rigs: a line of elements, and antennas that hear only themselves."""

import numpy as np
import pytest
import scipy.io
from scipy.ndimage import maximum_filter

import torchprolate as tp

WIRES = np.array([-0.004 + 0.022j, 0.005 + 0.018j])
ELEMENTS, TIME = 7.5e-4 * (np.arange(16) - 7.5), np.arange(400) / 8e6


def pulse(delays):
    periods = 1e6 * (TIME - 2.5e-6 - delays[..., None])
    return np.exp(-((periods / 0.8) ** 2)) * np.cos(2 * np.pi * periods)


def probe(direct=0.0):
    ways = abs(WIRES[:, None] - ELEMENTS) / 1500
    traces = sum(pulse(np.add.outer(way, way)) for way in ways)
    traces = traces + direct * pulse(abs(ELEMENTS[:, None] - ELEMENTS) / 1500)
    points = np.stack([ELEMENTS, 0 * ELEMENTS], axis=1)
    sensors = {"receiver_points": points, "source_points": points}
    return {"traces": traces, "time": TIME, "wave_speed": 1500.0, **sensors}


def peaks(result, count=2):
    image = result.indicator.numpy()
    rows, columns = np.nonzero(image == maximum_filter(image, 9))
    best = np.argsort(-image[rows, columns])[:count]
    return np.sort_complex(result.x.numpy()[columns[best]] + 1j * result.y.numpy()[rows[best]])


def as_pairs(scan, receivers, sources, first=0):
    indices = {"receiver_index": receivers + first, "source_index": sources + first}
    return scan | indices | {"traces": scan["traces"][receivers, sources]}


FORMS = {
    "with its direct wave": lambda: probe(20),
    "clipped": lambda: probe(50) | {"traces": probe(50)["traces"].clip(-4, 4)},
    "half a matrix": lambda: probe(20) | {"traces": probe(20)["traces"] * np.tri(16)[..., None]},
    "pairs from 0": lambda: as_pairs(probe(20), *np.triu_indices(16)),
    "pairs from 1": lambda: as_pairs(probe(20), *np.triu_indices(16), first=1),
    "each hears itself": lambda: as_pairs(probe(20), np.arange(16), np.arange(16)),
}


@pytest.mark.parametrize("form", FORMS)
def test_wires_are_within_half_a_millimetre(form):
    assert abs(peaks(tp.reconstruct(FORMS[form](), outline=True)) - WIRES).max() < 5e-4


@pytest.mark.parametrize(
    ("name", "options"),
    [("probe-late-window.npz", {}), ("probe-pair-list.mat", {"wave_speed": 1500})],
)
def test_a_record_that_starts_after_the_direct_wave(inputs, name, options):
    result = tp.reconstruct(inputs / "probes" / name, outline=True, **options)
    assert abs(peaks(result) - WIRES).max() < 5e-4


def test_a_fit_says_what_echoes_cannot_show(inputs, refused):
    message = refused("reconstruct", inputs / "probes" / "probe-late-window.npz", "--auto")
    assert "neither the speed nor the contrast" in message
    assert "--outline" in message


@pytest.mark.slow
def test_an_element_at_the_centroid_does_not_stop_a_fit(inputs, told):
    path = inputs / "probes" / "line-odd-count.npz"
    result, _ = told(path, auto=True, centre=(0, 0.03), radius=0.013)
    assert result.image.isfinite().all()
    assert "only_echoes" in {finding.code for finding in result.findings}


@pytest.mark.slow
def test_a_disc_between_two_panels_is_located(inputs, told):
    result, _ = told(inputs / "probes" / "two-panels.npz", outline=True)
    assert result.findings[0].code == "outside_disk"
    assert result.findings[0].remedy["centre"] == pytest.approx((0.022, 0.002), abs=0.002)


def test_a_turning_antenna_with_the_other_sign_of_time(inputs, told):
    path, options = inputs / "probes" / "s11-from-analyser.npz", {"radius": 0.06, "size": 48}
    assert told(path, outline=True, **options)[0].findings[0].remedy == {"conjugate": True}
    result, warned = told(path, outline=True, conjugate=True, **options)
    assert abs(peaks(result, 1) - (0.02 + 0.01j)) < 0.002
    assert not warned


def test_the_advice_on_such_an_antenna_as_it_was_stored_gives_the_rod(inputs, refused, told):
    path = inputs / "probes" / "s11-as-stored.mat"
    assert "as both receiver_index and source_index" in refused("reconstruct", path)
    stored, rig = scipy.io.loadmat(path), np.load(inputs / "probes" / "s11-from-analyser.npz")
    scan = {"far_field": stored["fd_data"], "wavenumber": 2 * np.pi * stored["freqs"][0] / 2.998e8}
    scan |= dict.fromkeys(("receiver_points", "source_points"), rig["receiver_points"])
    scan |= dict.fromkeys(("receiver_index", "source_index"), np.arange(72))
    options = {"outline": True, "radius": 0.06, "size": 48}
    for finding in (result := told(scan, **options)[0]).findings:
        result = told(scan, **options, **finding.remedy)[0]
    assert abs(peaks(result, 1) - (0.02 + 0.01j)) < 0.002
