"""The settings of a reconstruction. The command's flags and the function's keywords fill them."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import torch

from .. import _arguments
from ..equations import equation_named
from ..findings import flag
from ..io.conventions import Conventions
from ..options.checks import check_names, given, settle
from ..options.entry import entries
from ..options.table import AllOptions, MethodOptions
from ..unrolled.model import MOST_PASSES
from ..unrolled.weights import SHIPPED_MODEL, is_unrolled


@dataclass(frozen=True, kw_only=True)
class Settings(MethodOptions):
    """The options that say what to do, once they have been checked."""

    def __post_init__(self) -> None:
        if self.min_contrast is not None:
            check_bound(self.min_contrast)
        settle(self)
        if not (callable(self.prior) or isinstance(self.prior, str | PathLike | None)):
            raise ValueError(
                f"{flag('prior')} must be a name, a path or a callable denoiser(images, sigma)."
            )
        for name, most in (("batch_size", 10**6), ("size", _arguments.MAX_IMAGE_SIZE)):
            if getattr(self, name) is not None:
                _arguments.count(flag(name), getattr(self, name), most)
        if self.passes is not None:
            _arguments.count(flag("passes"), self.passes, MOST_PASSES, 0)
            if not is_unrolled(self.model):
                raise ValueError(
                    f"{flag('passes')} belongs to an unrolled model. Give "
                    f"{flag('model', SHIPPED_MODEL)}, or leave it out."
                )
        for name in {"radius", "medium_index"} & self.given:
            _arguments.positive(flag(name), getattr(self, name))
        if self.equation is not None:
            object.__setattr__(self, "equation", equation_named(self.equation).name)
        check_device(self.device)

    @property
    def given(self) -> frozenset[str]:
        """The names of the options that differ from their defaults."""
        return given(self)

    @property
    def outline_alone(self) -> bool:
        """Whether an outline is asked for, and no image."""
        imaging = {"auto", "refine", "model", "rytov", "sharpen", "sharpen_method"}
        return self.outline and not imaging & self.given

    @property
    def has_misfit(self) -> bool:
        """Whether each scan needs the full wave model, which makes it slow."""
        return self.auto or self.refine or (self.model is not None and not self.no_misfit)

    @property
    def sharpening(self) -> str | None:
        """The method of sharpening, if any is asked for."""
        return self.sharpen_method or ("tv" if self.sharpen else None)

    @property
    def floor(self) -> float:
        """The least Re q that the user allows."""
        return -1.0 if self.min_contrast is None else self.min_contrast


def check_bound(min_contrast: float) -> None:
    """Refuse a lower bound that no medium, or not the background, can meet."""
    if not -1 <= min_contrast <= 0:
        raise ValueError(
            f"{flag('min_contrast')} is {min_contrast!r}, but it must lie from -1 to 0: "
            "q = n² - 1 is at least -1, and the background is 0."
        )


def check_device(name: str | torch.device) -> torch.device:
    """Return a device that this machine has."""
    try:
        return torch.zeros(1, device=name).add(1).cpu().new_empty(0, device=name).device
    except (RuntimeError, AssertionError, ImportError):
        raise ValueError(
            f"the device {str(name)!r} is not available here. Use {flag('device', 'cpu')}."
        ) from None


def split_options(options: Mapping[str, Any]) -> tuple[Settings, Conventions]:
    """Sort keywords into those of the reconstruction and those of the reading."""
    check_names(options, AllOptions)
    of_reading = options.keys() & entries(Conventions).keys()
    settings = Settings(**{name: options[name] for name in options.keys() - of_reading})
    return settings, Conventions(**{name: options[name] for name in of_reading})
