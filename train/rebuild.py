"""Train a shipped model from its configs, and put the weights in checkpoints/.

    python train/rebuild.py general

Run it again after a kill, and it goes on. A model may have several stages, each of which starts
from the one before: the configs NAME-first, NAME, NAME-2, NAME-3 and so on, as far as they exist.
Further arguments go to `torchprolate train`.
"""

import itertools
import os
import shutil
import sys
from pathlib import Path

import general_images
import narrowing

from torchprolate._files import atomic_path
from torchprolate.cli import main

ROOT = Path(__file__).resolve().parent.parent


def stages(name: str) -> list[str]:
    """Return the names of a model's configs, in the order in which they are trained."""

    def exists(stage: str) -> bool:
        return (ROOT / "configs" / f"{stage}.yaml").exists()

    later = itertools.takewhile(exists, (f"{name}-{number}" for number in itertools.count(2)))
    return [*filter(exists, [f"{name}-first", name]), *later]


if __name__ == "__main__":
    if len(sys.argv) < 2 or not (ROOT / "checkpoints" / sys.argv[1]).is_dir():
        sys.exit(__doc__)
    os.chdir(ROOT)
    name = sys.argv[1]
    if name == "general-prior":
        general_images.write(ROOT / "runs" / "general-images.h5")
    for stage in stages(name):
        if status := main(["train", "--config", stage, *sys.argv[2:], "--output", f"runs/{stage}"]):
            sys.exit(status)
    for weights in (ROOT / "runs" / stages(name)[-1]).glob("*.safetensors"):
        with atomic_path(ROOT / "checkpoints" / name / weights.name) as scratch:
            shutil.copyfile(weights, scratch)
        if name == "unrolled":
            narrowing.narrow(ROOT / "checkpoints" / name / weights.name)
