"""Simulate the data of a phantom, of an image, or of a stack of scenes."""

import argparse
from pathlib import Path

import torch

from ...io.contrasts import holds_a_stack
from ...io.guard import check_output, files_behind
from ...scattering.gallery import PHANTOMS
from .cell import simulate_cell
from .flags import add_arguments, refuse_given
from .scan import simulate_scan
from .sets import RANDOM, simulate_set

__all__ = ["add_arguments", "run"]


@torch.no_grad()
def run(options: argparse.Namespace) -> None:
    if options.scene == "cell":
        simulate_cell(options)
        return
    refuse_given(options, ["frames"], "is for the cell")
    is_file = options.scene not in (*PHANTOMS, RANDOM)
    if is_file and not Path(options.scene).suffix:
        raise ValueError(
            f"{options.scene!r} is no file, and none of {', '.join(PHANTOMS)}, {RANDOM}."
        )
    inputs = [options.scene if is_file else None, options.points, options.like]
    check_output(options.output, files_behind(inputs))
    if options.scene == RANDOM or (
        is_file and holds_a_stack(Path(options.scene), options.variable)
    ):
        simulate_set(options)
    else:
        simulate_scan(options)
