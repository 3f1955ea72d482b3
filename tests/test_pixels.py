import numpy as np
import pytest

from torchprolate.pixels import averaging_matrix


@pytest.mark.parametrize(("new", "old"), [(140, 188), (256, 128)])
def test_averaging_keeps_a_constant_and_needs_no_subnormal_numbers(new, old):
    matrix = averaging_matrix(new, old)
    assert np.allclose(matrix.sum(axis=1), 1, rtol=0, atol=1e-11)
    assert abs(matrix[matrix != 0]).min() ** 2 > np.finfo(np.float32).tiny
