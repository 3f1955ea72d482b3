"""Finished work is never lost, and never stale."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.io.formats.readers import read_variables
from torchprolate.io.stacks import writing_results
from torchprolate.run.reconstructor import Reconstructor
from torchprolate.scattering import Disc, born_far_field

SCANS = np.stack([born_far_field(Disc(0.4, 0.01 * n), 3.0, 16).numpy() for n in (1, 2, 3)])
OPTIONS = {"output": "out.h5", "batch_size": 1, "size": 8}


@pytest.fixture
def interrupted(monkeypatch):
    """A stack behind a link, of which two scans are finished."""
    with h5py.File("scans.h5", "w") as scans, h5py.File("a.h5", "w") as file:
        scans["data"] = SCANS
        file.update(far_field=h5py.ExternalLink("scans.h5", "data"), wavenumber=3.0)
    invert = Reconstructor.__call__

    def until_the_third(self, start, stop):
        if start == 2:
            raise KeyboardInterrupt
        return invert(self, start, stop)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Reconstructor, "__call__", until_the_third)
        tp.reconstruct("a.h5", **OPTIONS)


def test_a_file_that_is_open_elsewhere_stays(interrupted):
    with h5py.File("out.h5.unfinished", "r"):
        for size in (8, 16):
            with pytest.raises(ValueError, match="open in another program"):
                tp.reconstruct("a.h5", **OPTIONS | {"size": size})
    assert "went on after the 2 scans" in str(tp.reconstruct("a.h5", **OPTIONS))


def test_the_work_of_other_options_is_kept_and_found_again(interrupted):
    with pytest.warns(tp.ProlateWarning, match="the option size changed"):
        tp.reconstruct("a.h5", **OPTIONS | {"size": 16})
    assert "went on after the 2 scans" in str(tp.reconstruct("a.h5", **OPTIONS))
    assert not list(Path().glob("*unfinished*"))


def test_a_change_behind_a_link_is_noticed(interrupted, rel):
    with h5py.File("scans.h5", "a") as scans:
        scans["data"][0] = SCANS[2]
    with pytest.warns(tp.ProlateWarning, match=r"scans\.h5 changed"):
        images = tp.reconstruct("a.h5", **OPTIONS).image
    assert rel(images[0], images[2]) < 1e-6


@pytest.mark.parametrize("name", ["out.h5", "out.npz"])
def test_scans_that_came_with_no_expected_error_have_nan_for_it(name):
    with writing_results(Path(name), {}, (3,)) as writer:
        writer.write(0, valid=np.ones(2, bool))
        writer.write(2, valid=np.ones(1, bool), expected_error=np.float32([0.1]))
    stored = read_variables(Path(name))[0]["expected_error"].values()
    np.testing.assert_equal(stored, np.float32([np.nan, np.nan, 0.1]))
