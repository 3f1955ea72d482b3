"""A breast-like phantom from Deepwave's traces. Give `--peer PYTHON`, an environment with Deepwave.

`--only` chooses among these, separated by commas. Seed 0 served for tuning.
    auto      one command on the traces
    short     the same, with the record cut to 160 µs
    high      the same, with nothing below 300 kHz, as real transducers have it
    tight     the body fills a smaller ring; with a scan of water alone, and without
    revision  `--auto` of `--revision`, on four spectra that are taken and calibrated here
    deepwave  Deepwave's waveform inversion, with ten times the time of `auto`
    growth    time and memory against kR, on discs from the exact series; it needs no peer
"""

from pathlib import Path
from typing import Any

import breast
import numpy as np
import torch
from revisions import RELEASED, package_at
from scipy.special import hankel1
from timing import in_own_process, options, run_peer

import torchprolate as tp
from torchprolate.plotting import panels, save_figure
from torchprolate.scattering import Disc, add_noise, cylinder_far_field

READY_HERTZ, READY_RADIUS = (100e3, 195e3, 290e3, 380e3), 0.08  # the most that the revision takes


def described(result: Any) -> dict[str, Any]:
    speed = breast.WATER / np.sqrt(1 + result.image.real.numpy())
    axes = {"x": result.x.numpy(), "y": result.y.numpy()}
    return axes | {"speed": speed, "last": result.steps[-1], "trusted": bool(result.trusted)}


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
        verdict = "trusted" if found["trusted"] else "doubted"
        print(f"{name}: {error:.1f} m/s, {verdict}, {cost(found)}; {found['last']}", flush=True)


def cost(found: dict[str, Any]) -> str:
    return f"{found['seconds']:.0f} s" + (f", {found['GiB']:.2f} GiB" if "GiB" in found else "")


def main() -> None:
    chosen = options(__doc__, peer="", seed=1, only="auto,deepwave", revision=RELEASED)
    seed, threads, made = chosen.seed, chosen.threads, dict[str, Any]()
    if chosen.only == "growth":
        return growth(threads)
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
