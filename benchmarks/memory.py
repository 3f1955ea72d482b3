"""Each kind of job's estimate of its memory, beside the peak that it takes. Linux only."""

from typing import Any
from unittest.mock import patch

import torch
from scenes import far_field
from timing import in_own_process, options

import torchprolate as tp
from torchprolate.scattering import Disc

BODY = Disc(0.6, 0.02, (0.2, 0.1))
JOBS = {
    "nothing": lambda: tp.reconstruct(far_field(BODY, 3, 0.05, 0)),
    "the layer at kR = 120": lambda: tp.LowRankInverse(120, 260),
    "the solver at kR = 100": lambda: tp.Scattering(100, 220)(BODY),
    "the TE solver at kR = 60": lambda: tp.Scattering(60, 140, equation="te")(BODY),
    "the unrolled model at kR = 60": lambda: tp.UnrolledInverse(60, 140, passes=1)(
        torch.ones(140, 140, dtype=torch.complex64)
    ),
    "--auto at kR = 60": lambda: tp.reconstruct(far_field(BODY, 60, 0.05, 0), auto=True, radius=1),
}


def largest_estimate(name: str) -> dict[str, Any]:
    """Run a job, and return the most bytes that it asked for."""
    with patch("torchprolate._memory.fits", return_value=True) as asked:
        JOBS[name]()
    return {"estimate": max(call.args[0] for call in asked.call_args_list) / 2**30}


if __name__ == "__main__":
    threads = options(__doc__).threads
    libraries, *jobs = (in_own_process(threads, largest_estimate, name) for name in JOBS)
    for name, job in zip(list(JOBS)[1:], jobs, strict=True):
        print(
            f"{name}: estimated {job['estimate']:.2f} GiB, took {job['GiB'] - libraries['GiB']:.2f}"
        )
