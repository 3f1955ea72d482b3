import numpy as np
import pytest

import torchprolate as tp
from torchprolate.acquisition import irregularity


def test_single_precision_angles_count_as_equispaced():
    angles = np.linspace(-np.pi, np.pi, 90, endpoint=False, dtype=np.float32)
    assert irregularity(tp.Acquisition(angles, 7, mask=np.ones((90, 7)))) is None
    assert "observation" in irregularity(tp.Acquisition(angles / 2, 7))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observation": 0}, "whole number"),
        ({"observation": 2.5}, "whole number"),
        ({"observation": [0, np.nan]}, "finite"),
        ({"incidence": np.arange(0, 360, 10)}, "degrees"),
        ({"source_radius": -2}, "source_radius"),
        ({"mask": np.ones((5, 4))}, r"\(4, 5\)"),
        ({"mask": np.zeros((4, 5))}, "False everywhere"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        tp.Acquisition(**{"observation": 4, "incidence": 5} | change)
