"""Camera frames as laboratories store them, and the mistakes that are made with them."""

import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image

import torchprolate as tp
from torchprolate.io.formats.readers import read_variables

SMALL = {"wavelength": 0.647, "medium_index": 1.335, "numerical_aperture": 1, "rytov": True}
BEAD = SMALL | {"wavelength": 0.532, "pixel_size": 0.053333}
BEAD |= {"turns": "turns.txt", "incident": "empty.tif"}


@pytest.fixture(autouse=True)
def _among_the_files(inputs, tmp_path):
    shutil.copytree(inputs / "cameras", tmp_path, dirs_exist_ok=True)


def test_a_series_sorts_by_signed_numbers():
    options = SMALL | {"incident": "small/empty.tif", "turns": "small/turns.txt"}
    plain, signed = (
        tp.reconstruct(f"small/{name}", pixel_size=0.0695, **options).image
        for name in ("plain.tif", "signed")
    )
    assert (plain == signed).all()


def test_the_times_of_an_ome_file_are_scans(told):
    result, _ = told("small/two-times.ome.tif", pixel_size=0.04633, **SMALL)
    assert result.image.shape == (2, 20, 20, 20)


def test_compressed_and_large_stacks_are_read_whole(tmp_path):
    frames = tifffile.imread("bead.tif")
    first, *rest = map(Image.fromarray, frames)
    first.save("lzw.tif", compression="tiff_lzw", save_all=True, append_images=rest)
    tifffile.imwrite("imagej.tif", frames, imagej=True, truncate=True)
    for name in ("lzw.tif", "imagej.tif"):
        (stored,) = read_variables(tmp_path / name)[0].values()
        assert np.array_equal(stored.values(), frames)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pixel_size": 3.45}, "magnification"),
        ({"numerical_aperture": 0.01}, "numerical aperture"),
        ({"numerical_aperture": 40}, "numerical aperture is 40"),
        ({"turns": "angles-empty-column.csv", "degrees": True}, "blank"),
    ],
)
def test_a_wrong_option_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        tp.reconstruct("bead.tif", **BEAD | change)


def test_a_truncated_file_is_called_so(tmp_path):
    (tmp_path / "cut.tif").write_bytes((tmp_path / "bead.tif").read_bytes()[:112_000])
    with pytest.raises(ValueError, match="truncated"):
        tp.reconstruct("cut.tif", **BEAD)


def test_a_stage_that_did_not_turn_is_doubted(told):
    frames = tifffile.imread("bead.tif")
    noise = np.random.default_rng(0).integers(0, 4, frames.shape, frames.dtype)
    tifffile.imwrite("still.tif", frames[0] + noise, photometric="minisblack")
    assert told("still.tif", **BEAD)[0].findings[0].code == "stood_still"


@pytest.mark.slow
def test_the_note_on_a_bubble_names_the_way_to_it(told):
    assert "conjugate=True" in " ".join(told("bubble.tif", **BEAD)[1])
    index = told("bubble.tif", conjugate=True, **BEAD)[0].refractive_index.real
    assert np.percentile(index, 1) == pytest.approx(1.30, abs=0.008)


@pytest.mark.slow
def test_dim_frames_are_not_called_saturated(told):
    assert not told("dim.tif", **BEAD | {"incident": "dim-empty.tif"})[1]


@pytest.mark.slow
def test_speckle_is_named(told):
    files = {"incident": "speckle-empty.tif", "turns": "speckle-turns.txt", "rytov": True}
    result, _ = told("speckle.tif", wavelength=0.532, medium_index=1.3355, pixel_size=0.08, **files)
    assert "speckle" in {finding.code for finding in result.findings}


def test_too_many_pixels_are_refused_before_any_frame_is_searched(monkeypatch):
    frames = np.broadcast_to(np.uint8(1), (360, 2048, 2048))
    scan = {"interferograms": frames, "turns": np.radians(np.arange(360)), "pixel_size": 0.1}
    monkeypatch.setattr("torchprolate.io.volume_files.open_frames", None)
    with pytest.raises(ValueError, match=r"limit|GiB"):
        tp.reconstruct(scan, **SMALL)
