"""Throughput of general-k16 by batch size, far field to 96² image, against the U-Net's."""

from functools import partial

import torch
from networks import UNet
from timing import best, options

import torchprolate as tp
from torchprolate.metrics import SCORE_SIZE


@torch.inference_mode()
def main() -> None:
    device = options(__doc__).device
    model = tp.HybridInverse.from_pretrained("general-k16", 100, SCORE_SIZE, device=device)
    unet = UNet().to(device).eval()
    for batch in (1, 8, 64, 256):
        data = torch.randn(batch, 100, 100, dtype=torch.complex64, device=device)
        # The U-Net is slower on large batches on a CPU, so it gets them in pieces.
        piece = 8 if device == "cpu" else batch
        times = best(
            partial(model, data),
            partial(
                lambda scans, n: [unet(model.inverse(part).image) for part in scans.split(n)],
                data,
                piece,
            ),
            rounds=max(2, 8 // batch),
        )
        ours, theirs = (batch / seconds for seconds in times)
        print(
            f"batch {batch}: hybrid {ours:.0f} scans/s, U-Net {theirs:.0f} scans/s, "
            f"{ours / theirs:.1f} times"
        )


if __name__ == "__main__":
    main()
