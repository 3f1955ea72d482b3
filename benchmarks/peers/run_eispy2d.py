"""Run by austria.py in eispy2d's own environment: run_eispy2d.py IN.npz OUT.npz"""

import sys
import time
from typing import Any

import numpy as np
from eispy2d.core.configuration import Configuration
from eispy2d.core.inputdata import InputData
from eispy2d.discretization.richmond import Richmond
from eispy2d.solvers.forward.mom_cg_fft import MoM_CG_FFT
from eispy2d.solvers.inverse import ecsi, som
from eispy2d.utils.stopcriteria import StopCriteria
from scipy.special import hankel1

given, PIXELS = np.load(sys.argv[1]), (32, 32)
K, DISTANCE, (_, RECEIVERS, SOURCES) = float(given["k"]), 3.0, given["data"].shape
METHODS = {
    "ECSI": ecsi.ExtendedContrastSourceInversion,
    "SOM": som.SubspaceBasedOptimizationMethod,
}


def line_sources(solver: Any, resolution: Any, configuration: Any) -> np.ndarray:
    """Return the incident fields, for its time exp(+iωt)."""
    centres = (2 * np.arange(resolution[0]) + 1) / resolution[0] - 1
    pixels = (centres + 1j * centres[:, None]).reshape(-1, 1)
    sources = -DISTANCE * np.exp(2j * np.pi * np.arange(SOURCES) / SOURCES)
    return np.conj(0.25j * hankel1(0, K * abs(pixels - sources)))


# Its methods, and the backpropagation that starts them, would otherwise assume plane waves.
MoM_CG_FFT.incident_field = line_sources
rig = Configuration(
    name="austria",
    number_measurements=RECEIVERS,
    number_sources=SOURCES,
    observation_radius=DISTANCE,
    wavelength=2 * np.pi / K,
    image_size=[2.0, 2.0],
    wavelength_unit=False,
    perfect_dielectric=True,
)
grid, images, seconds = Richmond(rig, PIXELS), [], []
for data in given["data"]:
    scan = InputData(
        name="scan",
        configuration=rig,
        resolution=PIXELS,
        scattered_field=data.conj(),
        indicators=[],
    )
    for method in METHODS.values():
        stop = StopCriteria(max_iterations=int(given["iterations"]))
        began = time.perf_counter()
        result = method(stop).solve(scan, grid, print_info=False)
        seconds.append(time.perf_counter() - began)
        images.append(result.rel_permittivity - 1)
shape = -1, len(METHODS)
np.savez(
    sys.argv[2],
    names=list(METHODS),
    images=np.reshape(images, (*shape, *PIXELS)),
    seconds=np.reshape(seconds, shape),
)
