"""Simulating a turning cell under a microscope."""

import argparse
from typing import Any

import numpy as np

from ... import _arguments
from ...io.discovery import NATIVE_VERSION
from ...io.guard import check_output
from ...io.writers import save_arrays
from ...scattering import add_noise
from ...volumes.off_axis import interferograms
from ...volumes.spheres import turning_cell
from .flags import given_flags, refuse_given

_CELL_PIXELS = 64
_FINER, _BRIGHTNESS, _NUMERICAL_APERTURE = 2, 4000, 1.0  # of the camera and its objective


def _camera_frames(cell: dict[str, Any], noise: float, seed: int) -> dict[str, Any]:
    """Turn the variables of holograms into those of a 16-bit camera, with an empty frame."""
    holograms, random = cell.pop("holograms").numpy(), np.random.default_rng(seed)
    frames = interferograms(np.concatenate([holograms, 1 + 0 * holograms[:1]]), _FINER, _BRIGHTNESS)
    frames += _BRIGHTNESS * (0.1 + noise * random.standard_normal(frames.shape))
    counts = frames.round().clip(0, 2**16 - 1).astype(np.uint16)
    arrays = {"interferograms": counts[:-1], "incident_interferograms": counts[-1]}
    return cell | arrays | {"pixel_size": cell["pixel_size"] / _FINER}


def simulate_cell(options: argparse.Namespace) -> None:
    """Write the holograms of a turning cell in water, with lengths in micrometres."""
    others = set(given_flags(options)) - {"directions", "noise", "seed", "frames"}
    refuse_given(options, others, "does not apply to the cell")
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
