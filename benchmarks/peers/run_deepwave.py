"""Deepwave, in an environment of its own: it makes traces, or inverts them.

Usage: python run_deepwave.py IN.npz OUT.npz. With `speed` in IN, OUT gets the traces of that map.
With `traces`, it gets the map that waveform inversion reaches within `seconds`.
"""

import sys
import time
from typing import Any

import deepwave
import numpy as np
import torch
from scipy.ndimage import gaussian_filter

SOURCES_IN_A_STEP = 2
CELLS_PER_WAVELENGTH = 5
# The inversion climbs through these low-pass filters, each with its share of the time.
STAGES = ((100e3, 0.04), (170e3, 0.11), (260e3, 0.3), (380e3, 0.55))


def propagate(
    speed: torch.Tensor, cell: float, step: float, pulse: Any, sources: Any, receivers: Any
) -> torch.Tensor:
    """Return ``(sources, receivers, time)`` for sensors at the nearest cells of a centred map."""
    starts, ends = (
        torch.as_tensor(points[:, ::-1] / cell + (len(speed) - 1) / 2).round().long()
        for points in (sources, receivers)
    )
    return deepwave.scalar(
        speed,
        cell,
        step,
        source_amplitudes=torch.as_tensor(pulse).float().expand(len(starts), 1, -1),
        source_locations=starts[:, None],
        receiver_locations=ends.expand(len(starts), -1, -1),
        accuracy=8,
        pml_freq=2e5,
        max_vel=1690.0,
    )[-1]


def stepped(omega: np.ndarray, step: float) -> np.ndarray:
    """Return the frequency at which finite time steps give the true wave of frequency ω."""
    return 2 / step * np.arcsin(np.minimum(omega * step / 2, 1))


def simulate(given: dict[str, Any]) -> dict[str, Any]:
    step, times = float(given["step"]), given["time"]
    omega = 2 * np.pi * np.fft.rfftfreq(2 * len(times), times[1])
    waves = np.exp(-1j * np.outer(step * np.arange(len(given["pulse"])), stepped(omega, step)))
    speed, traces = torch.tensor(given["speed"]).float(), []
    for source in given["source_points"]:
        sensors = source[None], given["receiver_points"]
        fine = propagate(speed, float(given["cell"]), step, given["pulse"], *sensors)[0].numpy()
        traces.append(np.fft.irfft(fine @ waves)[:, : len(times)])
    return {"traces": np.stack(traces, axis=1).astype(np.float32)}


def invert(given: dict[str, Any]) -> dict[str, Any]:
    """Run Adam on a few sources at a time. The true pulse and the true gains are known here."""
    water, times, reach = float(given["water"]), given["time"], float(given["radius"])
    fine_cell, half_width = float(given["cell"]), float(given["half_width"])
    random, change, count = np.random.default_rng(0), torch.zeros(1, 1, 8, 8), 0
    for cutoff, share in STAGES:
        cell = max(fine_cell, water / (1.25 * cutoff) / CELLS_PER_WAVELENGTH)
        step, size = 0.6 * cell / (2**0.5 * 1700), 2 * round(half_width / cell) + 1
        steps = np.arange(0, times[-1], step)
        omega = 2 * np.pi * np.fft.rfftfreq(2 * len(times), times[1])
        omega = omega[omega < 2 * np.pi * 1.4 * cutoff][1:]
        window = np.exp(-((omega / (2 * np.pi * cutoff)) ** 8))
        to_spectrum = torch.tensor(np.exp(-1j * np.outer(steps, stepped(omega, step))) * step)
        true_times = float(given["step"]) * np.arange(len(given["pulse"]))
        pulse = np.interp(steps, true_times, given["pulse"])
        # Each side's spectra are divided by those of its own pulse, and weighed alike.
        emitted = given["pulse"] @ np.exp(-1j * np.outer(true_times, stepped(omega, given["step"])))
        own = torch.tensor(pulse + 0j) @ to_spectrum
        measured = given["traces"] @ np.exp(-1j * np.outer(times, omega)) * window / fine_cell**2
        factor = torch.tensor(emitted * window / cell**2) / own
        axis = (np.arange(size) - (size - 1) / 2) * cell
        inside = torch.tensor(np.hypot(axis, axis[:, None]) < reach)
        change = torch.nn.functional.interpolate(
            change.detach(), size, mode="bicubic", align_corners=True
        ).requires_grad_()
        optimiser = torch.optim.Adam([change], 1.0, betas=(0.7, 0.95), eps=1e-20)
        began, allowed = time.perf_counter(), share * float(given["seconds"])
        while (used := (time.perf_counter() - began) / allowed) < 1:
            optimiser.zero_grad()
            optimiser.param_groups[0]["lr"] = 5 * (1 - 0.8 * used)
            for source in random.choice(measured.shape[1], SOURCES_IN_A_STEP, replace=False):
                sensors = given["source_points"][source][None], given["receiver_points"]
                speed = (water + change[0, 0] * inside).clamp(1350, 1690)
                spectra = (
                    propagate(speed, cell, step, pulse, *sensors)[0].to(to_spectrum) @ to_spectrum
                )
                # A sensor moves to the nearest cell, which delays its direct wave.
                true, moved = (
                    np.hypot(*(receivers - start).T)
                    for start, receivers in (sensors, [np.round(p / cell) * cell for p in sensors])
                )
                delays = torch.tensor(np.exp(-1j * np.outer(true - moved, omega) / water))
                residual = spectra * factor * delays - torch.tensor(measured[:, source])
                residual = residual[true > 0.03] / float(
                    np.linalg.norm(measured[true > 0.03, source])
                )
                residual.abs().square().sum().backward()
            assert change.grad is not None
            smooth = gaussian_filter(change.grad[0, 0].numpy(), 0.7)
            change.grad[0, 0] = torch.tensor(smooth)
            optimiser.step()
            count += 1
    speed = (water + change[0, 0] * inside).clamp(1350, 1690)
    return {"speed": speed.detach().numpy(), "x": axis, "steps": count}


if __name__ == "__main__":
    arrays = dict(np.load(sys.argv[1]))
    torch.set_num_threads(int(arrays["threads"]))
    np.savez(sys.argv[2], **(invert if "traces" in arrays else simulate)(arrays))
