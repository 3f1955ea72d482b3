"""A hybrid model for one's own rig: a ring of 24 receivers, lit by 12 line sources."""

import lightning
from pictures import side_by_side

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.training import CorrectorTraining, Rig, ScatteringData, SceneFamily


def main(steps=600):
    rig, discs = Rig(24, 12, 3.0, 3.0), SceneFamily(disc_share=1.0)
    data = ScatteringData(6.0, rigs=[rig], family=discs, scenes=4 * steps, validation_scenes=4)
    module = CorrectorTraining({"channels": 32, "blocks": 2})
    trainer = lightning.Trainer(
        max_steps=steps, devices=1, logger=False, enable_checkpointing=False
    )
    trainer.fit(module, datamodule=data)
    module.save_pretrained("ring-model")

    scene = [Disc(0.3, 0.7, (0.3, 0.3)), Disc(0.25, 0.5, (-0.4, -0.2))]
    scan = tp.Measurement(cylinder_far_field(scene, 6.0, rig.acquisition()), 6.0, rig.acquisition())
    images = {
        "truth": sum(scene).image(64),
        "fixed layer": tp.LowRankInverse(6.0, scan.acquisition)(scan.data).image,
        "hybrid model": tp.reconstruct(scan, model="ring-model", sharpen_method="learned").image,
    }
    side_by_side("hybrid_for_a_rig.png", images)


if __name__ == "__main__":
    main()
