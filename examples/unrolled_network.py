"""An unrolled network: the layer gives a start, and each step inverts what the solver misses."""

import numpy as np
import torch
from pictures import side_by_side
from torch import nn

import torchprolate as tp
from torchprolate.training import SceneFamily

WAVENUMBER, DIRECTIONS, PIXELS = 5.0, 20, 32
CENTRES = (2 * torch.arange(PIXELS) + 1) / PIXELS - 1
INSIDE = torch.hypot(CENTRES, CENTRES[:, None]) < 1


class Unrolled(nn.Module):
    """Each step adds what a small network makes of the image and of the inverted residual."""

    def __init__(self, steps=3):
        super().__init__()
        self.layer = tp.LowRankInverse(WAVENUMBER, DIRECTIONS, image_size=PIXELS)
        self.solver = tp.Scattering(WAVENUMBER, DIRECTIONS, resolution=0.7)
        self.updates = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(3, 16, 5, padding=2, bias=False),
                nn.ReLU(),
                nn.Conv2d(16, 1, 5, padding=2, bias=False),
            )
            for _ in range(steps)
        )

    def forward(self, data):
        image = self.layer(data).image.real
        for update in self.updates:
            residual = self.layer(data - self.solver(image)).image
            change = update(torch.stack([image, residual.real, residual.imag], dim=1))[:, 0]
            image = (image + change).clamp(-0.9, 2) * INSIDE
        return image


def pairs(count, seed):
    family = SceneFamily(max_contrast=0.8, max_phase=2.5)
    scenes = [family.draw(np.random.default_rng([seed, j]), WAVENUMBER) for j in range(count)]
    images = torch.tensor(np.stack([scene.image(PIXELS).real for scene in scenes])).float()
    images = images * INSIDE
    return tp.scattering.add_noise(tp.Scattering(WAVENUMBER, DIRECTIONS)(images), 0.03), images


def main(steps=300):
    network, (data, truth) = Unrolled(), pairs(4 * steps, seed=0)
    optimizer = torch.optim.Adam(network.parameters(), lr=3e-3)
    for scans, images in zip(data.split(4), truth.split(4), strict=True):
        optimizer.zero_grad()
        (network(scans) - images).square().mean().backward()
        optimizer.step()

    data, truth = pairs(8, seed=1)
    strongest = truth.abs().amax((1, 2)).topk(3).indices  # so that one colour scale shows them all
    data, truth = data[strongest], truth[strongest]
    with torch.no_grad():
        rows = {"truth": truth, "fixed layer": network.layer(data).image, "unrolled": network(data)}
    side_by_side("unrolled_network.png", rows)


if __name__ == "__main__":
    main()
