"""The methods that can be scored, each as a function from scans to images."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from torch import Tensor

from .._tables import moved_to
from ..findings import collecting
from ..hybrid.model import HybridInverse
from ..inverse.layer import LowRankInverse
from ..measurement.record import Measurement
from ..run.running import reconstruct
from ..sharpening.methods import sharpen
from ..unrolled.model import UnrolledInverse
from .scenes import Rigs


class Found(NamedTuple):
    """A method's results for a batch of scans."""

    coefficients: Tensor
    image: Tensor
    uncertainty: Tensor | None = None


# It takes complex ``(scans, wavenumbers, observation, incidence)``, in ascending wavenumbers.
Method = Callable[[Tensor], Found]


def at_the_highest(module: LowRankInverse | HybridInverse, data: Tensor) -> Found:
    """Apply the fixed layer or a corrector, which take one wavenumber."""
    layer = module.inverse if isinstance(module, HybridInverse) else module
    return Found(*module(moved_to(layer, data[:, -1])))


def sharpened(model: HybridInverse, data: Tensor) -> Found:
    """Apply a corrector, and then total variation."""
    coefficients = at_the_highest(model, data).coefficients
    return Found(coefficients, sharpen(model.inverse, coefficients))


def unrolled(model: UnrolledInverse, data: Tensor) -> Found:
    """Apply an unrolled model that was built for all the wavenumbers."""
    return Found(*model(moved_to(model, data))[:3])


def auto(rigs: Rigs, layer: LowRankInverse, data: Tensor) -> Found:
    """Fit the full model, on the disk, the pixels and the modes of a layer."""
    pairs = zip(data.unbind(1), rigs, strict=True)
    sweep: Sequence[Measurement] = [
        Measurement(scans, k, rig, equation=layer.equation) for scans, (k, rig) in pairs
    ]
    with collecting():  # the table shows the errors, which doubts could only suspect
        result = reconstruct(
            sweep,
            auto=True,
            radius=layer.radius,
            size=layer.image_size,
            cutoff=layer.cutoff,
            device=str(layer.device),
        )
    if result.coefficients is None:
        raise ValueError("at this kR, --auto gives no coefficients to score. Leave it out.")
    return Found(result.coefficients, result.image, result.uncertainty)


def with_a_corrector(
    model: HybridInverse, name: str, sharpened_name: str | None
) -> dict[str, Method]:
    """Return a corrector under its name, and its sharpened image if that has one."""
    methods: dict[str, Method] = {name: partial(at_the_highest, model)}
    return methods | ({} if sharpened_name is None else {sharpened_name: partial(sharpened, model)})
