"""Rings as they really are: their elements, their files, their mistakes, and a loss."""

import re
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import torchprolate as tp
from torchprolate.measurement.calibration import line_wave
from torchprolate.measurement.simulated_traces import simulated_traces
from torchprolate.scattering import Disc, cylinder_far_field

RING = 0.034 * np.exp(2j * np.pi * np.arange(24) / 24)
CONTRAST = (1500 / 1550) ** 2 - 1
MOVES = 4e-4 * np.random.default_rng(3).standard_normal((24, 2)) @ [1, 1j]


def points(places):
    return np.stack([places.real, places.imag], axis=1)


def scan_of(contrast=CONTRAST, moves=0.0, width=0.0, spreading=0.0):
    """Each face is three lines. Out of the plane, an echo spreads over its path via the disc."""
    true, stated = RING + moves, tp.Acquisition.from_points(points(RING), points(RING))
    nodes, weights = np.polynomial.legendre.leggauss(3 if width else 1)
    lines = (true + np.outer(nodes, 0.5j * width * RING / abs(RING))).ravel()
    rig, apart = tp.Acquisition.from_points(points(lines), points(lines)), abs(true[:, None] - true)
    via = np.add.outer(*[abs(true - (0.004 + 0.002j))] * 2)

    def mean(field):
        shaped = np.nan_to_num(field).reshape(len(nodes), 24, len(nodes), 24)
        return np.einsum("a,arbs,b->rs", weights / 2, shaped, weights / 2)

    def beyond_an_ideal_direct_wave(k):
        echoes = cylinder_far_field([Disc(0.01, contrast, (0.004, 0.002))], k, rig).numpy()
        total = mean(echoes) * (via / 0.068) ** -spreading
        total += mean(line_wave(k, rig)) * (apart.clip(0.005) / 0.068) ** -spreading
        return total - line_wave(k, stated)

    traces, time = simulated_traces(beyond_an_ideal_direct_wave, stated, 0.015, (3e4, 1.8e5), 1500)
    traces += np.random.default_rng(0).normal(0, 0.003 * abs(traces[12, 0]).max(), traces.shape)
    sensors = dict.fromkeys(("receiver_points", "source_points"), points(RING))
    return {"traces": traces, "time": time, "wave_speed": 1500.0, **sensors}


def in_the_disc(result, image):
    return image[np.hypot(result.x.numpy() - 0.004, result.y.numpy()[:, None] - 0.002) < 0.008]


def fitted_values(findings):
    firsts = {one.code: re.search(r"\d+\.?\d*", one.message.split(": ", 1)[-1]) for one in findings}
    return {code: float(first[0]) for code, first in firsts.items() if code.startswith("element")}


FAULTS = {"moves": MOVES, "width": 0.006, "spreading": 0.5}
FOUND = {"element_places": 1e3 * np.std(MOVES), "element_width": 6, "element_spreading": 0.5}


@pytest.mark.slow_except("spreading")
@pytest.mark.parametrize(("fault", "code"), list(zip(FAULTS, FOUND, strict=True)))
def test_each_fault_is_found_and_no_other(fault, code):
    with pytest.warns(tp.ProlateWarning):
        scan = tp.load(scan_of(**{fault: FAULTS[fault]}))
    assert fitted_values(scan.findings) == pytest.approx({code: FOUND[code]}, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("has_water", [False, True])
def test_all_three_faults_at_once(told, has_water):
    water = {"incident_traces": scan_of(0.0, **FAULTS)["traces"]} if has_water else {}
    result, _ = told(scan_of(**FAULTS) | water, auto=True)
    assert fitted_values(result.findings) == pytest.approx(FOUND, rel=0.2)
    assert in_the_disc(result, result.speed).mean() == pytest.approx(1550, abs=5)
    assert result.trusted


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.0, 0.02])
def test_the_attenuation_is_measured_or_said_not_to_show(loss):
    result = tp.reconstruct(scan_of(CONTRAST + 1j * loss), auto=True, output="out.npz")
    k = np.load("out.npz")["wavenumber"]
    expected = 20 * np.log10(np.e) * (k * np.sqrt(1 + CONTRAST + 1j * loss)).imag
    assert in_the_disc(result, result.attenuation).mean() == pytest.approx(expected, rel=0.2)
    assert ("none that these data can show" in str(result)) == (loss == 0)
    assert ("attenuation" in [panel.get_title() for panel in result.plot().axes]) == (loss > 0)


@pytest.fixture(scope="module")
def control(inputs):
    """A ring of ideal elements, and its calibrated data."""
    path = inputs / "probes" / "ring-control.npz"
    return dict(np.load(path)), tp.load(path).data.nan_to_num()


def test_traces_and_times_under_the_users_names(control, refused, rel):
    stored, expected = control
    own = {"sensor_data": stored["traces"].transpose(0, 2, 1), "t_array": stored["time"]}
    scipy.io.savemat("own.mat", own)
    assert "--variable sensor_data and --time-variable t_array" in refused("reconstruct", "own.mat")
    names = {"variable": "sensor_data", "time_variable": "t_array"}
    scan = tp.load("own.mat", points=stored["source_points"], wave_speed=1500, **names)
    assert rel(scan.data.nan_to_num(), expected) < 1e-4


def test_a_file_for_each_source_with_a_sampling_rate(control, refused, rel):
    stored, expected = control
    Path("shots").mkdir()
    for source in range(24):
        with h5py.File(f"shots/shot{source + 1}.h5", "w") as file:
            file["p"] = stored["traces"][:, source].T[None]
    assert "--variable p" in refused("reconstruct", "shots")
    assert "--sampling-rate" in refused("reconstruct", "shots", "--start-time", 1)
    timing = {"sampling_rate": 1 / np.diff(stored["time"])[0], "start_time": stored["time"][0]}
    scan = tp.load("shots", variable="p", points=stored["source_points"], wave_speed=1500, **timing)
    assert rel(scan.data.nan_to_num(), expected) < 1e-3


def test_units_as_attributes_are_converted(inputs):
    with pytest.warns(tp.ProlateWarning, match="dead channel"):
        scan = tp.load(inputs / "probes" / "units.nc", wave_speed=1500)
    assert 0.02 < scan.acquisition.receiver_radius < 0.1
    assert scan.origin.wave_speed == pytest.approx(1500, abs=2)


@pytest.mark.parametrize(
    ("name", "code"), [("late-start.npz", "late_record"), ("aliased.npz", "aliased_traces")]
)
def test_a_fault_of_the_record_is_named(inputs, name, code):
    with pytest.warns(tp.ProlateWarning):
        assert code in {one.code for one in tp.load(inputs / "probes" / name).findings}


def test_receivers_in_another_order_do_not_change_the_speed(inputs, told):
    result, warned = told(inputs / "probes" / "ring-mask-order.npz", size=8, output="out.npz")
    assert "order" in " ".join(warned)
    assert np.load("out.npz")["wave_speed"] == 1500
    assert result.doubts


def test_a_scan_that_was_swapped_with_its_reference_is_named():
    water, disc = (scan_of(contrast) for contrast in (0.0, CONTRAST))
    with pytest.warns(tp.ProlateWarning, match="swapped"):
        tp.load(water | {"incident_traces": disc["traces"]})


def ideal_ring(disc, distance, band, shape):
    rig = tp.Acquisition(*shape, distance, distance)

    def series(k):
        return cylinder_far_field([disc], k, rig).numpy()

    traces, time = simulated_traces(series, rig, disc.radius, band, 1500)
    traces += np.random.default_rng(0).normal(0, 0.002 * abs(traces[0, 0]).max(), traces.shape)
    radii = dict.fromkeys(("receiver_radius", "source_radius"), distance)
    return {"traces": traces, "time": time, "wave_speed": 1500.0, **radii}


@pytest.mark.parametrize("contrast", [-0.06, 0.05])
@pytest.mark.slow_except("-0.06")
def test_a_body_that_fills_the_ring_does_not_pass_for_another_speed_of_the_water(contrast):
    scan = ideal_ring(Disc(0.029, contrast, (0.001, 0)), 0.034, (3e4, 1.2e5), (40, 20))
    with warnings.catch_warnings(action="ignore"):
        assert tp.load(scan).origin.wave_speed == 1500


@pytest.mark.slow
def test_the_gains_of_a_ring_that_the_body_fills_are_fitted_again():
    scan = ideal_ring(Disc(0.028, -0.1, (0.001, 0)), 0.034, (2e4, 9e4), (32, 32))
    result = tp.reconstruct(scan, auto=True)
    assert "fitted the pulse and the gains again" in str(result)
    assert in_the_disc(result, result.speed).mean() == pytest.approx(1500 / 0.9**0.5, abs=3)
    assert result.misfit < 0.06


@pytest.mark.slow
def test_a_faint_loss_in_a_large_body_is_measured(monkeypatch):
    monkeypatch.setattr("torchprolate.run.methods.planning._COSTLY", 0)
    scan = ideal_ring(Disc(0.025, -0.05 + 0.005j, (0.002, 0)), 0.045, (5e4, 4e5), (96, 24))
    result = tp.reconstruct(scan, auto=True)
    assert "on the iterative solver" in str(result)
    assert in_the_disc(result, result.image.imag).mean() == pytest.approx(0.005, rel=0.2)
    assert result.image.abs().max() < 0.1  # nothing gathers at the rim
