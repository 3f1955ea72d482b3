"""The hybrid model."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .._files import StrPath
from .._precision import exact_products
from ..acquisition import Acquisition
from ..findings import collecting
from ..inverse.layer import LowRankInverse, Reconstruction, check_layer, plainest_method
from ..prolate.basis import ProlateBasis
from . import matching
from .corrector import Corrector
from .radon import RadonCorrector
from .weights import ModelRecord, checksum, read_weights, write_weights

# The networks that a weights file or a config can name.
CORRECTORS: dict[str, Any] = {"Corrector": Corrector, "RadonCorrector": RadonCorrector}


class HybridInverse(nn.Module):
    """The fixed layer, followed by a network that removes the error of the Born approximation.

    Args:
        inverse: The fixed layer.
        corrector: Any module from complex ``(batch, modes)`` to the same, such as a
            `RadonCorrector`. With None, the model is the fixed layer alone.

    Examples:
        >>> model = HybridInverse.from_pretrained("general", 64, wavenumber=20.0)
        >>> model(torch.ones(3, 64, 64, dtype=torch.complex64)).image.shape
        torch.Size([3, 64, 64])
    """

    _stored_checksum: int | None = None  # of the weights that `record` describes, if loaded

    def __init__(self, inverse: LowRankInverse, corrector: nn.Module | None = None) -> None:
        super().__init__()
        check_layer(inverse)
        if isinstance(corrector, Corrector | RadonCorrector):
            theirs, ours = corrector.basis, inverse.basis
            if len(theirs) != len(ours) or not math.isclose(theirs.bandwidth, ours.bandwidth):
                raise ValueError(
                    f"the corrector is for {theirs}, but the layer has {ours}. "
                    f"Build it as {type(corrector).__name__}(inverse.basis)."
                )
        self.inverse, self.corrector = inverse, corrector
        self.record = record_of([inverse], corrector)

    def forward(self, far_field: Tensor) -> Reconstruction:
        """Return corrected coefficients and their image, as `LowRankInverse` does."""
        coefficients = self.inverse.project(far_field)
        if self.corrector is not None:
            rows = coefficients.reshape(-1, coefficients.shape[-1])
            with exact_products():
                corrected = self.corrector(rows)
            if corrected.shape != rows.shape:
                raise ValueError(
                    f"the corrector turned {tuple(rows.shape)} into {tuple(corrected.shape)}, "
                    "but it must keep the shape (batch, modes)."
                )
            coefficients = corrected.reshape(coefficients.shape)
        return Reconstruction(coefficients, self.inverse.synthesize(coefficients))

    @classmethod
    def from_pretrained(
        cls,
        name: StrPath,
        acquisition: Acquisition | int | None = None,
        image_size: int = 64,
        *,
        wavenumber: complex | None = None,
        radius: float | None = None,
        cutoff: float | None = None,
        method: str = "auto",
        corrector: nn.Module | None = None,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
        equation: str | None = None,
    ) -> "HybridInverse":
        """Load a model, in evaluation mode. It reads a local file, and runs no code from it.

        Args:
            name: A shipped model, a .safetensors file, a folder that holds one, or a training
                .ckpt.
            acquisition: The geometry of your data. The default is the first that the model was
                trained on, or for ``"general"`` the far field in as many directions as kR needs.
                Another is warned of, unless both determine the whole far field.
            image_size: Any number of pixels.
            wavenumber: k. A model of many sizes, such as ``"general"``, needs it. It takes any
                wavenumber, radius and cutoff, and warns outside the range that it was trained on.
            radius: R. For a model of many sizes the default is 1. For a model of one kR, either
                of k and R follows from the other.
            cutoff: By default the model's. A `Corrector` takes no other.
            method: As for `LowRankInverse`. Another than the model's is warned of.
            corrector: For weights saved from a module of your own, an instance to load them into.
            dtype: float32 or float64.
            device: Where the model goes.
            equation: If given, it must be the model's.
        """
        record, state = read_weights(name)
        matching.check_same_equation(name, record, equation)
        cutoff = matching.cutoff_for(name, record, cutoff)
        wavenumber, radius = matching.scale_for(name, record, wavenumber, radius)
        if acquisition is None:
            acquisition = matching.default_acquisition(record, wavenumber, radius)
        if method == "auto":
            nearest = record.method == "nearest"
            method = "nearest" if nearest else plainest_method(acquisition, record.damping)
        with collecting() as found:
            inverse = LowRankInverse(
                wavenumber,
                acquisition,
                radius,
                cutoff,
                image_size,
                method,
                dtype,
                device,
                damping=record.damping if method == "least_squares" else None,
                equation=record.equation,
            )
        sampling = [finding.message for finding in found if not finding.is_doubt]
        matching.warn_of_differences(name, record, inverse, sampling)

        corrector = corrector_for(name, record, inverse.basis, corrector, inverse.dtype)
        if corrector is not None:
            try:
                corrector.load_state_dict(state)
            except RuntimeError as error:
                raise ValueError(
                    f"the weights of {name} do not fit the corrector: {error}"
                ) from None
        stored = checksum(weights_of(corrector))
        corrector = corrector if corrector is None else corrector.to(inverse.device)
        model = cls(inverse, corrector)
        model.record, model._stored_checksum = record, stored
        return model.eval()

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights and their description to a .safetensors file, or into a folder.

        If the weights have changed since they were loaded, the description is that of the layer
        in use: its rig, kR and cutoff.

        Returns:
            The file, which `from_pretrained` and ``--model`` load.
        """
        record, weights = self.record, weights_of(self.corrector)
        if self._stored_checksum not in (None, checksum(weights)):
            record = record_of([self.inverse], self.corrector, **record.training)
        return write_weights(
            path, replace(record, architecture=architecture_of(self.corrector)), weights
        )


def corrector_for(
    name: StrPath,
    record: ModelRecord,
    basis: ProlateBasis,
    given: nn.Module | None,
    dtype: torch.dtype | None = None,
) -> nn.Module | None:
    """Return the module that a record's weights go into: `given`, or a new one on the CPU."""
    sizes = dict(record.architecture or {"name": None})
    kind = sizes.pop("name")
    if given is not None or kind is None:
        return given
    if kind not in CORRECTORS:
        raise ValueError(f"{name} holds the weights of a {kind}. Pass one as corrector=.")
    with torch.random.fork_rng(devices=[]):  # loading must not move the caller's seed
        return CORRECTORS[kind](basis, **sizes, dtype=dtype, device="cpu")


def architecture_of(corrector: Any) -> dict[str, Any] | None:
    """Return the name of a corrector's class and, if it is one of ours, its sizes."""
    kind = type(corrector)
    if kind in CORRECTORS.values():
        return {"name": kind.__name__} | corrector.architecture
    return None if corrector is None else {"name": f"{kind.__module__}.{kind.__qualname__}"}


def weights_of(corrector: nn.Module | None) -> dict[str, Tensor]:
    """Return a corrector's weights as they are stored."""
    state = {} if corrector is None else corrector.state_dict()
    return {name: _compact(weight) for name, weight in state.items()}


def with_acquisition(model: HybridInverse, acquisition: Acquisition) -> HybridInverse:
    """Return the same corrector behind a layer for another acquisition."""
    old = model.inverse
    layer = LowRankInverse(
        old.wavenumber,
        acquisition,
        old.radius,
        old.cutoff,
        old.image_size,
        "auto" if model.corrector is None else plainest_method(acquisition, old.damping),
        old.dtype,
        old.device,
        damping=old.damping,
        equation=old.equation,
    )
    return HybridInverse(layer, model.corrector)


def record_of(
    layers: list[LowRankInverse], corrector: nn.Module | None, /, **training: Any
) -> ModelRecord:
    """Describe the layers that feed one corrector, which differ only in their acquisition."""
    first = layers[0]
    acquisitions = [layer.acquisition for layer in layers]
    kr, any_basis = first.basis.bandwidth / 2, isinstance(corrector, RadonCorrector)
    return ModelRecord(
        first.wavenumber.real,
        first.radius,
        first.cutoff,
        first.method,
        first.damping,
        None,
        acquisitions,
        training,
        first.wavenumber.imag / first.wavenumber.real,
        first.equation,
        (kr, kr) if any_basis else None,
        (first.cutoff, first.cutoff) if any_basis else None,
    )


def _compact(weight: Tensor) -> Tensor:
    """Store in half precision whatever loses nothing by it."""
    exact = weight.is_floating_point() and torch.equal(weight.half().to(weight.dtype), weight)
    return weight.half() if exact else weight
