"""Files whose labels decide how they are read, and short tables in text."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.io.conventions import Conventions
from torchprolate.io.formats.readers import read_variables
from torchprolate.io.formats.text import parse_matrix
from torchprolate.io.geometry import read_points
from torchprolate.io.sinograms import read_turns


@pytest.mark.parametrize("name", ["holograms-pair", "holograms-turns-last"])
@pytest.mark.slow_except("pair")
def test_the_named_axes_of_holograms(inputs, told, name):
    found, right = (
        told(inputs / "files" / f"{stem}.nc", rytov=True)[0] for stem in (name, "holograms-right")
    )
    assert found.image.equal(right.image)


@pytest.mark.parametrize("name", ["imag-first", "cdf5"])
def test_labelled_parts_and_64_bit_netcdf(inputs, rel, name):
    found, right = (tp.load(inputs / "files" / f"{stem}.nc") for stem in (name, "imag-first-right"))
    assert rel(found.data, right.data) < 1e-6


def test_admittances_under_their_own_extension(inputs, rel):
    found, right = (read_variables(inputs / "files" / f"skrf.{kind}4p")[0] for kind in "ys")
    assert rel(*(np.nan_to_num(file["total_field"].values()) for file in (found, right))) < 1e-9


def test_series_of_qpimage(inputs, refused):
    assert "--turns" in refused("reconstruct", inputs / "files" / "qpseries-equal-angles.h5")
    shutil.copy(inputs / "files" / "qpseries-group.h5", "a.h5")
    with h5py.File("a.h5", "a") as file:
        (series,) = file.values()
        series["qpi_1"].attrs["focus"] = 2e-6
        series["qpi_2"].attrs["identifier"] = "cell@h-1.50000e-06m"
        with h5py.File("single.h5", "w") as single:
            single.attrs.update(series["qpi_0"].attrs)
            series.copy("qpi_0/phase", single)
    variables = read_variables(Path("a.h5"))[0]
    assert variables["line_distance"].values()[:3] == pytest.approx([0, 2e-6, -1.5e-6], abs=1e-12)
    assert "single image" in refused("reconstruct", "single.h5")


@pytest.mark.parametrize(
    "text",
    [
        "0,00000\n0,50000\n1,00000\n1,50000\n",
        "turn\r\n0\r\n0,5\r\n1\r\n1,5\r\n",
        "0,0.0\n1,0.5\n2,1.0\n3,1.5\n",
        "n;angle\n1;0\n2;0,5\n\n3;1\n4;1,5\n",
        "0.0,\n0.5,\n1.0,\n1.5,\n",
        "0, 0.5, 1, 1.5,\n",
    ],
)
def test_tables_of_angles(text):
    Path("turns.txt").write_bytes(text.encode())
    assert read_turns({}, Conventions(turns="turns.txt")).tolist() == [0, 0.5, 1, 1.5]


def test_a_table_of_points_with_an_index():
    Path("ports.csv").write_text("port,x,y\n1,0.5,0\n2,0,0.5\n3,-0.5,0\n")
    assert read_points(Path("ports.csv"))[0].tolist() == [0.5, 0.5j, -0.5]
    remarked = "angle,remark\n0,checked\n0.5,checked\n1,again\n"
    assert parse_matrix(remarked, complete=True).ravel().tolist() == [0, 0.5, 1]


@pytest.mark.slow
def test_an_option_that_overrides_the_file_says_so(inputs, told):
    result, _ = told(inputs / "rigs" / "sinogram.npz", rytov=True, pixel_size=0.05, size=8)
    assert any("pixel_size" in f.message for f in result.findings if f.code == "overridden")
