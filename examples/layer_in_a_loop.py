"""The fixed layer in a training loop: learn each receiver's unknown gain from known targets."""

import torch
from pictures import side_by_side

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

    images = {
        "truth": targets[2].image(64),
        "unknown gains": layer(measured[2]).image,
        "learned gains": layer(correction.detach() * measured[2]).image,
    }
    side_by_side("layer_in_a_loop.png", images)


if __name__ == "__main__":
    main()
