"""How many failures of general-k16 the misfit warning catches, and how often it cries wolf.

Half the scenes are of the training family, and half are up to three times as strong.
"""

import torch
from timing import options

import torchprolate as tp
from torchprolate import evaluation
from torchprolate.checks.noise import estimate_noise
from torchprolate.metrics import relative_error
from torchprolate.scattering import add_noise
from torchprolate.scattering.misfit import TRUSTED_MISFIT, misfit_limit
from torchprolate.scattering.scenes import SceneFamily

FAILED, SOUND = 0.3, 0.1  # coefficient errors


@torch.no_grad()
def main() -> None:
    chosen = options(__doc__, count=300, seed=0)
    model = tp.HybridInverse.from_pretrained("general-k16", 100)
    layer = model.inverse
    families = SceneFamily(), SceneFamily(max_contrast=2.4, max_phase=14.0)
    pairs = (
        p
        for j, one in enumerate(families)
        for p in evaluation.mixed_scenes(layer, chosen.count, one, 2 * chosen.seed + j)
    )
    scenes = evaluation.collect(layer, pairs)
    for level, kind in ((0.0, "uniform"), (0.2, "uniform"), (0.1, "additive")):
        data = add_noise(scenes.data, level, kind)
        coefficients, images = model(data)
        error = relative_error(coefficients, scenes.coefficients)
        misfit = tp.data_misfit(layer, data, images)
        noises = [
            estimate_noise(scan.numpy(), layer.wavenumber, layer.acquisition) for scan in data
        ]
        groups = {
            "failed": error > FAILED,
            "between": (error > SOUND) & (error <= FAILED),
            "sound": error <= SOUND,
        }
        for threshold in (0.1, TRUSTED_MISFIT, 0.2, 0.3):
            warned = misfit > torch.tensor([misfit_limit(noise, threshold) for noise in noises])
            counts = (
                f"{int(warned[g].sum())} of {int(g.sum())} {name}" for name, g in groups.items()
            )
            print(f"{kind} noise {level}, threshold {threshold}: warned of {', '.join(counts)}")


if __name__ == "__main__":
    main()
