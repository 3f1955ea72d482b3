"""The Born image of log(S) / 2, whose phases add up where those of S = I + 2T wrap round."""

import numpy as np
from torch import Tensor

from .born import BornStart
from .sample import Sample

_BRANCH = 0.6  # eigenphases are taken from this far on the other side of zero
_LEAST_MODULUS = 0.02  # an eigenvalue that noise took to zero has no logarithm


class EigenphaseStart:
    """Takes the eigenphases of S as delays, as a positive contrast gives, or else as advances."""

    def __init__(self, born: BornStart, delays: bool) -> None:
        self.name = f"the logarithm of S, as {'delays' if delays else 'advances'}"
        self._born, self._sign = born, 1 if delays else -1

    def __call__(self, samples: list[Sample]) -> list[Tensor]:
        return self._born.of_matrices([self._half_logarithm(sample.matrix) for sample in samples])

    def _half_logarithm(self, matrix: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eig(np.eye(len(matrix)) + 2 * matrix)
        phases = self._sign * ((self._sign * np.angle(values) + _BRANCH) % (2 * np.pi) - _BRANCH)
        logarithm = np.log(np.clip(abs(values), _LEAST_MODULUS, 1)) + 1j * phases
        return np.linalg.solve(vectors.T, (vectors * logarithm / 2).T).T
