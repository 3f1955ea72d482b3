"""A corrector from scans with no truth: the images that `auto` trusts are its targets."""

import lightning
import numpy as np
import torch
from pictures import side_by_side

import torchprolate as tp
from torchprolate.scattering import Disc, add_noise, cylinder_far_field
from torchprolate.training import CorrectorTraining, ScatteringData

WAVENUMBER, RIG = 5.0, tp.Acquisition(24, 24, 3.0, 3.0)


def measured_scans(count):
    """Stand in for an instrument that sees one rod at a time. Use `tp.load` for your own file."""
    random = np.random.default_rng(0)
    rods = [
        Disc(random.uniform(0.25, 0.5), random.uniform(0.4, 1.0), random.uniform(-0.3, 0.3, 2))
        for _ in range(count)
    ]
    data = torch.stack([cylinder_far_field([rod], WAVENUMBER, RIG) for rod in rods])
    return add_noise(data, 0.02, "additive"), rods


def main(scans=120, steps=600):
    data, rods = measured_scans(scans + 3)  # only the picture uses the rods
    fits = tp.reconstruct(tp.Measurement(data, WAVENUMBER, RIG), auto=True, radius=1.0, size=64)
    kept = fits.trusted[:scans].nonzero().flatten()

    pairs = ScatteringData(
        WAVENUMBER, rigs=RIG, pairs=(data[kept], fits.image[kept]), batch_size=16
    )
    module = CorrectorTraining({"channels": 32, "blocks": 2})
    trainer = lightning.Trainer(
        max_steps=steps, devices=1, logger=False, enable_checkpointing=False
    )
    trainer.fit(module, datamodule=pairs)
    model = tp.HybridInverse.from_pretrained(module.save_pretrained("rod-model"))

    with torch.no_grad():
        rows = {
            "truth": np.stack([rod.image(64) for rod in rods[scans:]]),
            "auto": fits.image[scans:],
            "fixed layer": model.inverse(data[scans:]).image,
            "hybrid": model(data[scans:]).image,
        }
    side_by_side("without_truth.png", rows)


if __name__ == "__main__":
    main()
