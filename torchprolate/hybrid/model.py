"""The hybrid model."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .. import _checks
from .._files import StrPath
from ..acquisition import Acquisition, same_geometry, scaled
from ..equations import INSEPARABLE, check_equation
from ..inverse.layer import LowRankInverse, Reconstruction, check_layer, plainest_method
from .corrector import Corrector
from .weights import ModelRecord, read_weights, write_weights


class HybridInverse(nn.Module):
    """The fixed layer, followed by a network that removes the error of the Born approximation.

    Args:
        inverse: The fixed layer.
        corrector: Any module from complex ``(batch, modes)`` to the same, such as a `Corrector`.
            With None, the model is the fixed layer alone.

    Example:
        >>> model = HybridInverse.from_pretrained("general-k16", acquisition=64)
        >>> model(torch.ones(3, 64, 64, dtype=torch.complex64)).image.shape
        torch.Size([3, 64, 64])
    """

    def __init__(self, inverse: LowRankInverse, corrector: nn.Module | None = None) -> None:
        super().__init__()
        check_layer(inverse)
        if isinstance(corrector, Corrector):
            theirs, ours = corrector.basis, inverse.basis
            if len(theirs) != len(ours) or not math.isclose(theirs.bandwidth, ours.bandwidth):
                raise ValueError(
                    f"the corrector is for {theirs}, but the layer has {ours}. "
                    "Build it as Corrector(inverse.basis)."
                )
        self.inverse, self.corrector = inverse, corrector
        self.record = record_of([inverse])

    def forward(self, far_field: Tensor) -> Reconstruction:
        """Return corrected coefficients and their image, as `LowRankInverse` does."""
        coefficients = self.inverse.project(far_field)
        if self.corrector is not None:
            rows = coefficients.reshape(-1, coefficients.shape[-1])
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
        """Load a model, in evaluation mode. It reads a local file, and unpickles nothing.

        Args:
            name: A shipped model, a .safetensors file, or a folder that holds one.
            acquisition: The geometry of your data; by default the first that it was trained on.
            image_size: Any number of pixels.
            wavenumber: Any k; the radius then follows from the model's kR.
            radius: Any R; the wavenumber then follows. If both are given, kR must be the model's.
            cutoff: If given, it must be the model's.
            method: As for `LowRankInverse`. Another than the model's is warned of.
            corrector: For weights saved from a module of your own, an instance to load them into.
            dtype: float32 or float64.
            device: Where the model goes.
            equation: If given, it must be the model's.
        """
        record, state = read_weights(name)
        check_same_equation(name, record, equation)
        if cutoff is not None and not math.isclose(cutoff, record.cutoff, rel_tol=1e-6):
            raise ValueError(
                f"cutoff is {cutoff:g}, but {name} was trained with the cutoff {record.cutoff:g}. "
                "Leave the cutoff out, or train a model for it."
            )
        wavenumber, radius = _scale(name, record, wavenumber, radius)
        if acquisition is None:
            acquisition = scaled(record.acquisitions[0], radius / record.radius)
        if method == "auto":
            nearest = record.method == "nearest"
            method = "nearest" if nearest else plainest_method(acquisition, record.damping)
        with _checks.without_warnings() as sampling:
            inverse = LowRankInverse(
                wavenumber,
                acquisition,
                radius,
                record.cutoff,
                image_size,
                method,
                dtype,
                device,
                damping=record.damping if method == "least_squares" else None,
                equation=record.equation,
            )
        sampling = [one for one in sampling if one != INSEPARABLE]
        _warn_of_differences(name, record, inverse, sampling)

        architecture = dict(record.architecture or {"name": None})
        kind = architecture.pop("name")
        if corrector is None and kind == "Corrector":
            with torch.random.fork_rng(devices=[]):  # loading must not move the caller's seed
                corrector = Corrector(inverse.basis, **architecture, dtype=dtype, device=device)
        if corrector is not None:
            corrector = corrector.to(inverse.device)
            try:
                corrector.load_state_dict(state)
            except RuntimeError as error:
                raise ValueError(
                    f"the weights of {name} do not fit the corrector: {error}"
                ) from None
        elif kind is not None:
            raise ValueError(f"{name} holds the weights of a {kind}. Pass one as corrector=.")
        model = cls(inverse, corrector)
        model.record = record
        return model.eval()

    def save_pretrained(self, path: StrPath) -> Path:
        """Write the weights and their description to a .safetensors file, or into a folder.

        Returns:
            The file, which `from_pretrained` and ``--model`` load.
        """
        architecture: dict[str, Any] | None = None
        if type(self.corrector) is Corrector:
            architecture = {"name": "Corrector"} | self.corrector.architecture
        elif self.corrector is not None:
            kind = type(self.corrector)
            architecture = {"name": f"{kind.__module__}.{kind.__qualname__}"}
        state = {} if self.corrector is None else self.corrector.state_dict()
        record = replace(self.record, architecture=architecture)
        return write_weights(path, record, {key: _compact(value) for key, value in state.items()})


def check_same_equation(name: StrPath, record: ModelRecord, equation: str | None) -> None:
    """Refuse weights that were trained for another equation."""
    if equation is not None and check_equation(equation) != record.equation:
        raise ValueError(
            f"the equation is {equation}, but {name} was trained for the {record.equation} one. "
            f"Train a model with data.equation: {equation}, or leave the model out."
        )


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


def record_of(layers: list[LowRankInverse], **training: Any) -> ModelRecord:
    """Describe the layers that feed one corrector, which differ only in their acquisition."""
    first = layers[0]
    acquisitions = [layer.acquisition for layer in layers]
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
    )


def _compact(weight: Tensor) -> Tensor:
    """Store in half precision whatever loses nothing by it."""
    exact = weight.is_floating_point() and torch.equal(weight.half().to(weight.dtype), weight)
    return weight.half() if exact else weight


def _scale(
    name: StrPath, record: ModelRecord, wavenumber: complex | None, radius: float | None
) -> tuple[complex, float]:
    """Return a wavenumber and a radius whose product is the model's."""
    if wavenumber is None:
        if radius is None:
            return complex(1, record.loss) * record.wavenumber, record.radius
        return complex(1, record.loss) * record.size / _checks.positive("radius", radius), radius
    k = _checks.wavenumber(wavenumber)
    if not math.isclose(k.imag / k.real, record.loss, rel_tol=0.02):
        raise ValueError(
            f"the wavenumber is {k:g}, but {name} was trained in a background with "
            f"Im k / Re k = {record.loss:.3g}. Train a model for yours, or leave the model out."
        )
    fitting = record.size / k.real
    if radius is not None and not math.isclose(radius, fitting, rel_tol=2e-3):
        raise ValueError(
            f"wavenumber × radius is {k.real * radius:.5g}, but {name} was trained at "
            f"kR = {record.size:.5g}. Leave the radius out to get {fitting:.5g}, or train a model."
        )
    return k, fitting


def _warn_of_differences(
    name: StrPath, record: ModelRecord, layer: LowRankInverse, sampling: list[str]
) -> None:
    trained = [scaled(one, layer.radius / record.radius) for one in record.acquisitions]
    known = any(same_geometry(one, layer.acquisition) for one in trained)
    # Without damping, every method but `nearest` gives the same coefficients from enough data.
    theirs, ours = (
        "nearest" if one.method == "nearest" else "exact" if one.damping is None else "damped"
        for one in (record, layer)
    )
    if theirs != ours and (known or "nearest" in (theirs, ours)):
        _checks.warn(
            f"method is {layer.method!r}, but {name} was trained on {record.method!r}. "
            "Its correction will be less accurate; leave the method out."
        )
    elif not known and (sampling or (theirs, ours) != ("exact", "exact")):
        _checks.warn(
            f"the acquisition {layer.acquisition} differs from those {name} was trained on "
            f"({', '.join(map(str, trained))}) by more than it can allow for. Check the misfit, or "
            f"train a model for your rig. {' '.join(sampling)}".rstrip()
        )
