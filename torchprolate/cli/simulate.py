"""Simulate the data of a phantom or of an image file."""

import argparse
import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.constants import speed_of_light

from .. import _arguments
from ..acquisition import Acquisition, placed
from ..equations import equation_named, equation_names
from ..findings import flag
from ..io.conventions import Conventions
from ..io.discovery import NATIVE_VERSION
from ..io.geometry import read_points
from ..io.guard import check_output, files_behind
from ..io.images import read_image
from ..io.writers import geometry_of, save_arrays, save_measurement
from ..measurement.simulated_traces import simulated_traces
from ..metrics import SCORE_SIZE
from ..options.table import number
from ..scattering import Phantom, PixelImage, Scattering, add_noise, born_far_field, phantom
from ..scattering.gallery import PHANTOMS
from ..scattering.noise import NOISE_KINDS
from ..scattering.phantoms import check_inside
from ..volumes.off_axis import interferograms
from ..volumes.spheres import turning_cell

_CELL_PIXELS = 64
_FINER, _BRIGHTNESS, _NUMERICAL_APERTURE = 2, 4000, 1.0  # of the camera and its objective
_MOST_KR_OF_TRACES = 100  # at the top of the band, beyond which the pulse reaches half as far again


def numbers(text: str) -> list[complex]:
    return [number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scene",
        help=f"{', '.join(PHANTOMS)}, a file with a contrast over [-R, R]², or cell for holograms",
    )
    add("--output", required=True, metavar="OUT.npz", help="a .npz, .mat or .h5 file")
    add(
        "--wavenumber",
        type=numbers,
        help="such as 8, a sweep 4,8,12 or a lossy 8+1j; default: the image file's, or 16",
    )
    add("--frequency", type=numbers, metavar="HZ", help="instead of the wavenumber")
    add("--wave-speed", type=number, help="goes with the frequency; default: light, in m/s")
    add(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="write the time traces of a pulse with this band in Hz, instead of fields",
    )
    add("--radius", type=float, default=1.0, help="R, of the imaging disk; default: 1")
    add("--contrast", type=complex, help="multiplies the scene; default: 0.1 for a phantom, else 1")
    add("--variable", metavar="NAME", help="the image's name in the file")
    add(
        "--directions",
        type=int,
        nargs="+",
        default=[100],
        metavar="N",
        help="one count, or observation and incidence (the cell: turns, pixels); default: 100",
    )
    add("--receiver-radius", type=float, default=math.inf, help="default: the far field")
    add("--source-radius", type=float, default=math.inf, help="default: plane waves")
    add("--points", metavar="FILE", help="x and y of sensors that are both source and receiver")
    add("--equation", choices=equation_names(), default="scalar", help="default: scalar")
    add("--density", help="for sound: the scatterer's, over the background's, or an image file")
    add("--frames", action="store_true", help="for the cell: write an off-axis camera's frames")
    add("--born", action="store_true", help="use the Born approximation")
    add("--resolution", type=float, default=1.0, help="of the full solver; default: 1")
    add("--noise", type=float, default=0.0, help="the relative level; 0.2 is 20%%")
    add("--noise-kind", choices=NOISE_KINDS, default="uniform", help="default: the paper's uniform")
    add("--seed", type=int, default=0, help="of the noise")


def _density(given: str | None, equation: str, contrast: np.ndarray) -> Any:
    """Return an image of the density: a file's, or one that has the shape of the contrast."""
    if given is None:
        return None
    equation_named(equation).check_has_density()
    try:
        value = float(given)
    except ValueError:
        return read_image(given, native="density")[0]
    return 1 + (_arguments.positive("--density", value) - 1) * abs(contrast) / (
        abs(contrast).max() or 1
    )


def _camera_frames(cell: dict[str, Any], noise: float, seed: int) -> dict[str, Any]:
    """Turn the variables of holograms into those of a 16-bit camera, with an empty frame."""
    holograms, random = cell.pop("holograms").numpy(), np.random.default_rng(seed)
    frames = interferograms(np.concatenate([holograms, 1 + 0 * holograms[:1]]), _FINER, _BRIGHTNESS)
    frames += _BRIGHTNESS * (0.1 + noise * random.standard_normal(frames.shape))
    counts = frames.round().clip(0, 2**16 - 1).astype(np.uint16)
    arrays = {"interferograms": counts[:-1], "incident_interferograms": counts[-1]}
    return cell | arrays | {"pixel_size": cell["pixel_size"] / _FINER}


def _simulate_cell(options: argparse.Namespace) -> None:
    """Write the holograms of a turning cell in water, with lengths in micrometres."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    defaults = vars(parser.parse_args([options.scene, "--output", options.output]))
    for name, value in defaults.items():
        if getattr(options, name) != value and name not in (
            "directions",
            "noise",
            "seed",
            "frames",
        ):
            raise ValueError(f"{flag(name)} does not apply to the cell. Leave it out.")
    check_output(options.output)
    count, pixels = [*options.directions, _CELL_PIXELS][:2]
    _arguments.count("the number of turns", count, 1000)
    _arguments.count("the number of pixels", pixels, 512, 16)
    arrays = turning_cell(count, pixels, _NUMERICAL_APERTURE if options.frames else None)
    if options.frames:
        frames = _camera_frames(arrays, options.noise, options.seed)
        save_arrays(options.output, frames | {"format_version": NATIVE_VERSION})
        print(f"wrote {options.output}: {count} camera frames of {_FINER * pixels}² pixels")
        return
    arrays["holograms"] = 1 + add_noise(
        arrays["holograms"] - 1, options.noise, "additive", seed=options.seed
    )
    save_arrays(options.output, arrays | {"format_version": 2})
    print(f"wrote {options.output}: {count} holograms of {pixels} × {pixels} pixels")


def _traces(
    options: argparse.Namespace, scattered: Callable[[float], np.ndarray], rig: Acquisition
) -> dict[str, Any]:
    """Return the variables of a file of time traces."""
    wave = Conventions(band=options.band, wave_speed=options.wave_speed)
    (low, high), speed = options.band, options.wave_speed or speed_of_light
    if options.wavenumber or options.frequency or speed.imag or low == high:
        raise ValueError(
            "--band needs two different frequencies and a real --wave-speed. Leave out "
            "--wavenumber and --frequency."
        )
    if math.inf in (rig.receiver_radius, rig.source_radius):
        raise ValueError("traces need --receiver-radius and --source-radius, or --points.")
    _arguments.size_parameter(wave.wavenumber_at(high), options.radius, _MOST_KR_OF_TRACES)
    traces, time = simulated_traces(scattered, rig, options.radius, (low, high), speed)
    level = options.noise * np.sqrt(np.mean(traces**2))
    traces += level * np.random.default_rng(options.seed).standard_normal(traces.shape, np.float32)
    arrays = {"traces": traces, "time": time, "wave_speed": speed, "equation": options.equation}
    return arrays | geometry_of(rig) | {"format_version": NATIVE_VERSION}


@torch.no_grad()
def run(options: argparse.Namespace) -> None:
    if options.scene == "cell":
        _simulate_cell(options)
        return
    if options.frames:
        raise ValueError("--frames is for the cell. Leave it out.")
    named = options.scene in PHANTOMS
    check_output(options.output, files_behind([None if named else options.scene, options.points]))
    if len(options.directions) > 2:
        raise ValueError("--directions takes one count, or two: observation and incidence.")
    counts = options.directions[0], options.directions[-1]
    acquisition = Acquisition(*counts, options.receiver_radius, options.source_radius)
    if options.points is not None:
        if (
            options.directions != [100]
            or min(options.receiver_radius, options.source_radius) < math.inf
        ):
            raise ValueError("--points places the sensors. Leave out --directions and their radii.")
        acquisition = placed(*read_points(Path(options.points)))
    radius = _arguments.positive("radius", options.radius)

    scene: Phantom
    if named:
        scene = phantom(
            options.scene, 0.1 if options.contrast is None else options.contrast, radius
        )
        contrast, stored = scene.image(2 * SCORE_SIZE, radius), None
    elif not Path(options.scene).suffix:
        raise ValueError(f"{options.scene!r} is no file, and none of {', '.join(PHANTOMS)}.")
    else:
        contrast, stored = read_image(options.scene, options.variable)
        contrast = contrast * (1 if options.contrast is None else options.contrast)
        scene = PixelImage(contrast, radius)
    waves = [
        Conventions(wavenumber=k, frequency=hertz, wave_speed=options.wave_speed)
        for k, hertz in product(options.wavenumber or [None], options.frequency or [None])
    ]
    if options.band is None:
        waves[0].check_speed()
    wavenumbers = [wave.requested_wavenumber() or stored or 16.0 for wave in waves]
    for wavenumber in wavenumbers if options.band is None else ():
        _arguments.size_parameter(wavenumber, radius)
    check_inside(scene, radius)

    if options.born and (options.equation != "scalar" or options.density):
        raise ValueError("--born has closed forms for the scalar equation only. Leave it out.")
    density = _density(options.density, options.equation, contrast)
    truth = {"contrast": contrast} | ({} if density is None else {"density": density})

    def scan(wavenumber: Any) -> torch.Tensor:
        if options.born:
            return born_far_field(scene, wavenumber, acquisition)
        settings = {"resolution": options.resolution, "dtype": torch.float64}
        solver = Scattering(wavenumber, acquisition, radius, equation=options.equation, **settings)
        return solver(scene if named else contrast, density)

    if options.band is not None:
        arrays = _traces(options, lambda k: scan(k).numpy(), acquisition)
        save_arrays(options.output, arrays | truth)
        print(f"wrote {options.output}: traces of {len(arrays['time'])} samples, {acquisition}")
        return
    data, swept = torch.stack([scan(k) for k in wavenumbers]), len(wavenumbers) > 1
    data = add_noise(
        data if swept else data[0], options.noise, options.noise_kind, seed=options.seed
    )
    stored_as = wavenumbers if swept else wavenumbers[0]
    save_measurement(options.output, data, stored_as, acquisition, options.equation, **truth)
    listed = ", ".join(f"{k:g}" for k in wavenumbers)
    print(f"wrote {options.output}: wavenumber {listed}, {acquisition}")
