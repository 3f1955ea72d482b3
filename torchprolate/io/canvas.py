"""What a flat result is drawn on, and the header of its file."""

from typing import Any, NamedTuple

from ..inverse.layer import LowRankInverse
from ..pixels import pixel_centres
from ..prolate.basis import ProlateBasis

RESULT_VERSION = 1


class Canvas(NamedTuple):
    """What a flat result is drawn on: a disk with its pixels, and perhaps a basis of modes."""

    radius: float
    pixels: int
    equation: str | None = None
    basis: ProlateBasis | None = None
    cutoff: float | None = None

    @classmethod
    def of(cls, layer: LowRankInverse) -> "Canvas":
        """Return that of a layer's results."""
        return cls(layer.radius, layer.image_size, layer.equation, layer.basis, layer.cutoff)

    def header(self, wavenumber: complex, centre: tuple[float, float] | None) -> dict[str, Any]:
        """Return what a result file holds besides the arrays of each scan."""
        centres, (x, y) = self.radius * pixel_centres(self.pixels), centre or (0, 0)
        header: dict[str, Any] = {"x": x + centres, "y": y + centres, "wavenumber": wavenumber}
        header |= {"radius": self.radius, "format_version": RESULT_VERSION}
        header |= {"equation": self.equation} if self.equation else {}
        return header | (
            {"modes": self.basis.modes, "cutoff": self.cutoff} if self.basis is not None else {}
        )
