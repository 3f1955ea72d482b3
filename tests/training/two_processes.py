"""Run by test_distributed.py. Lightning starts the second process."""

import sys

import lightning
import torch

import torchprolate as tp
from torchprolate.training import (
    CorrectorTraining,
    Rig,
    ScatteringData,
    UnrolledData,
    UnrolledTraining,
    predict_stack,
)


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
    # The two processes draw other rigs, so only one of them may need the second corrector.
    episodes = UnrolledData(kr_range=(3, 4), passes=1, batch_size=1, validation_steps=1)
    unrolled = UnrolledTraining({"channels": 6, "blocks": 1})
    trainer(max_steps=3, limit_val_batches=0).fit(unrolled, datamodule=episodes)
    kept = unrolled.networks.network.exit.weight, episodes.batch(0).contrast.sum()
    torch.save([tensor.detach() for tensor in kept], f"unrolled{fitting.global_rank}.pt")
    model = tp.HybridInverse(data.layers[0], module.corrector)
    for name in sys.argv[1:]:
        predict_stack(model, f"{name}.h5", f"{name}-out.h5", trainer(), batch_size=2)
