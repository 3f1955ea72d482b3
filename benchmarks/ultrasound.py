"""A breast-like phantom from Deepwave's traces. Give `--peer PYTHON`, an environment with Deepwave.

`--only` chooses among these, separated by commas. Seed 0 served for tuning.
    auto      one command on the traces
    short     the same, with the record cut to 160 µs
    high      the same, with nothing below 300 kHz, as real transducers have it
    tight     the body fills a smaller ring; with a scan of water alone, and without
    revision  `--auto` of `--revision`, on four spectra that are taken and calibrated here
    deepwave  Deepwave's waveform inversion, with ten times the time of `auto`
    loss      the attenuation of a disc 10 cm across, from the exact series; it needs no peer
    probe     delay-and-sum of a full matrix, beside plain NumPy; it needs no peer
    growth    time and memory against kR, on discs from the exact series; it needs no peer
"""

from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import breast
import numpy as np
import torch
from revisions import RELEASED, package_at
from scipy.signal import hilbert
from scipy.special import hankel1
from timing import in_own_process, options, run_peer

import torchprolate as tp
from torchprolate.measurement.simulated_traces import simulated_traces
from torchprolate.plotting import panels, save_figure
from torchprolate.scattering import Disc, add_noise, cylinder_far_field

READY_HERTZ, READY_RADIUS = (100e3, 195e3, 290e3, 380e3), 0.08  # the most that the revision takes


def described(result: Any) -> dict[str, Any]:
    speed = breast.WATER / np.sqrt(1 + result.image.real.numpy())
    axes = {"x": result.x.numpy(), "y": result.y.numpy()}
    if getattr(result, "attenuation", None) is not None:  # an earlier revision has none
        result.save("result.npz")
        megahertz = np.load("result.npz")["wavenumber"].real * breast.WATER / (2e6 * np.pi)
        axes["attenuation"] = result.attenuation.numpy() / 100 / megahertz
    return axes | {
        "speed": speed,
        "last": result.steps[-1],
    }


def one_command(path: Path, keywords: dict[str, Any]) -> dict[str, Any]:
    return described(tp.reconstruct(path, auto=True, **keywords))


def from_ready_spectra(path: Path, gains: np.ndarray, revision: str) -> dict[str, Any]:
    """The true gains are given, and the pulse is the mean over pairs that pass beside the body."""
    earlier, traces = package_at(revision), np.load(path)["traces"]
    if revision == RELEASED:  # its search for a wider disk overflows here, and the radius is given
        earlier.pipeline.grid.widened = lambda *arguments: arguments[-1]
    receivers, sources = breast.sensors().values()
    rig = earlier.Acquisition.from_points(receivers, sources)
    distances = np.linalg.norm(receivers[:, None] - sources, axis=-1)
    is_sound = (distances > 0.033) & (abs(traces.astype(int)).max(axis=-1) < 32767)
    distances, sweep = np.where(is_sound, distances, np.nan), []
    for hertz in READY_HERTZ:
        k = 2 * np.pi * hertz / breast.WATER
        total = traces @ np.exp(2j * np.pi * hertz * breast.TIME) / gains
        direct = 0.25j * hankel1(0, k * distances)
        pulse = np.mean(total[distances < 0.12] / direct[distances < 0.12])
        sweep.append(earlier.Measurement(torch.tensor(total / pulse - direct), k, rig))
    return described(earlier.reconstruct(sweep, auto=True, radius=READY_RADIUS))


def two_discs(path: Path) -> dict[str, Any]:
    result = tp.reconstruct(path, auto=True, radius=1.0)
    return {"image": result.image.numpy(), "last": result.steps[-1]}


def growth(threads: int) -> None:
    discs = [Disc(0.55, -0.03, (0.3, 0.1)), Disc(0.25, 0.04, (-0.6, -0.3))]
    rig = tp.Acquisition(512, 64, receiver_radius=1.4, source_radius=1.4)
    for kr in (100, 200, 400):
        wavenumbers = np.linspace(kr / 16, kr, 16)
        data = torch.stack([cylinder_far_field(discs, k, rig) for k in wavenumbers])
        noisy = add_noise(data, 0.02, "additive", seed=0).numpy()
        radii: dict[str, Any] = {"receiver_radius": 1.4, "source_radius": 1.4}
        np.savez(path := Path("discs.npz"), far_field=noisy, wavenumber=wavenumbers, **radii)
        found = in_own_process(threads, two_discs, path)
        truth = (discs[0] + discs[1]).image(len(found["image"]))
        error = np.linalg.norm(found["image"] - truth) / np.linalg.norm(truth)
        print(f"kR = {kr}: contrast error {error:.3f}, {cost(found)}; {found['last']}", flush=True)


def tight(seed: int, peer: str, threads: int) -> None:
    ring = breast.TIGHT_RING
    exact = np.stack([breast.exact_traces(seed, peer, threads, ring), breast.water_traces(ring)])
    native: dict[str, Any] = breast.sensors(ring) | {"wave_speed": breast.WATER}
    for name, traces in zip(("tight", "water"), breast.recorded(exact, seed)[0], strict=True):
        np.savez(f"{name}.npz", traces=traces, time=breast.TIME, **native)
    for name, keywords in (("with water", {"incident": "water.npz"}), ("without", {})):
        found = in_own_process(threads, one_command, Path("tight.npz"), keywords)
        error = breast.speed_error(found["speed"], found["x"], found["y"], seed)
        print(f"{name}: {error:.1f} m/s, {cost(found)}; {found['last']}", flush=True)


def loss(threads: int) -> None:
    """The disc has 1540 m/s, and an attenuation that grows in proportion to the frequency."""
    rig = tp.Acquisition(192, 48, receiver_radius=0.08, source_radius=0.08)
    for decibels in (0.5, 0.0):  # for each centimetre and megahertz
        nepers = decibels * 100 / 1e6 / (20 * np.log10(np.e))  # for each metre and hertz
        index = breast.WATER / 1540 + 1j * nepers * breast.WATER / (2 * np.pi)
        disc = Disc(0.05, index**2 - 1, (0.004, -0.002))
        series = partial(cylinder_far_field, [disc], acquisition=rig)
        traces, time = simulated_traces(lambda k: series(k).numpy(), rig, 0.055, (5e4, 5e5), 1500.0)  # noqa: B023
        traces += np.random.default_rng(0).normal(0, 0.002 * abs(traces[0, 0]).max(), traces.shape)
        radii: dict[str, Any] = {"receiver_radius": 0.08, "source_radius": 0.08}
        np.savez("disc.npz", traces=traces, time=time, wave_speed=breast.WATER, **radii)
        found = in_own_process(threads, one_command, Path("disc.npz"), {})
        core = np.hypot(found["x"] - 0.004, found["y"][:, None] + 0.002) < 0.04
        speed, measured = found["speed"][core], found["attenuation"][core]
        print(
            f"{decibels} dB/cm/MHz: found {measured.mean():.3f} ± {measured.std():.3f}, and "
            f"{speed.mean():.1f} ± {speed.std():.1f} m/s, {cost(found)}; {found['last']}"
        )


def plain_delay_and_sum(scan: dict[str, Any], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Add up each pair's analytic signal at its delay, with linear interpolation."""
    signals, points = hilbert(scan["traces"]), scan["receiver_points"] @ [1, 1j]
    ways = abs(x + 1j * y[:, None] - points[:, None, None]) / scan["wave_speed"]
    image = np.zeros(ways.shape[1:], complex)
    for receiver, source in np.ndindex(signals.shape[:2]):
        delays = ways[receiver] + ways[source]
        image += np.interp(delays, scan["time"], signals[receiver, source], 0, 0)
    return np.asarray(abs(image))


def probe() -> None:
    """64 elements at 5 MHz hear three wires. Each trace has 2,000 samples."""
    elements, time = 3e-4 * (np.arange(64) - 31.5), 2.5e-8 * np.arange(2000)
    wires, traces = np.array([-0.004 + 0.022j, 0.005 + 0.018j, 0.03j]), np.zeros((64, 64, 2000))
    for ways in abs(wires[:, None] - elements) / 1500:
        periods = 5e6 * (time - np.add.outer(ways, ways)[..., None])
        traces += np.exp(-(periods**2)) * np.cos(2 * np.pi * periods)
    points = np.stack([elements, 0 * elements], axis=1)
    scan = {"traces": traces.astype(np.float32), "time": time, "wave_speed": 1500.0}
    scan |= {"receiver_points": points, "source_points": points}
    start = perf_counter()
    result = tp.reconstruct(scan, outline=True, size=256)
    middle, x, y = perf_counter(), result.x.numpy(), result.y.numpy()
    plain = plain_delay_and_sum(scan, x, y)
    ours, theirs = middle - start, perf_counter() - middle
    likeness = np.corrcoef(plain.ravel(), np.ravel(np.asarray(result.indicator)))[0, 1]
    print(f"--outline {ours:.2f} s, NumPy {theirs:.2f} s: {theirs / ours:.1f} times as fast")
    print(f"the two images correlate by {likeness:.3f}")


def cost(found: dict[str, Any]) -> str:
    return f"{found['seconds']:.0f} s" + (f", {found['GiB']:.2f} GiB" if "GiB" in found else "")


def main() -> None:
    chosen = options(__doc__, peer="", seed=1, only="auto,deepwave", revision=RELEASED)
    seed, threads, made = chosen.seed, chosen.threads, dict[str, Any]()
    if chosen.only == "growth":
        return growth(threads)
    if chosen.only == "loss":
        return loss(threads)
    if chosen.only == "probe":
        return probe()
    if chosen.only == "tight":
        return tight(seed, chosen.peer, threads)
    traces, gains = breast.recorded(breast.exact_traces(seed, chosen.peer, threads), seed)
    native: dict[str, Any] = breast.sensors() | {"wave_speed": breast.WATER}
    np.savez(whole := Path("breast.npz"), traces=traces, time=breast.TIME, **native)
    np.savez(short := Path("short.npz"), traces=traces[..., :400], time=breast.TIME[:400], **native)
    for name in chosen.only.split(","):
        if name == "revision":
            found = in_own_process(threads, from_ready_spectra, whole, gains, chosen.revision)
        elif name == "deepwave":
            given = breast.setup(threads) | {"traces": traces / gains[..., None]}
            given |= {"water": breast.WATER, "radius": READY_RADIUS, "half_width": breast.AXIS[-1]}
            seconds = 10 * made["auto"]["seconds"]
            found = run_peer(chosen.peer, "run_deepwave.py", seconds=seconds, **given)
            found |= {"y": found["x"], "seconds": seconds, "last": f"{found['steps']} steps"}
        else:
            keywords = {"device": chosen.device} | (
                {"band": (3e5, 5.6e5)} if name == "high" else {}
            )
            found = in_own_process(
                threads, one_command, short if name == "short" else whole, keywords
            )
        error = breast.speed_error(found["speed"], found["x"], found["y"], seed)
        print(f"{name}: {error:.1f} m/s, {cost(found)}; {found['last']}", flush=True)
        made[name] = found
    made = {"truth": {"speed": breast.phantom(seed)[0], "x": breast.AXIS, "y": breast.AXIS}} | made
    figure, axes = panels(1, len(made), "The speed of sound in m/s")
    for panel, (name, found) in zip(axes[0], made.items(), strict=True):
        extent = 1e3 * np.array([*found["x"][[0, -1]], *found["y"][[0, -1]]])
        drawn = panel.imshow(found["speed"], vmin=1440, vmax=1650, origin="lower", extent=extent)
        panel.set(title=name, xlim=(-80, 80), ylim=(-80, 80), xlabel="x (mm)", ylabel="y (mm)")
    figure.colorbar(drawn, ax=axes)
    save_figure(figure, "breast.png")


if __name__ == "__main__":
    main()
