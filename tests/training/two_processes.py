"""Run by test_distributed.py. Lightning starts the second process."""

import sys

import lightning
import torch

import torchprolate as tp
from torchprolate.training import CorrectorTraining, Rig, ScatteringData, predict_stack


def trainer(**keywords):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp", **quiet, **keywords)


if __name__ == "__main__":
    data = ScatteringData(
        4.0, rigs=[Rig(20, 20)], scenes=17, validation_scenes=2, batch_size=4, cache="cache"
    )
    module, fitting = CorrectorTraining({"channels": 8, "blocks": 1}), trainer(max_steps=4)
    fitting.fit(module, datamodule=data)
    torch.save(
        {"scenes": data.train_examples[:, 1], "weights": module.state_dict()},
        f"rank{fitting.global_rank}.pt",
    )
    model = tp.HybridInverse(data.layers[0], module.corrector)
    for name in sys.argv[1:]:
        predict_stack(model, f"{name}.h5", f"{name}-out.h5", trainer(), batch_size=2)
