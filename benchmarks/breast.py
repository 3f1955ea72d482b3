"""A breast-like phantom in a ring of transducers, and its traces as Deepwave makes them."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from scipy.special import hankel1
from timing import run_peer

WATER, SKIN, FAT, GLAND, TUMOUR = 1500.0, 1650.0, 1465.0, 1540.0, 1590.0  # metres a second
RING, TIGHT_RING, RECEIVERS, SOURCES = 0.11, 0.085, 256, 64
CELL, STEP = 4e-4, 1e-7  # of Deepwave's grid, in metres and in seconds
AXIS = CELL * np.arange(-306, 307)  # the sensors stay 30 cells clear of the absorbing layer
TIME = 4e-7 * np.arange(600)
PEAK_HERTZ = 270e3  # of the Ricker pulse, whose spectrum falls to a tenth at 600 kHz


def phantom(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the speed on `AXIS`, ``(y, x)``, and where the body is."""
    random = np.random.default_rng(seed)
    places = AXIS + 1j * AXIS[:, None]
    lobes = sum(
        random.uniform(0.01, 0.03) * np.cos(order * np.angle(places) + random.uniform(0, 7))
        for order in (2, 3, 4)
    )
    depth = 0.075 * (1 + lobes) / np.max(1 + lobes) - abs(places)

    def texture(length: float) -> np.ndarray:
        values = gaussian_filter(random.standard_normal(places.shape), length / CELL)
        return values / values.std()

    def share(distance: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + distance / CELL, 0, 1)

    glands = texture(0.005) + 0.5 * texture(0.0015) + (depth - 0.03) / 0.02
    tumour = 0.006 * (1 + 0.15 * texture(0.002)) - abs(places - 0.03 * 1j ** random.uniform(0, 4))
    speed = np.full(places.shape, WATER)
    for inside, value in (
        (share(depth), SKIN),
        (share(depth - 0.0015), FAT + 5 * texture(0.003)),
        (share(0.003 * glands) * (depth > 0.004), GLAND + 8 * texture(0.003)),
        (share(tumour), TUMOUR),
    ):
        speed += inside * (value - speed)
    return speed, depth > 0


def sensors(radius: float = RING) -> dict[str, np.ndarray]:
    """Return the points of the ring, each moved to the nearest cell of Deepwave's grid."""
    ring = radius * np.exp(2j * np.pi * np.arange(RECEIVERS) / RECEIVERS)
    points = np.round(np.stack([ring.real, ring.imag], axis=1) / CELL) * CELL
    return {"receiver_points": points, "source_points": points[:: RECEIVERS // SOURCES]}


def setup(threads: int, radius: float = RING) -> dict[str, Any]:
    """Return what the peer's script needs both to simulate and to invert."""
    phase = (np.pi * PEAK_HERTZ * (np.arange(0, TIME[-1], STEP) - 1.5 / PEAK_HERTZ)) ** 2
    pulse = (1 - 2 * phase) * np.exp(-phase)
    return sensors(radius) | {
        "pulse": pulse,
        "time": TIME,
        "cell": CELL,
        "step": STEP,
        "threads": threads,
    }


def exact_traces(seed: int, peer: str, threads: int, radius: float = RING) -> np.ndarray:
    """Return Deepwave's traces. They take minutes, so they are kept in the working folder."""
    if not (path := Path(f"breast-{seed}-{radius}.npy")).exists():
        near = abs(AXIS) < radius + AXIS[-1] - RING
        speed = phantom(seed)[0][np.ix_(near, near)]
        np.save(
            path, run_peer(peer, "run_deepwave.py", speed=speed, **setup(threads, radius))["traces"]
        )
    return np.load(path)


def water_traces(radius: float) -> np.ndarray:
    """Return the traces of water alone, from the exact wave of a line, in Deepwave's unit."""
    given, omega = setup(1, radius), 2 * np.pi * np.fft.rfftfreq(2 * len(TIME), TIME[1])[1:]
    pulse = given["pulse"] @ np.exp(1j * np.outer(STEP * np.arange(len(given["pulse"])), omega))
    paths = np.linalg.norm(given["receiver_points"][:, None] - given["source_points"], axis=-1)
    waves = -0.25j * CELL**2 * pulse * hankel1(0, paths.clip(CELL)[..., None] * omega / WATER)
    spectra = np.pad(waves.conj(), ((0, 0), (0, 0), (1, 0)))
    return np.fft.irfft(spectra)[..., : len(TIME)]


def recorded(traces: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return traces as a ring stores them, with noise and in 16 bits, and each pair's gain.

    Of a stack of scans, the first sets the amplifier.
    """
    random = np.random.default_rng([seed, 1])
    elements = 1 + 0.1 * random.standard_normal(RECEIVERS)
    across = abs(traces[..., RECEIVERS // 2, 0, :]).max(axis=-1).flat[0]
    gains = 4000 / across * np.outer(elements, elements[:: RECEIVERS // SOURCES])
    noisy = traces * gains[..., None] + 10 * random.standard_normal(traces.shape)
    return noisy.round().clip(-32768, 32767).astype(np.int16), gains


def speed_error(speed: np.ndarray, x: np.ndarray, y: np.ndarray, seed: int) -> float:
    """Return the root mean square error within the body, in metres a second."""
    truth, body = phantom(seed)
    rows, columns = np.nonzero(body)
    sample = RegularGridInterpolator((y, x), speed, bounds_error=False, fill_value=WATER)
    return float(np.sqrt(np.mean((sample((AXIS[rows], AXIS[columns])) - truth[body]) ** 2)))
