"""From a batch of scans of any length to finished results, a few scans at a time."""

import math

import torch
from torch import Tensor, nn

from .._precision import full_precision
from ..equations.equation import contrast_of
from ..fitting.problem import Problem, each
from ..inverse.analysis import ImageAnalysis
from ..prolate.basis import ProlateBasis
from .geometry import Geometry
from .passes import DETAIL, Estimate
from .pictures import Pictures
from .stage import Stage
from .weights import Networks

# The pixels of all the scans that go through the passes together: for each thread of a CPU, what
# repays Python's overhead; on an accelerator, what takes a few gigabytes.
_CPU_PIXELS, _DEVICE_PIXELS = 2**15, 2**20
# From this pass on, the images are averaged. Training seldom goes further, and later passes slowly
# roughen the detail that the data do not see.
_FIRST_AVERAGED_PASS = 4


def scans_at_once(stage: Stage) -> int:
    """Return how many scans go through the passes together."""
    on_cpu = stage.device.type == "cpu"
    room = _CPU_PIXELS * torch.get_num_threads() if on_cpu else _DEVICE_PIXELS
    return max(1, room // stage.pixels**2)


def last_estimate(
    geometry: Geometry, networks: Networks, scans: list[Tensor], passes: int
) -> tuple[Problem, Estimate]:
    """Return the highest rung's problem, and the estimate after all the passes."""
    estimates, taken = geometry.estimates(networks, scans, passes), 0
    _, problem, mean = next(estimates)
    for stage, problem, estimate in estimates:  # noqa: B007
        if stage is geometry.top and estimate.detail is not None:
            taken += 1
        if taken > _FIRST_AVERAGED_PASS:
            assert mean.detail is not None and estimate.detail is not None
            share = 1 / (taken - _FIRST_AVERAGED_PASS + 1)
            estimate = estimate._replace(
                parts=mean.parts.lerp(estimate.parts, share),
                detail=mean.detail.lerp(estimate.detail, share),
            )
        mean = estimate
    return problem, mean


class Pipeline(nn.Module):
    """A geometry, with the tables that turn its last estimate into an image and coefficients."""

    def __init__(self, geometry: Geometry, basis: ProlateBasis, image_size: int) -> None:
        super().__init__()
        pixels, placement = geometry.top.pixels, (geometry.dtype, geometry.device)
        self.geometry, self.pictures = geometry, Pictures(image_size, pixels, *placement)
        self.analysis = ImageAnalysis(basis, DETAIL * pixels, DETAIL * pixels, *placement)

    @torch.no_grad()
    def forward(
        self, networks: Networks, scans: list[Tensor], passes: int, with_evidence: bool = False
    ) -> dict[str, Tensor]:
        """Map ``(batch, observation, incidence)`` at each rung to the fields of a result.

        The *evidence* is what the judge needs: the sharp `parts` on the model's own pixels, and the
        image's data at each wavenumber of the last stage, as `predicted 0` or 1.
        """
        count, geometry = len(scans[0]), self.geometry
        if not count:  # one made-up scan shows which results there are, and their shapes
            made_up = [rung.new_ones(1, *rung.shape[1:]) for rung in scans]
            results = self._invert(networks, made_up, passes, with_evidence)
            return {name: rows.narrow(0, 0, 0) for name, rows in results.items()}
        step = scans_at_once(geometry.top)
        pieces = [
            self._invert(networks, list(piece), passes, with_evidence)
            for piece in zip(*(rung.split(step) for rung in scans), strict=True)
        ]
        return {name: torch.cat([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}

    def _invert(
        self, networks: Networks, scans: list[Tensor], passes: int, with_evidence: bool
    ) -> dict[str, Tensor]:
        peaks = torch.stack(self.geometry.peaks(scans))
        is_usable = torch.logical_and(peaks > 0, peaks < math.inf).all(dim=0)
        # Any other scan goes through the passes as ones. A factor then makes its results 0 if its
        # data were, and else NaN.
        scans = [torch.where(each(is_usable, 2), rung, 1) for rung in scans]
        factor = torch.where(is_usable, 1.0, torch.where((peaks == 0).all(dim=0), 0.0, math.nan))
        stage = self.geometry.top
        problem, estimate = last_estimate(self.geometry, networks, scans, passes)
        with full_precision(stage.device):
            detailed = self.pictures.detailed(estimate)
            score = stage.score(problem, detailed)
            results = {
                "coefficients": self.analysis(contrast_of(detailed)),
                "image": contrast_of(self.pictures.image(detailed)),
                "misfit": score.misfit,
            }
            if (spread := self.pictures.spread(estimate)) is not None:
                results["uncertainty"] = spread * networks.calibration.to(spread.dtype)
        if with_evidence:
            results["parts"] = detailed
            results |= {
                f"predicted {j}": found.predicted for j, found in enumerate(score.comparisons)
            }
        return {name: rows * each(factor, rows.ndim - 1) for name, rows in results.items()}
