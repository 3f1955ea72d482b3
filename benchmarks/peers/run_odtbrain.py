"""Run by transmission.py in ODTbrain's own environment: run_odtbrain.py IN.npz OUT.npz"""

import sys
import time

import numpy as np
import odtbrain

given = np.load(sys.argv[1])
pixel, wavenumber = float(given["pixel_size"]), float(given["wavenumber"])
began = time.perf_counter()
potential = odtbrain.backpropagate_2d(
    odtbrain.sinogram_as_rytov(given["sinogram"]),
    given["turns"],
    res=2 * np.pi / (wavenumber * pixel),
    nm=1.0,
    lD=float(given["line_distance"]) / pixel,
)
seconds = time.perf_counter() - began
np.savez(sys.argv[2], image=potential / (wavenumber * pixel) ** 2, seconds=seconds)
