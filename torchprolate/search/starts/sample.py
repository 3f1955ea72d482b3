"""What a start is made from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...measurement.transition import transition_matrix
from ..grid import Grid
from ..scan import Scan


@dataclass(frozen=True, eq=False)
class Sample:
    """A scan, with the index of the wavenumber at which the search begins."""

    grid: Grid
    scan: Scan
    index: int

    @property
    def data(self) -> np.ndarray:
        """Those at that wavenumber, over the guess of their gain."""
        return self.scan.data[self.index] / self.scan.gains[self.index]

    @cached_property
    def matrix(self) -> np.ndarray:
        """The transition matrix. It gives the complete far field, so a start can serve any rig."""
        rig, noise = self.grid.rigs[self.index], self.scan.noises[self.index]
        return transition_matrix(self.data, *rig, self.grid.disk.radius, noise)
