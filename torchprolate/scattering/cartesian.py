"""The field inside the disk, from the Lippmann-Schwinger equation on a Cartesian grid."""

import numpy as np
import torch
from scipy import fft
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import hankel1, j0, j1
from torch import Tensor

from .. import _arguments
from ..acquisition import Acquisition
from ..pixels import pixel_centres
from .phantoms import Phantom

_TOLERANCE = 1e-6


def green_spectrum(k: complex, size: int, half_width: float) -> np.ndarray:
    """Return the spectrum of k² Φ for convolution on a grid padded to twice its size.

    Green's function cut off beyond the square's diagonal has a smooth transform in closed form
    (Vainikko's method), so no singular integral is needed. Both are even, so cosine transforms of
    one quadrant do.
    """
    reach = 3 * half_width
    frequency = np.pi / (4 * half_width) * np.arange(2 * size + 1)
    s = np.hypot(frequency, frequency[:, None])
    s[abs(s - k) < 1e-6 * k.real] = k.real * (1 + 2e-6)  # a removable singularity
    edge = s * j1(reach * s) * hankel1(0, reach * k) - k * j0(reach * s) * hankel1(1, reach * k)
    kernel = fft.idctn(k**2 * (1 + 0.5j * np.pi * reach * edge) / (s**2 - k**2), 1)
    whole = np.r_[: size + 1, size - 1 : 0 : -1]
    return fft.dctn(kernel[: size + 1, : size + 1], 1)[np.ix_(whole, whole)]


def interior_field(
    phantom: Phantom,
    wavenumber: float,
    incidence: int | np.ndarray,
    half_width: float = 1.0,
    *,
    size: int | None = None,
    born: bool = False,
    max_iterations: int = 600,
) -> Tensor:
    """Return the scattered field of plane waves at the pixel centres of a centred square.

    Args:
        phantom: The contrast, which must lie in the square.
        wavenumber: k.
        incidence: Directions of travel: a count, or angles in radians.
        half_width: Half the side of the square.
        size: Pixels across it; by default about twelve for each wavelength, and at least 96.
        born: Return the Born approximation instead.
        max_iterations: Of GMRES, for each direction.

    Returns:
        Complex128, ``(incidence, y, x)``.

    Raises:
        RuntimeError: If GMRES does not converge.
    """
    wavenumber = _arguments.positive("wavenumber", wavenumber)
    product = _arguments.size_parameter(wavenumber, half_width)
    outline = phantom.outline()
    if max(abs(outline.real).max(initial=0), abs(outline.imag).max(initial=0)) > half_width:
        raise ValueError(
            f"the phantom reaches outside the square of half_width {half_width:g}. Enlarge it."
        )
    n = fft.next_fast_len(max(96, int(3.8 * product))) if size is None else size
    contrast = phantom.image(n, half_width)
    spectrum = green_spectrum(wavenumber, n, half_width)
    restart = min(100, _arguments.count("max_iterations", max_iterations, 10**6))

    def radiate(field: np.ndarray) -> np.ndarray:
        padded = fft.fft2(contrast * field.reshape(n, n), (2 * n, 2 * n))
        return fft.ifft2(spectrum * padded, overwrite_x=True)[:n, :n].ravel()

    operator = LinearOperator((n * n, n * n), lambda u: u.ravel() - radiate(u), dtype=complex)
    x = product * pixel_centres(n)
    fields = []
    for angle in Acquisition(1, incidence).incidence:
        field = radiate(np.exp(1j * (x * np.cos(angle) + x[:, None] * np.sin(angle))))
        if not born:
            field, failed = gmres(
                operator, field, rtol=_TOLERANCE, restart=restart, maxiter=max_iterations // restart
            )
            if failed:
                raise RuntimeError(
                    f"the Cartesian solver did not converge in {max_iterations} iterations for "
                    f"the incidence {angle:.3g}. Raise max_iterations, or lower the contrast."
                )
        fields.append(field.reshape(n, n))
    return torch.from_numpy(np.stack(fields))


def modelling_error(phantom: Phantom, wavenumber: float, incidence: int = 100) -> float:
    """Return the paper's rel(k) = ‖U_b - U‖₂ / ‖U‖₂, in the spectral norm.

    U and U_b hold the full and Born scattered fields on (-√2/2, √2/2)², one direction in a row.
    """
    full, born = (
        interior_field(phantom, wavenumber, incidence, 0.5**0.5, born=born).flatten(1)
        for born in (False, True)
    )
    return float(torch.linalg.matrix_norm(born - full, 2) / torch.linalg.matrix_norm(full, 2))
