"""Build time, table memory and time per sample against k, at 200² data and 256² images."""

import time
from functools import partial

import torch
from timing import best, options

import torchprolate as tp

if __name__ == "__main__":
    chosen = options(__doc__)
    data = torch.randn(32, 200, 200, dtype=torch.complex64, device=chosen.device)
    for k in (15, 30, 45, 60, 75):
        began = time.perf_counter()
        layer = tp.LowRankInverse(k, 200, image_size=256, device=chosen.device)
        built = time.perf_counter() - began
        each = best(partial(layer, data), rounds=3)[0] / len(data)
        megabytes = sum(table.nbytes for table in layer.buffers()) / 1e6
        print(
            f"k = {k}: {len(layer.basis)} modes, built in {built:.1f} s, "
            f"{megabytes:.0f} MB, {1e3 * each:.2f} ms a sample"
        )
