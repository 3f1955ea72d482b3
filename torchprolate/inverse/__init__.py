"""The fixed layer: projection of data on the prolate basis, and synthesis of the image.

All tables are real, built in float64 with NumPy, and refilled whenever the module moves. `spectral`
turns each antidiagonal of the 2-D FFT into the coefficients of one angular order, by one small
matrix. With the same directions on both axes, reciprocity folds the data first, in one pass, and a
quarter of the FFT is left. Synthesis tabulates the modes on an octant of the image and unfolds it
by symmetry. The modes are band-limited, so a fine image is summed on a coarse grid and
interpolated, exactly to rounding. On a CPU, batches go through in pieces that stay in one core's
cache.

A damped layer takes one of three ways, by its size: a dense pseudo-inverse, the inverse of the
normal matrix, or Chebyshev's iteration. The last two share `normal_equations.py`.

Forward passes use `unbind` and `narrow` where indexing would be plainer, because a CPU build of
torch cannot index the fake CUDA tensors of the tests.
"""
