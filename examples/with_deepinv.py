"""With deepinv: its proximal gradient descent on our solver, and its denoiser as our prior."""

import deepinv
from pictures import side_by_side

import torchprolate as tp


def main(steps=80):
    solver, scene = tp.Scattering(8.0, 32), tp.scattering.phantom("three-rectangles", 0.4)
    data = tp.scattering.add_noise(tp.Scattering(8.0, 32, resolution=2.0)(scene), 0.03, "additive")

    physics = tp.adapters.deepinv_physics(solver)
    descent = deepinv.optim.PGD(
        deepinv.optim.L2(),
        deepinv.optim.TVPrior(n_it_max=10),
        stepsize=9e-4,
        lambda_reg=0.2,
        max_iter=steps,
    )
    theirs = descent(data[None, None], physics)[0, 0]

    scan = tp.Measurement(data, 8.0, solver.acquisition)
    denoiser = deepinv.models.TVDenoiser(n_it_max=20)
    ours = tp.reconstruct(scan, auto=True, radius=1.0, prior=denoiser).image.real

    images = {"truth": scene.image(96), "deepinv's PGD": theirs, "auto, with its denoiser": ours}
    side_by_side("with_deepinv.png", images)


if __name__ == "__main__":
    main()
