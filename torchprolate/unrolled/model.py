"""The unrolled model, as its users see it."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import torch
from torch import Tensor, nn

from .. import _arguments
from .._files import StrPath
from .._memory import check_room_for_disk
from .._tables import TableModule, as_complex
from ..acquisition import Acquisition, as_acquisition
from ..equations import DEFAULT_EQUATION, equation_named
from ..findings import flag, note, report
from ..fitting.models.waves import step_bytes
from ..harmonics import needed_directions
from ..hybrid.matching import is_within
from ..inverse.layer import check_scan_shape
from ..prolate.basis import ProlateBasis, check_cutoff
from .geometry import Geometry
from .ladder import WIDEST_CLIMB, choose_rungs
from .pipeline import Pipeline
from .weights import Networks, networks_from, read_networks, untrained_networks, write_networks

KR_RANGE = 3.0, 78.0  # of the highest wavenumber: that of the general corrector
MOST_KR = 128.0  # a pass costs as much as a step of a fit, and that takes 2 GiB here
MOST_PASSES, MOST_WAVENUMBERS = 100, 4096
EQUATIONS = "scalar", "te"
USUAL_PASSES = 4


class UnrolledReconstruction(NamedTuple):
    """What `UnrolledInverse` returns. Each tensor has the leading axes of the data.

    Attributes:
        coefficients: Complex, ``(..., modes)``, at the highest wavenumber.
        image: The contrast q, complex ``(..., y, x)``. It is sharper than the modes alone.
        uncertainty: Real, ``(..., y, x)``. For 90% of the object's pixels, the true q lies within
            this distance of `image`. It is None with no passes, or with a network that gives none.
        misfit: ``(...)``: the relative distance of the data from those of the image. For a sweep it
            is the root mean square over the two highest wavenumbers that were taken.
    """

    coefficients: Tensor
    image: Tensor
    uncertainty: Tensor | None
    misfit: Tensor


class _WithoutGradient(torch.autograd.Function):
    """Passes a result on, and refuses a backward pass towards what it was computed from."""

    @staticmethod
    def forward(context: Any, result: Tensor, *sources: Tensor) -> Tensor:
        return result.clone()

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> NoReturn:
        raise RuntimeError(
            "UnrolledInverse has no gradient, because none passes through its Gauss-Newton steps. "
            "Detach its result, or train it with torchprolate.training.UnrolledTraining, which "
            "gives each pass a loss of its own. HybridInverse is differentiable."
        )


class UnrolledInverse(TableModule):
    """The hybrid model for any rig and any sweep, with an error bar.

    The fixed layer and a corrector give a first image. Each *pass* then takes one Gauss-Newton step
    on the full wave model, and an image network turns that into the next image and its error bar.
    `from_pretrained` gives the trained model. This constructor gives the corrector of ``"general"``
    and an untrained network.

    Args:
        wavenumber: k, or a sequence for a sweep. In a lossy background it is complex.
        acquisition: The geometry, or a count of far-field directions. For a sweep it may be a
            sequence, with one for each wavenumber.
        radius: R, the radius of the imaging disk.
        image_size: Pixels across [-R, R].
        passes: How many to take at the highest wavenumber. With 0, the image is the corrector's.
        equation: ``"scalar"`` or ``"te"``.
        cutoff: Of the modes whose coefficients are returned.
        network: A module in place of the image network; docs/unrolled.md lists its channels.
        dtype: float32 or float64.
        device: Where the model goes.

    Attributes:
        basis: The `ProlateBasis` of the coefficients.
        used_wavenumbers: Those that it takes of a sweep, in ascending order. Each is about twice
            the one before.

    Examples:
        >>> model = UnrolledInverse.from_pretrained("unrolled", 24, wavenumber=[3.0, 6.0])
        >>> model(torch.ones(5, 2, 24, 24, dtype=torch.complex64)).uncertainty.shape
        torch.Size([5, 64, 64])
    """

    def __init__(
        self,
        wavenumber: complex | Sequence[complex],
        acquisition: Acquisition | int | Sequence[Acquisition | int],
        radius: float = 1.0,
        image_size: int = 64,
        *,
        passes: int = USUAL_PASSES,
        equation: str = DEFAULT_EQUATION,
        cutoff: float = 0.1,
        network: nn.Module | None = None,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.radius, self.cutoff = _arguments.positive("radius", radius), check_cutoff(cutoff)
        self.image_size = _arguments.count("image_size", image_size, _arguments.MAX_IMAGE_SIZE)
        self.passes = _arguments.count("passes", passes, MOST_PASSES, 0)
        self.equation = checked_equation(equation)
        self._is_sweep = np.ndim(_arguments.constant("wavenumber", wavenumber)) > 0
        self.wavenumbers, self.acquisitions = _paired(wavenumber, acquisition, self.radius)
        self._used = choose_rungs([k.real * self.radius for k in self.wavenumbers])
        self.used_wavenumbers = tuple(self.wavenumbers[place] for place in self._used)
        kr = _arguments.size_parameter(self.used_wavenumbers[-1], self.radius, MOST_KR)
        self._register_tables(dtype, device)
        needed = step_bytes(
            [k.real * self.radius for k in self.used_wavenumbers], equation_named(equation)
        )
        check_room_for_disk(
            f"the unrolled model at kR = {kr:.3g}", needed, self.device, self.radius
        )

        rungs = [(self.wavenumbers[place], self.acquisitions[place]) for place in self._used]
        self.basis = ProlateBasis(2 * kr, self.cutoff)
        geometry = Geometry(rungs, self.radius, self.equation, dtype, device)
        self.pipeline = Pipeline(geometry, self.basis, self.image_size)
        self.networks = self._placed(untrained_networks(network))
        self._training_settings: dict[str, Any] = {}

    @classmethod
    def from_pretrained(
        cls,
        name: StrPath,
        acquisition: Acquisition | int | Sequence[Acquisition | int] | None = None,
        image_size: int = 64,
        *,
        wavenumber: complex | Sequence[complex] | None = None,
        radius: float | None = None,
        passes: int = USUAL_PASSES,
        equation: str | None = None,
        cutoff: float = 0.1,
        network: nn.Module | None = None,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> "UnrolledInverse":
        """Load a model, with its weights frozen. It reads a local file, and runs no code from it.

        Args:
            name: ``"unrolled"``, a .safetensors file, a folder that holds one, or a training .ckpt.
            acquisition: The geometry of your data. The default is the far field, in as many
                directions as kR needs.
            image_size: Any number of pixels.
            wavenumber: k, or a sequence for a sweep.
            radius: R. The default is 1.
            passes: As for the constructor.
            equation: ``"scalar"``, which is the default, or ``"te"``.
            cutoff: As for the constructor.
            network: A module of your own. If the file holds the weights of one, they are loaded
                into it. Otherwise it takes the place of the file's image network, as it is.
            dtype: float32 or float64.
            device: Where the model goes.
        """
        stored, radius = read_networks(name), 1.0 if radius is None else radius
        if wavenumber is None:
            raise ValueError(
                f"{name} serves every kR, so it cannot know yours. Give {flag('wavenumber')}, and "
                f"{flag('radius')} unless that is 1."
            )
        networks = networks_from(name, stored, network)
        if acquisition is None:
            highest = max(_wavenumbers(wavenumber), key=lambda k: k.real)
            acquisition = needed_directions(_arguments.size_parameter(highest, radius)) + 1
        options: dict[str, Any] = {"passes": passes, "equation": equation or DEFAULT_EQUATION}
        options |= {"cutoff": cutoff, "network": networks.network, "dtype": dtype, "device": device}
        with torch.random.fork_rng(devices=[]):  # loading must not move the caller's seed
            model = cls(wavenumber, acquisition, radius, image_size, **options)
        model.networks, model._training_settings = model._placed(networks), stored.training
        for part in networks.children():
            if part is not network:  # the caller's own module stays trainable
                part.requires_grad_(False)
        model._warn_of_range(name)
        return model.eval()

    def _placed(self, networks: Networks) -> Networks:
        # Unlike .to(dtype), these casts leave any complex weights of a user's network complex.
        return (networks.double() if self.dtype == torch.float64 else networks.float()).to(
            self.device
        )

    def _warn_of_range(self, name: StrPath) -> None:
        sizes = [k.real * self.radius for k in self.used_wavenumbers]
        widest = max((upper / lower for lower, upper in pairwise(sizes)), default=1)
        causes = []
        if not is_within(sizes[-1], KR_RANGE):
            causes.append(
                f"kR is {sizes[-1]:.4g}, but {name} serves {KR_RANGE[0]:g} to {KR_RANGE[1]:g}"
            )
        if widest > WIDEST_CLIMB:
            causes.append(
                f"one wavenumber is {widest:.3g} times the one below, but {name} was trained on "
                f"steps of up to {WIDEST_CLIMB:g}"
            )
        for cause in causes:
            report(
                note(
                    "outside_training",
                    f"{cause}. Its image and its error bar may be less accurate. Check the misfit.",
                )
            )

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights, which serve every rig, to a .safetensors file or into a folder.

        Returns:
            The file, which `from_pretrained` and ``--model`` load.
        """
        return write_networks(path, self.networks, self._training_settings)

    def forward(self, data: Tensor | Sequence[Tensor]) -> UnrolledReconstruction:
        """Invert complex ``(..., observation, incidence)``. Masked entries are not read.

        A sweep is ``(..., wavenumbers, observation, incidence)``, or a list with a tensor for each
        wavenumber, in the order in which the model was given them. A scan with any other entry
        that is not finite gets results of NaN. A backward pass raises an error.
        """
        sweep = self._checked(data)
        leading = sweep[0].shape[:-2]
        scans = [sweep[place].reshape(-1, *sweep[place].shape[-2:]) for place in self._used]
        results = self.pipeline(self.networks, [rung.detach() for rung in scans], self.passes)
        sources = [source for source in (*sweep, *self.parameters()) if source.requires_grad]
        if sources and torch.is_grad_enabled():
            results = {
                name: _WithoutGradient.apply(rows, *sources) for name, rows in results.items()
            }
        shaped = {name: rows.reshape((*leading, *rows.shape[1:])) for name, rows in results.items()}
        return UnrolledReconstruction(**{"uncertainty": None} | shaped)  # type: ignore[arg-type]

    def _checked(self, data: Tensor | Sequence[Tensor]) -> list[Tensor]:
        """Return the scans at each wavenumber in the model's type, if they have its shapes."""
        count = len(self.wavenumbers)
        if self._is_sweep and isinstance(data, list | tuple):
            sweep = [as_complex(self, "data", scans, allow_real=False) for scans in data]
        else:
            whole = as_complex(self, "data", data, allow_real=False)
            sweep = list(whole.unbind(-3)) if self._is_sweep and whole.ndim > 2 else [whole]
        if len(sweep) != count:
            raise ValueError(
                f"data has scans at {len(sweep)} wavenumbers, but this model has {count}. Give "
                f"(..., {count}, observation, incidence), or a list of {count} tensors."
            )
        for scans, rig in zip(sweep, self.acquisitions, strict=True):
            check_scan_shape("data", scans, rig.shape, "model")
            if scans.shape[:-2] != sweep[0].shape[:-2]:
                raise ValueError(
                    f"data has the leading axes {tuple(sweep[0].shape[:-2])} at one wavenumber and "
                    f"{tuple(scans.shape[:-2])} at another. Give the same scans at each."
                )
        return sweep

    def extra_repr(self) -> str:
        used = ", ".join(f"{k:g}" for k in self.used_wavenumbers)
        return (
            f"wavenumbers=[{used}], radius={self.radius:g}, passes={self.passes}, "
            f"image_size={self.image_size}, cutoff={self.cutoff:g}, equation={self.equation!r}, "
            f"{self.acquisitions[self._used[-1]]}"
        )


def with_acquisitions(model: UnrolledInverse, rigs: Sequence[Acquisition]) -> UnrolledInverse:
    """Return the same weights for the wavenumbers that a model uses, each with another rig."""
    with torch.random.fork_rng(devices=[]):
        other = UnrolledInverse(
            model.used_wavenumbers,
            rigs,
            model.radius,
            model.image_size,
            passes=model.passes,
            equation=model.equation,
            cutoff=model.cutoff,
            dtype=model.dtype,
            device=model.device,
        )
    other.networks = model.networks
    return other.train(model.training)


def checked_equation(equation: str) -> str:
    """Return an equation's name, if the unrolled model serves it."""
    name = equation_named(equation).name
    if name not in EQUATIONS:
        raise ValueError(
            f"the equation is {name}, but the unrolled model serves only "
            f"{' and '.join(EQUATIONS)}. Fit the data with {flag('auto', True)}."
        )
    return name


def _wavenumbers(given: Any) -> list[complex]:
    values = list(given) if np.ndim(given) else [given]
    _arguments.count("the number of wavenumbers", len(values), MOST_WAVENUMBERS)
    wavenumbers = [_arguments.wavenumber(value) for value in values]
    if len({k.real for k in wavenumbers}) < len(wavenumbers):
        raise ValueError("a wavenumber is given twice. Give each once, with all of its data.")
    return wavenumbers


def _paired(
    wavenumber: Any, acquisition: Any, radius: float
) -> tuple[tuple[complex, ...], tuple[Acquisition, ...]]:
    """Return the wavenumbers, and an acquisition for each."""
    wavenumbers = _wavenumbers(wavenumber)
    is_listed = isinstance(acquisition, list | tuple)
    given = list(acquisition) if is_listed else [acquisition] * len(wavenumbers)
    if len(given) != len(wavenumbers):
        raise ValueError(
            f"there are {len(given)} acquisitions for {len(wavenumbers)} wavenumbers. Give one for "
            "all, or one for each."
        )
    rigs = (as_acquisition(rig, radius, k) for rig, k in zip(given, wavenumbers, strict=True))
    return tuple(wavenumbers), tuple(rigs)
