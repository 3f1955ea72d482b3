"""Train a shipped model from its config, and put the weights in checkpoints/.

    python train/rebuild.py general

Run it again after a kill, and it goes on. A model with a config NAME-first
is trained in two stages. Further arguments go to `torchprolate train`.
"""

import os
import shutil
import sys
from pathlib import Path

import general_images

from torchprolate._files import atomic_path
from torchprolate.cli import main

ROOT = Path(__file__).resolve().parent.parent

if __name__ == "__main__":
    if len(sys.argv) < 2 or not (ROOT / "checkpoints" / sys.argv[1]).is_dir():
        sys.exit(__doc__)
    os.chdir(ROOT)
    name, run = sys.argv[1], ROOT / "runs" / sys.argv[1]
    if name == "general-prior":
        general_images.write(ROOT / "runs" / "general-images.h5")
    for stage in (f"{name}-first", name):
        words = ["train", "--config", stage, *sys.argv[2:], "--output", f"runs/{stage}"]
        if (ROOT / "configs" / f"{stage}.yaml").exists() and (status := main(words)):
            sys.exit(status)
    for weights in run.glob("*.safetensors"):
        with atomic_path(ROOT / "checkpoints" / name / weights.name) as scratch:
            shutil.copyfile(weights, scratch)
