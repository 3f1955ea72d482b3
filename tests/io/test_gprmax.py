"""Files that gprMax 4.0.2 wrote. Each archive has its inputs too."""

import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field


def error_of(scan):
    x, y = scan.acquisition.centre
    rod = Disc(0.014, 1.0, (0.076 - x, 0.066 - y))
    rig = tp.acquisition.centred(scan.acquisition)
    exact = cylinder_far_field([rod], scan.wavenumber, rig, equation="te")
    known = scan.data.isfinite()
    return float((scan.data - exact)[known].norm() / exact[known].norm())


def test_a_name_that_ends_in_a_digit_keeps_two_models_apart(unpack):
    unpack("name-ends-in-digit")
    scan = tp.load("digit/rod_eps21.h5", incident="digit/rod_eps11.h5", frequency=2e9)
    assert scan.data.shape == (8, 8)
    assert error_of(scan) < 0.05


def test_hz_stands_half_a_cell_from_its_position(unpack):
    unpack("te-magnetic")
    scan = tp.load("te_m/rod1.h5", incident="te_m/empty1.h5", frequency=2e9)
    assert scan.equation == "te"
    assert error_of(scan) < 0.03


def test_te_needs_a_magnetic_dipole(unpack, refused):
    unpack("te-electric")
    assert "TE needs a magnetic dipole" in refused("reconstruct", "te_e/rod1.h5")


def test_the_older_attribute_is_read(unpack):
    unpack("old-attribute")
    unpack("te-magnetic")
    assert error_of(tp.load("old/rod1.out", incident="te_m/empty1.h5", frequency=2e9)) < 0.03


def test_a_moving_pair_of_antennas_is_drawn_as_an_outline(unpack, refused):
    unpack("bscan")
    assert "--outline" in refused("reconstruct", "bscan/b1.h5")
    result = tp.reconstruct("bscan/b1.h5", outline=True, wave_speed=1.22e8)
    row, column = divmod(int(result.indicator.argmax()), len(result.x))
    # The echo comes from the rod's top, which is a few millimetres above its axis.
    assert float(result.x[column]) == pytest.approx(0.120, abs=0.002)
    assert float(result.y[row]) == pytest.approx(0.085, abs=0.005)
