"""What a run shows of itself: its settings and a picture of some validation scenes."""

from typing import Any

import lightning
import numpy as np
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..plotting import comparison_figure


@torch.no_grad()
def validation_figure(module: Any) -> Figure:
    """Draw the `examples` of a training module."""
    images, radius = module.examples()
    return comparison_figure(images, radius, f"validation scenes, step {module.global_step}")


def log_settings(module: lightning.LightningModule, settings: dict[str, Any]) -> None:
    """Hand the settings of a run to each of its loggers."""
    for logger in module.loggers:
        logger.log_hyperparams(settings)


def log_picture(module: lightning.LightningModule) -> None:
    """Hand the validation picture to each logger that takes pictures as TensorBoard's does."""
    if module.trainer.sanity_checking or not module.trainer.is_global_zero:
        return
    for logger in module.loggers:
        if add_image := getattr(getattr(logger, "experiment", None), "add_image", None):
            canvas = FigureCanvasAgg(validation_figure(module))
            canvas.draw()
            pixels = np.asarray(canvas.buffer_rgba())[..., :3]
            add_image("validation", pixels, module.global_step, dataformats="HWC")
