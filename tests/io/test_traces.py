"""Time traces: their layouts, their faults, and their calibration."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import torchprolate as tp
from torchprolate.measurement.simulated_traces import simulated_traces
from torchprolate.scattering import Disc, cylinder_far_field

WATER, DISCS = 1480.0, [Disc(0.012, -0.06, (0.004, -0.002))]
RING = 0.05 * np.stack([np.cos(turn := np.arange(24) * np.pi / 12), np.sin(turn)], axis=1)
RIG = tp.Acquisition.from_points(RING, RING[::2])


def loaded(path, **options):
    with warnings.catch_warnings(action="ignore", category=tp.ProlateWarning):
        scan = tp.load(path, **options)
    return scan, {finding.code: finding.message for finding in scan.findings}


def error_of(scan):
    """The distance of the calibrated data from the exact series, where they are known."""
    exact, data = cylinder_far_field(DISCS, scan.wavenumber, RIG).numpy(), scan.data.numpy()
    return np.sqrt(np.nansum(abs(data - exact) ** 2) / np.sum(abs(exact[np.isfinite(data)]) ** 2))


def core_speed(result, x, y, radius):
    near = np.hypot(result.x.numpy() - x, result.y.numpy()[:, None] - y) < 0.6 * radius
    return float(result.speed[near].mean())


@pytest.fixture(scope="module")
def ring():
    def series(k):
        return cylinder_far_field(DISCS, k, RIG).numpy()

    traces, time = simulated_traces(series, RIG, 0.02, (20e3, 130e3), WATER)
    random = np.random.default_rng(0)
    gains = np.outer(*(random.uniform(0.6, 1.4, count) for count in RIG.shape))
    gains[5] *= -1  # one element is wired the other way round
    arrays = {"traces": 1e4 / abs(traces).max() * gains[..., None] * traces, "time": time}
    return arrays | {"receiver_points": RING, "source_points": RING[::2], "wave_speed": WATER}


def test_the_pulse_and_the_gains_are_found_with_no_water_scan(ring):
    np.savez("a.npz", **ring)
    scan, found = loaded("a.npz", frequency=80e3)
    assert scan.wavenumber == pytest.approx(2 * np.pi * 80e3 / WATER, 1e-3)
    assert error_of(scan) < 0.1
    assert not found


def test_every_order_of_axes_and_every_container_gives_the_same(ring, rel):
    np.savez("a.npz", **ring)
    expected = loaded("a.npz")[0].data.nan_to_num()
    scipy.io.savemat("a.mat", ring | {"traces": ring["traces"].transpose(2, 1, 0)})
    with h5py.File("a.h5", "w") as file:
        file.update(ring | {"traces": np.stack([ring["traces"].transpose(0, 2, 1)] * 2)})
    assert rel(loaded("a.mat")[0].data.nan_to_num(), expected) < 1e-4
    assert rel(loaded("a.h5")[0].data[1].nan_to_num(), expected) < 1e-4


def test_dead_channels_clipping_and_an_offset_are_counted(ring):
    traces = ring["traces"].copy()
    traces[7] = np.random.default_rng(0).normal(0, 3, traces[7].shape)
    traces[15, 2] *= 30
    traces[3, 9] *= 30
    np.savez("a.npz", **ring | {"traces": (traces + 32768).clip(22000, 44000).astype(np.uint16)})
    scan, found = loaded("a.npz")
    assert "receiver 7" in found["dead_channels"]
    assert "2 traces" in found["clipped_traces"]
    assert "288 traces" in found["trace_offsets"]
    assert scan.data[[7, 15], 2].isnan().all()
    assert error_of(scan) < 0.12


@pytest.mark.parametrize("stated", [{"wave_speed": 1520.0}, {}])
def test_the_water_has_the_speed_that_the_direct_wave_shows(ring, stated):
    np.savez("a.npz", **{name: ring[name] for name in ring.keys() - {"wave_speed"}}, **stated)
    scan, found = loaded("a.npz")
    assert scan.origin.wave_speed == pytest.approx(WATER, abs=1)
    assert "speed_fitted" in found
    assert error_of(scan) < 0.1


def test_refusals(ring, refused):
    time = ring["time"]
    for change, flags, words in [
        ({"time": time + 1e3 * time**2}, (), "uneven"),
        ({"time": time[:-1]}, (), "one time for each sample"),
        ({"time": time[:24], "traces": ring["traces"][..., :24]}, (), "ambiguous"),
        ({"time": np.arange(70000.0)}, (), "65536"),
        ({"receiver_points": 1e3 * RING, "source_points": 1e3 * RING[::2]}, (), "in metres"),
        ({"traces": np.random.default_rng(0).normal(size=ring["traces"].shape)}, (), "no pulse"),
        ({}, ("--band", 30, 90), "in Hz"),
        ({}, ("--conjugate",), "--conjugate"),
    ]:
        np.savez("a.npz", **ring | change)
        assert words in refused("reconstruct", "a.npz", *flags)


@pytest.mark.parametrize("method", [{}, {"rytov": True}, {"model": "general"}])
def test_the_quick_methods_take_traces(ring, told, method):
    np.savez("a.npz", **ring)
    result, _ = told("a.npz", band=(50e3, 70e3), output="out.npz", **method)
    assert core_speed(result, 0.004, -0.002, 0.012) == pytest.approx(WATER / 0.94**0.5, abs=12)
    assert np.load("out.npz")["speed"].shape == result.image.shape


@pytest.mark.slow
def test_the_rochester_layout_with_a_record_that_ends_early(inputs, told):
    path = inputs / "traces" / "ultrasound-cut-short.mat"
    result, _ = told(path, auto=True, wave_speed=1482, band=(60e3, 90e3))
    assert core_speed(result, 0.004, -0.003, 0.016) == pytest.approx(1540, abs=8)
    assert core_speed(result, -0.017, 0.014, 0.006) == pytest.approx(1430, abs=8)
    assert (bool(result.trusted), result.findings[0].code) == (True, "short_record")
    assert result.plot().axes[2].get_xlabel() == "x (mm)"


def test_the_outputs_of_gprmax(unpack, refused, rel):
    """gprMax 4.0.2 wrote them: a rod of ε = 2 within ten antennas. The archive has its input."""
    unpack("gprmax", "traces")
    scan, _ = loaded("rod3.h5", incident="empty1.h5", frequency=2e9)
    rod = Disc(0.02, 1.0, (0.01, -0.006))
    exact = cylinder_far_field([rod], scan.wavenumber, scan.acquisition)
    assert rel(scan.data.nan_to_num(), exact.nan_to_num()) < 0.05
    Path("rod1.h5").rename("alone.h5")
    assert "one source" in refused("reconstruct", "alone.h5")


@pytest.mark.parametrize(
    ("name", "code", "amount"),
    [("late-trigger", "trigger_delay", r"10\d ns"), ("warmer-water", "speed_changed", "1485")],
)
def test_a_drift_from_the_reference_is_removed_and_named(inputs, name, code, amount):
    path = inputs / "traces" / f"{name}.npz"
    with pytest.warns(tp.ProlateWarning, match=amount):
        scan = tp.load(path, wave_speed=1482, wavenumber=np.load(path)["wavenumber"][-1])
    disc = Disc(0.012, (scan.origin.wave_speed / 1540) ** 2 - 1, (0.008, -0.005))
    exact = cylinder_far_field([disc], scan.wavenumber, scan.acquisition).nan_to_num()
    assert (scan.data.nan_to_num() - exact).norm() < 0.12 * exact.norm()
    assert [finding.code for finding in scan.findings] == [code]
