"""Far field to image in float32, against FINUFFT's planned type-1 transform."""

import finufft
import numpy as np
import torch
from timing import best, options

import torchprolate as tp
from torchprolate.inverse.nearest import data_points


def compare(k: int, directions: int, size: int, batch: int, threads: int, device: str) -> None:
    layer = tp.LowRankInverse(k, directions, image_size=size, device=device)
    data = torch.randn(batch, directions, directions, dtype=torch.complex64)
    plan = finufft.Plan(
        1, (size, size), batch, eps=1e-4, isign=-1, dtype="complex64", nthreads=threads
    )
    x, y = np.ascontiguousarray((4 * k / size * data_points(layer.acquisition)).T, np.float32)
    plan.setpts(y, x)
    flat, data = data.flatten(1).numpy(), data.to(device)
    times = best(
        lambda: plan.execute(flat), lambda: layer(data), lambda: torch.fft.fft2(data), rounds=25
    )
    peer, ours, fft = (1e6 * seconds / batch for seconds in times)
    print(
        f"k = {k}, {directions}² data, {size}² image, batch {batch}: FINUFFT {peer:.0f} µs, "
        f"layer {ours:.0f} µs ({peer / ours:.1f} times faster), fft2 alone {fft:.0f} µs"
    )


if __name__ == "__main__":
    chosen = options(__doc__)
    for case in ((15, 100, 64, 256), (45, 200, 128, 64)):
        compare(*case, chosen.threads, chosen.device)
