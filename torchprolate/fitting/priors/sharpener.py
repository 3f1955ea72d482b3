"""The learned sharpener as a prior: it redraws what lies beyond the band of the data."""

import torch
from torch import Tensor

from ...pixels import spatial_frequencies
from ...prolate.basis import ProlateBasis
from ...scattering.analysis import Analysis
from ...scattering.polar import PolarSampler
from ...sharpening.network import SharpenerGrids, shipped_sharpener

# The network's kR: below, the disk holds hardly a wavelength; above, its tables outgrow the fit's.
LEAST_KR, MOST_KR = 3.0, 80.0
# The fringe lies just beyond the band, whose edge is at 2k. On trial scenes with edges, the
# network put 0.37 to 0.65 times as much into the fringe as the band's outer half holds, and on
# smooth ones below 0.2. Any real edge also puts several percent of the whole image there.
# Checked by benchmarks/ten_frequencies.py and train/score_fresnel.py.
_OUTER_HALF, _FRINGE = (0.5, 1.0), (1.05, 1.4)
_SMOOTH_RATIO, _EDGELESS_SHARE = 0.27, 0.01


class Redrawing:
    """Keeps the prolate coefficients of parts, and lets the network draw the rest.

    On random scenes that cuts the contrast error of the total variation by a quarter.
    """

    def __init__(self, kr: float, pixels: int, sampler: PolarSampler) -> None:
        basis = ProlateBasis(2 * kr, 0.1)
        self._analysis, self._sampler = Analysis(basis, sampler), sampler
        self._grids = SharpenerGrids(basis, pixels, sampler.dtype, sampler.device)

    def __call__(self, parts: Tensor) -> Tensor:
        """Map ``(batch, 2, y, x)`` to the same."""
        if parts.device.type == "cpu" and len(parts) > 1:
            # There a batch gains little, and would make an image's rounding depend on the others.
            return torch.cat([self(single) for single in parts.split(1)])
        samples = self._sampler.interpolate(torch.complex(*parts.unbind(1)))
        network = shipped_sharpener(parts.dtype, parts.device)
        image = self._grids(network, self._analysis.of_samples(samples))
        return torch.stack([image.real, image.imag], dim=1)


def is_smooth(redrawn: Tensor, kr: float) -> bool:
    """Tell whether the network found no edges in parts ``(2, y, x)``."""
    spectrum = torch.fft.fft2(redrawn.cpu(), norm="ortho")
    reach = spatial_frequencies(redrawn.shape[-1]) / (2 * kr)
    outer, fringe = (
        spectrum[:, (low < reach) & (reach < high)].norm() for low, high in (_OUTER_HALF, _FRINGE)
    )
    return bool(fringe < _SMOOTH_RATIO * outer or fringe < _EDGELESS_SHARE * spectrum.norm())
