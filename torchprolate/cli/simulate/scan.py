"""Simulating one scene: its scan, its sweep, or its time traces."""

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.constants import speed_of_light

from ... import _arguments
from ...acquisition import Acquisition
from ...equations import DEFAULT_EQUATION, equation_named
from ...io.conventions import Conventions
from ...io.discovery import NATIVE_VERSION
from ...io.images import read_image
from ...io.writers import geometry_of, save_arrays
from ...measurement.simulated_traces import simulated_traces
from ...metrics import SCORE_SIZE
from ...scattering import Phantom, PixelImage, Scattering, add_noise, born_far_field, phantom
from ...scattering.gallery import PHANTOMS
from ...scattering.phantoms import check_inside
from .flags import refuse_given
from .instrument import Instrument, instrument_of

_MOST_KR_OF_TRACES = 100  # at the top of the band, beyond which the pulse reaches half as far again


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


def _traces(
    options: argparse.Namespace, scattered: Callable[[float], np.ndarray], instrument: Instrument
) -> dict[str, Any]:
    """Return the variables of a file of time traces."""
    rig, radius = instrument.rigs[-1], instrument.radius
    wave = Conventions(band=options.band, wave_speed=options.wave_speed)
    (low, high), speed = options.band, options.wave_speed or speed_of_light
    if options.wavenumber or options.frequency or speed.imag or low == high:
        raise ValueError(
            "--band needs two different frequencies and a real --wave-speed. Leave out "
            "--wavenumber and --frequency."
        )
    if math.inf in (rig.receiver_radius, rig.source_radius):
        raise ValueError("traces need --receiver-radius and --source-radius, or --points.")
    _arguments.size_parameter(wave.wavenumber_at(high), radius, _MOST_KR_OF_TRACES)
    traces, time = simulated_traces(scattered, rig, radius, (low, high), speed)
    level = options.noise * np.sqrt(np.mean(traces**2))
    traces += level * np.random.default_rng(options.seed).standard_normal(traces.shape, np.float32)
    arrays = {"traces": traces, "time": time, "wave_speed": speed, "equation": instrument.equation}
    return arrays | geometry_of(rig) | {"format_version": NATIVE_VERSION}


def simulate_scan(options: argparse.Namespace) -> None:
    """Write the data of a phantom or of one image, with its contrast."""
    refuse_given(options, ("count", "device", "batch_size"), "is for a stack of scenes")
    named = options.scene in PHANTOMS
    scene: Phantom
    if named:
        instrument = instrument_of(options)
        strength = 0.1 if options.contrast is None else options.contrast
        scene = phantom(options.scene, strength, instrument.radius)
        contrast = scene.image(2 * SCORE_SIZE, instrument.radius)
    else:
        contrast, stored = read_image(options.scene, options.variable)
        contrast = contrast * (1 if options.contrast is None else options.contrast)
        instrument = instrument_of(options, stored)
        scene = PixelImage(contrast, instrument.radius)
    wavenumbers, rigs, equation, radius = instrument
    check_inside(scene, radius)

    if options.born and (equation != DEFAULT_EQUATION or options.density):
        raise ValueError("--born has closed forms for the scalar equation only. Leave it out.")
    density = _density(options.density, equation, contrast)
    truth = {"contrast": contrast, "contrast_radius": radius}
    truth |= {} if density is None else {"density": density}

    def scan(wavenumber: Any, rig: Acquisition) -> torch.Tensor:
        if options.born:
            return born_far_field(scene, wavenumber, rig)
        settings = {"resolution": options.resolution, "dtype": torch.float64}
        solver = Scattering(wavenumber, rig, radius, equation=equation, **settings)
        return solver(scene if named else contrast, density)

    if options.band is not None:
        arrays = _traces(options, lambda k: scan(k, rigs[-1]).numpy(), instrument)
        save_arrays(options.output, arrays | truth)
        print(f"wrote {options.output}: traces of {len(arrays['time'])} samples, {rigs[-1]}")
        return
    data = torch.stack(list(map(scan, wavenumbers, rigs)))
    data = add_noise(
        data if wavenumbers[1:] else data[0], options.noise, options.noise_kind, seed=options.seed
    )
    save_arrays(options.output, {"far_field": data} | instrument.header | truth)
    print(f"wrote {options.output}: {instrument}")
