"""Rival explanations of a scan. To add one, write a `Rival` in this folder and list it here."""

from ..case import Rival
from .aperture import other_aperture
from .beams import negated_beams
from .calibration import other_gains
from .disk import larger_disk
from .equation import other_equation
from .focus import other_focus
from .loss import hidden_loss, no_loss
from .obstacle import an_obstacle
from .sensors import faulty_sensors

# Each challenges what those before it have left, and its own fits meet those too.
RIVALS: list[Rival] = [
    other_gains,
    faulty_sensors,
    hidden_loss,
    negated_beams,
    other_focus,
    other_aperture,
    an_obstacle,
    other_equation,
    larger_disk,
    no_loss,
]
