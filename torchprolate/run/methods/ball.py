"""The method for three-dimensional far fields: the fixed layer on the ball."""

from functools import partial
from typing import Any

import numpy as np
import torch

from ...findings import collecting, note, report
from ...io.volume_files import VolumeFile
from ...measurement.sphere import flat_rig, sphere_mistake, with_gaps_filled
from ...pixels import pixel_centres
from ...prolate.ball import highest_degree
from ...verdict.candidate import Candidate
from ...volumes.ball import BallInverse
from ..disk import DEFAULT_CUTOFF, DEFAULT_PIXELS
from ..outcome import Outcome, no_image
from ..settings import Settings


class BallInversion:
    """Inverts the far field of one volume at a time.

    Attributes:
        layer: The fixed layer for all the directions.
        axes: The voxel centres along z, y and x.
    """

    def __init__(
        self, file: VolumeFile, directions: dict[str, np.ndarray], settings: Settings
    ) -> None:
        self._origin, self._options = file.origin, settings.given
        self._read = file.read
        radius, size = settings.radius or 1.0, settings.size or DEFAULT_PIXELS
        cutoff: Any = settings.cutoff or DEFAULT_CUTOFF
        self._layer_for = partial(
            BallInverse,
            file.wavenumber,
            radius=radius,
            cutoff=cutoff,
            image_size=size,
            dtype=torch.float32,
            device=settings.device,
        )
        with collecting() as sampling:
            self.layer = self._layer_for(directions["observation"], directions["incidence"])
        flat = flat_rig(self.layer.observation, self.layer.incidence)
        for finding in [flat] if flat else sampling:
            report(finding)
        self.axes = [radius * pixel_centres(size)] * 3

    def __call__(self, number: int) -> Outcome:
        """Invert one far field. The arrays have no axis of scans, and are empty on failure."""
        far_field = self._read(number)
        layer, present = self.layer, ~np.isnan(far_field)
        if np.isinf(far_field).any() or 2 * present.sum() < present.size:
            return Outcome(
                {}, findings={0: [no_image("its data have too many gaps, or hold infinity")]}
            )
        rows, columns, findings = present.any(axis=1), present.any(axis=0), []
        if lost := int((~rows).sum() + (~columns).sum()):
            findings.append(note("gaps", f"{lost} directions have no data, and are left out."))
            with collecting() as sampling:
                layer = self._layer_for(layer.observation[rows], layer.incidence[columns])
            findings += sampling
        data, kr = far_field[np.ix_(rows, columns)], layer.wavenumber * layer.radius
        if gaps := int(np.isnan(data).sum()):
            data = with_gaps_filled(data, layer.observation, highest_degree(kr))
            message = f"the entries that are NaN, {gaps} in all, are filled in from the rest."
            findings.append(note("gaps", message))
        if mistake := sphere_mistake(data, layer.observation, layer.incidence, highest_degree(kr)):
            findings.append(self._origin.advising(mistake))
        coefficients, image = layer(torch.from_numpy(data).to(layer.device))
        candidate = Candidate(
            image=image.cpu(),
            kr=kr,
            method="born",
            options=self._options,
            has_signal=bool(data.any()),
            can_fit=False,
        )
        arrays = {"image": image, "coefficients": coefficients}
        return Outcome(
            arrays, {0: ["applied the fixed layer on the ball"]}, {0: findings}, {0: candidate}
        )
