"""The settings of a reconstruction. The command's flags and the function's keywords fill them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any

import torch

from .. import _arguments
from .._files import StrPath
from ..equations import equation_named, equation_names
from ..findings import Finding, flag, no_effect
from ..inverse.layer import METHODS
from ..io.conventions import Conventions, check_names, check_switches, option
from ..sharpening.methods import SHARPEN_METHODS
from ..unrolled.model import MOST_PASSES
from ..unrolled.weights import SHIPPED_MODEL, is_unrolled

_EXCLUSIVE = [("prior", "sharpen"), ("prior", "sharpen_method")]
_EXCLUSIVE_STARTS = [("start", "model"), ("start", "rytov")]  # --refine has only one start


def cutoff(text: str) -> float | str:
    return text if text == "auto" else float(text)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is a keyword of `reconstruct` and, with dashes, a flag of the command."""

    auto: bool = option(False, "make the best image of this file: choose whatever is not given")
    rytov: bool = option(False, "invert the Rytov transform of the data, for smooth scatterers")
    model: StrPath | None = option(
        None, "a trained model, such as unrolled or general", metavar="NAME_OR_PATH"
    )
    passes: int | None = option(
        None,
        "of an unrolled model; default: 4; 0 gives its corrector's image",
        type=int,
        metavar="N",
    )
    outline: bool = option(False, "draw where the scatterer is, whatever it is made of")
    refine: bool = option(False, "fit the full model to the data, from one start")
    sharpen: bool = option(False, "recover edges from the coefficients")
    sharpen_method: str | None = option(
        None, "sharpen in this way; default: tv", choices=SHARPEN_METHODS
    )
    equation: str | None = option(
        None, "default: the file's, or else scalar", choices=equation_names()
    )
    medium_index: float | None = option(
        None, "also write the refractive index; default: the file's", type=float, metavar="N"
    )
    lossless: bool = option(False, "with --auto or --refine: keep Im q = 0")
    min_contrast: float | None = option(
        None, "with --auto or --refine: bound Re q; default: -1", type=float, metavar="Q"
    )
    conductivity: bool = option(False, "with --auto on a sweep: let Im q fall as 1/k")
    fit_gain: bool = option(False, "with --auto or --refine: fit a factor for each wavenumber")
    prior: Any = option(
        None, "with --auto or --refine: a trained denoiser, or tv", metavar="NAME_OR_PATH"
    )
    start: Any = option(
        None, "with --auto or --refine: an earlier result, or an image of the disk", metavar="FILE"
    )
    background: Any = option(
        None, "with --auto or --refine: a known contrast that the scan holds", metavar="FILE"
    )
    radius: float | None = option(
        None,
        "of the imaging disk; default: found by --auto or the model, else 1",
        type=float,
        metavar="R",
    )
    centre: tuple[float, float] | None = option(
        None,
        "of that disk, among points; default: their centroid",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
    )
    size: int | None = option(None, "pixels across; default: 64", type=int, metavar="N")
    cutoff: float | str | None = option(
        None, "relative, or 'auto'; default: 0.1, or the model's", type=cutoff, metavar="E"
    )
    method: str = option("auto", "default: the best that the data allow", choices=METHODS)
    output: StrPath | None = option(None, "a .npz, .mat, .h5 or .tif file", metavar="OUT.npz")
    plot: StrPath | None = option(None, "a picture of the first good scan", metavar="OUT.png")
    batch_size: int | None = option(
        None, "the most scans at a time; default: up to 256", type=int, metavar="N"
    )
    device: str | torch.device = option("cpu", "such as cuda; default: cpu")
    no_misfit: bool = option(False, "with --model: skip the check, which is slower than the model")

    def __post_init__(self) -> None:
        auto, refine = flag("auto", True), flag("refine", True)
        check_switches(self)
        if self.min_contrast is not None:
            check_bound(self.min_contrast)
        for name in ("start", "background", "prior", "lossless", "min_contrast", "fit_gain"):
            if name in self.given and not (self.auto or self.refine):
                raise ValueError(
                    f"{flag(name)} belongs to a fit of the full model. Add {refine} or {auto}."
                )
        if self.conductivity and (self.lossless or not self.auto):
            raise ValueError(
                f"{flag('conductivity', True)} says how the loss changes over a sweep. It needs "
                f"{auto}, and excludes {flag('lossless', True)}."
            )
        if self.rytov and self.model is not None and not self.auto:
            raise ValueError(
                f"a model corrects the Born image, not that of {flag('rytov', True)}. Drop one of "
                f"them, or add {auto} to try both."
            )
        for first, other in _EXCLUSIVE + ([] if self.auto else _EXCLUSIVE_STARTS):
            if {first, other} <= self.given:
                raise ValueError(
                    f"{flag(first)} and {flag(other)} would each undo the other. Drop one of them."
                )
        if not (callable(self.prior) or isinstance(self.prior, str | PathLike | None)):
            raise ValueError(
                f"{flag('prior')} must be a name, a path or a callable denoiser(images, sigma)."
            )
        for name, choices in (("method", METHODS), ("sharpen_method", (None, *SHARPEN_METHODS))):
            if getattr(self, name) not in choices:
                known = ", ".join(filter(None, choices))
                raise ValueError(
                    f"{flag(name)} is {getattr(self, name)!r}, but must be one of {known}."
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
        pairs = ((option, getattr(self, option.name)) for option in fields(self))
        return frozenset(
            option.name
            for option, value in pairs
            if (value is not None if option.default is None else value != option.default)
        )

    def without_effect(self, wavenumbers: int) -> list[Finding]:
        """Return a note for each option that the others, or the data, leave nothing to do."""
        fits, model = self.auto or self.refine, self.model is not None
        reasons = {
            "refine": self.auto and f"{flag('auto', True)} refines in any case",
            "method": (self.auto or (self.refine and not (model or self.rytov)))
            and "this fit does not project the data with the fixed layer",
            "no_misfit": (fits and "a fit always has a misfit")
            or (not model and "only a model's misfit is checked"),
            "cutoff": self.cutoff == "auto" and model and not self.auto and "a model has its own",
            "conductivity": wavenumbers == 1 and "there is only one wavenumber",
        }
        if self.outline_alone:
            reasons |= dict.fromkeys(
                ("cutoff", "method", "equation", "medium_index", "device"), "an outline has no q"
            )
        return [
            no_effect(name, str(reason))
            for name, reason in reasons.items()
            if reason and name in self.given
        ]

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
    check_names(options, Settings, Conventions)
    of_reading = options.keys() & {option.name for option in fields(Conventions)}
    settings = Settings(**{name: options[name] for name in options.keys() - of_reading})
    return settings, Conventions(**{name: options[name] for name in of_reading})
