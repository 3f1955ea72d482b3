"""Fixed views of the coefficients that mean the same thing at every angular order.

Strong scattering acts mostly along rays, so it is nearly pointwise in the Radon transform of the
contrast. A network that starts from that transform, and from the image in polar coordinates,
need not first learn how the radial functions of different orders line up.
"""

import math

import numpy as np
from scipy.special import roots_legendre

from ..prolate.basis import ProlateBasis
from ..prolate.layout import block_shape, radial_block


def radial_views(basis: ProlateBasis) -> np.ndarray:
    """Return each radial function's Radon and polar profiles, ``(orders, radial, samples)``."""
    orders, radial = block_shape(basis)
    rings = math.ceil(0.33 * basis.bandwidth + 1)
    offsets = 1.05 * ((2 * np.arange(2 * rings) + 1) / (2 * rings) - 1)
    nodes, weights = roots_legendre(6 * rings + 8)
    frequencies = (nodes + 1) / 2

    eigenvalues = np.zeros((orders, radial, 1), dtype=complex)
    eigenvalues[basis.modes[:, 0], basis.modes[:, 1], 0] = basis.eigenvalues
    spectra = radial_block(basis, frequencies) * eigenvalues
    # The Fourier slice theorem, with the half-order ramp filter that makes it an isometry.
    waves = np.exp(-1j * basis.bandwidth * np.outer(frequencies, offsets))
    radon = ((spectra * weights * np.sqrt(frequencies)) @ waves).real

    radii = (np.arange(rings) + 0.5) / rings
    polar = radial_block(basis, radii) * np.sqrt(radii / rings)
    return np.concatenate([radon / np.linalg.norm(radon[0, 0]), polar], axis=-1)
