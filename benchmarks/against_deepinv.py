"""The solver, the fixed layer and refinement, in one run beside deepinv's Scattering.

Run it in an environment that has deepinv: docs/benchmarks.md gives the commands.
"""

from collections.abc import Callable
from typing import Any

import deepinv
import torch
from timing import best, once, options
from torch import Tensor

import torchprolate as tp
from torchprolate.metrics import relative_error
from torchprolate.pixels import pixel_centres
from torchprolate.scattering import Disc, cylinder_far_field

K, SENSORS, SIZE, DISTANCE = 16.0, 48, 64, 3.0
DISCS = [Disc(0.3, 0.5, (0.3, 0.2)), Disc(0.2, 0.4, (-0.4, -0.1)), Disc(0.15, 0.3, (0.1, -0.6))]


class Peer(deepinv.physics.Scattering):
    """With its pixels at our centres. Its own grid is 1/63 wider, which would cost it accuracy."""

    def get_img_grid(self, device: Any, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        centres = torch.tensor(pixel_centres(SIZE), dtype=dtype, device=device)
        y, x = torch.meshgrid(centres, centres, indexing="ij")
        return x.flatten(), y.flatten()


def report(
    task: str, theirs: Callable[[], Tensor], ours: Callable[[], Tensor], truth: Tensor, repeat: bool
) -> None:
    results: list[Tensor] = []
    slow, fast = once(lambda: results.append(theirs())), once(lambda: results.append(ours()))
    if repeat:
        fast = best(ours)[0]
        slow = min(slow, once(theirs))
    errors = [relative_error(result, truth, 2).item() for result in results]
    print(
        f"{task}: deepinv {slow:.3g} s, error {errors[0]:.4f}; "
        f"torchprolate {fast:.3g} s, error {errors[1]:.4f}; {slow / fast:.3g} times faster"
    )


@torch.no_grad()
def main() -> None:
    options(__doc__)
    print(f"deepinv {deepinv.__version__}")
    rig = tp.Acquisition(SENSORS, SENSORS, DISTANCE, DISTANCE)
    angles = torch.tensor(rig.observation)
    ring = DISTANCE * torch.stack([angles.cos(), angles.sin()])
    peer = Peer(SIZE, ring, -ring, K, box_length=2.0, dtype=torch.complex64)
    solver, layer = tp.Scattering(K, rig), tp.LowRankInverse(K, rig, image_size=SIZE)
    image = torch.from_numpy(sum(DISCS[1:], DISCS[0]).image(SIZE)).to(torch.complex64)
    data = cylinder_far_field(DISCS, K, rig).to(torch.complex64)
    given = data.T[None]
    report("full model", lambda: peer.A(image[None, None])[0].T, lambda: solver(image), data, True)
    report(
        "Born inversion",
        lambda: peer.A_dagger(given, linear=True)[0, 0],
        lambda: layer(data).image,
        image,
        True,
    )
    report(
        "nonlinear inversion",
        lambda: peer.A_dagger(given)[0, 0],
        lambda: tp.refine(layer, data).image,
        image,
        False,
    )


if __name__ == "__main__":
    main()
