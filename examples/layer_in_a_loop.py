"""The fixed layer in a training loop: learn each receiver's unknown gain from known targets."""

import matplotlib.pyplot as plt
import torch

import torchprolate as tp


def main(steps=150):
    layer, solver = tp.LowRankInverse(10.0, 32), tp.Scattering(10.0, 32)
    targets = [tp.scattering.phantom(name, 0.02) for name in ("disc", "square", "ship")]
    clean = torch.stack([solver(target) for target in targets])
    measured = clean * (1 + 0.6 * torch.randn(32, 1, dtype=torch.complex64))

    # The last target is kept out of the training.
    wanted = layer(clean[:2]).coefficients
    correction = torch.nn.Parameter(torch.ones(32, 1, dtype=torch.complex64))
    optimiser = torch.optim.Adam([correction], lr=0.1)
    for _ in range(steps):
        loss = (layer(correction * measured[:2]).coefficients - wanted).norm() ** 2
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    figure, axes = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained")
    shown = {"unknown gains": measured[2], "learned gains": correction.detach() * measured[2]}
    for one, (title, data) in zip(axes, shown.items(), strict=True):
        figure.colorbar(one.imshow(layer(data).image.real, origin="lower", extent=(-1, 1, -1, 1)))
        one.set_title(title)
    figure.savefig("layer_in_a_loop.png")


if __name__ == "__main__":
    main()
