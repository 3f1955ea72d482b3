"""The corrector against an MLP and a U-Net: the same disc scenes, optimiser and training time."""

import time
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import torch
from networks import MLP, UNet
from timing import best, options
from torch import Tensor, nn

import torchprolate as tp
from torchprolate import evaluation
from torchprolate.metrics import SCORE_SIZE, relative_error
from torchprolate.pixels import inside_disk, pixel_centres
from torchprolate.scattering.analysis import analysis_for
from torchprolate.training import ScatteringData, SceneFamily
from torchprolate.training.optimizer import Muon

FAMILY = SceneFamily(disc_share=1.0)
LAYER = tp.LowRankInverse(16.0, 100, image_size=SCORE_SIZE)
GRID = np.meshgrid(*2 * [pixel_centres(SCORE_SIZE)])


@cache
def true_image(index: int) -> Tensor:
    """Draw again the scene of a training example, with edges one pixel wide."""
    scene = FAMILY.draw(np.random.default_rng([0, 0, index]), LAYER.wavenumber)
    return torch.from_numpy(scene.evaluate(GRID[0], GRID[1], 2 / SCORE_SIZE)).float()


def train(network: nn.Module, examples: Tensor, batch: int, rate: float, seconds: float) -> int:
    """Train for this much processor time, and return the number of examples seen."""
    inner = [
        p for name, p in network.named_parameters() if name.startswith("blocks") and p.ndim > 1
    ]
    others = [p for p in network.parameters() if all(p is not q for q in inner)]
    optimizer = Muon(inner, others, rate, 0.0, torch.float32)
    began, step = time.process_time(), 0
    while (elapsed := (time.process_time() - began) / seconds) < 1:
        step += 1
        for group in optimizer.param_groups:
            group["lr"] = rate * min(step / 30, 1 - elapsed)
        chosen = torch.randint(len(examples), (batch,))
        clean, truth, noise, _ = examples[chosen].unbind(1)
        given = clean + noise * 0.3 * (2 * torch.rand(batch, 1) - 1) * (torch.rand(batch, 1) < 0.6)
        if isinstance(network, UNet):
            given, truth = (
                LAYER.synthesize(given),
                torch.stack([true_image(int(j)) for j in chosen]),
            )
        loss = relative_error(network(given), truth, truth.ndim - 1).mean()
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    network.eval()
    return step * batch


@torch.no_grad()
def report(
    name: str,
    invert: Callable[[Tensor], Tensor],
    scenes: evaluation.Scenes,
    project: Callable[[Tensor], Tensor] | None = None,
) -> None:
    """Score an inversion by its images, and by its own coefficients if `project` gives them."""
    images = [invert(data) for data in scenes.data.split(32)]
    analysis = analysis_for(LAYER)
    coefficients = project(scenes.data) if project else torch.cat([analysis(one) for one in images])
    each = best(partial(invert, scenes.data[:32]), rounds=2)[0] / 32
    print(
        f"{name}: {relative_error(coefficients, scenes.coefficients).mean():.3f} / "
        f"{relative_error(torch.cat(images), scenes.images, 2).mean():.3f}, "
        f"{1e3 * each:.2f} ms a scan",
        flush=True,
    )


def report_hybrid(name: str, model: tp.HybridInverse, scenes: evaluation.Scenes) -> None:
    def project(data: Tensor) -> Tensor:
        return model(data).coefficients

    report(name, lambda data: model(data).image, scenes, project)
    report(f"{name}, sharpened", lambda data: tp.sharpen(LAYER, project(data)), scenes, project)


def main() -> None:
    seconds = 60 * options(__doc__, minutes=4.0).minutes
    data = ScatteringData(
        16.0,
        family=FAMILY,
        scenes=12000,
        validation_scenes=250,
        resolution=0.5,
        cache="cache/quick",
    )
    data.setup("fit")
    scenes = evaluation.collect(LAYER, evaluation.disc_benchmark(LAYER, 500))
    report("fixed layer", lambda scans: LAYER(scans).image, scenes, LAYER.project)
    torch.manual_seed(0)
    unet = UNet()
    for network, batch, rate in (
        (MLP(len(LAYER.basis)), 512, 3e-3),
        (tp.Corrector(LAYER.basis, 64, 4), 64, 1.2e-2),
        (unet, 4, 3e-3),
    ):
        seen = train(network, data.train_examples[np.arange(data.scenes)], batch, rate, seconds)
        weights = sum(p.numel() for p in network.parameters())
        name = f"{type(network).__name__} ({weights / 1e6:.1f} M weights, {seen} examples seen)"
        if network is unet:
            report(
                name,
                lambda scans: unet(LAYER(scans).image) * torch.tensor(inside_disk(SCORE_SIZE)),
                scenes,
            )
        else:
            report_hybrid(name, tp.HybridInverse(LAYER, network), scenes)


if __name__ == "__main__":
    main()
