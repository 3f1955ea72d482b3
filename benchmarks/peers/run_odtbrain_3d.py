"""Run by volumes.py in ODTbrain's own environment: run_odtbrain_3d.py IN.npz OUT.npz"""

import resource
import sys
import time

import numpy as np
import odtbrain

if __name__ == "__main__":
    given = np.load(sys.argv[1])
    radians = float(given["wavenumber"] * given["pixel_size"])  # in a pixel
    holograms, began = given["holograms"], time.perf_counter()
    potential = odtbrain.backpropagate_3d(
        odtbrain.sinogram_as_rytov(holograms),
        given["turns"],
        res=2 * np.pi / radians,
        nm=1.0,
        num_cores=int(given["threads"]),
    )
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    np.savez(sys.argv[2], image=potential / radians**2, seconds=seconds, GiB=peak / 2**20)
