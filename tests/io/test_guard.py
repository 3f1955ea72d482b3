"""No input is ever replaced, and a result never shows another run's images."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.scattering import Disc, born_far_field
from torchprolate.training import predict_stack

SCANS = np.stack([born_far_field(Disc(0.4, 0.01 * n), 3.0, 16).numpy() for n in (1, 2)])
REFUSAL = "is the input, which is never overwritten"


def write(name, scans=SCANS, **others):
    with h5py.File(name, "w") as file:
        file.update(far_field=scans, wavenumber=3.0, **others)
    return name


def link(file, name):
    file.id.links.create_external(b"far_field", os.fsencode(name), b"far_field")


def virtual(file, name):
    layout = h5py.VirtualLayout(SCANS.shape, SCANS.dtype)
    layout[:] = h5py.VirtualSource(name.replace("%", "%%"), "far_field", SCANS.shape)
    file.create_virtual_dataset("far_field", layout)


def storage(file, name):
    file.create_dataset("far_field", SCANS.shape, SCANS.dtype, external=[(name, 0, SCANS.nbytes)])


def under_a_key_that_is_no_text(file, name):
    group = file.create_group(b"\xff")
    group.id.links.create_external(b"\xfe", os.fsencode(name), b"far_field")


@pytest.mark.parametrize("name", ["run[1].h5", "50%b*?.h5", ".θ.h5"])
@pytest.mark.parametrize("refer", [link, virtual, storage, under_a_key_that_is_no_text])
def test_a_file_behind_another_is_not_replaced(refused, refer, name):
    write(name)
    with h5py.File("master.h5", "w") as file:
        refer(file, name)
        file["wavenumber"] = 3.0
    assert REFUSAL in refused("reconstruct", "master.h5", "--output", name)


@pytest.mark.parametrize(
    "call",
    [
        lambda: predict_stack(None, "scan.h5", "raw.h5", incident="raw.h5"),
        lambda: predict_stack(None, "scan.h5", "raw.h5", refine=True, start="raw.h5"),
        lambda: predict_stack(tp.LowRankInverse(3.0, 16), "master.h5", "raw.h5"),
        lambda: predict_stack(None, "master.h5", "out.h5", plot="hard.png"),
        lambda: tp.reconstruct(tp.load("master.h5"), output="raw.h5"),
        lambda: tp.reconstruct(tp.load("raw.h5")).save("raw.h5"),
        lambda: tp.reconstruct("raw.h5").plot("hard.png"),
        lambda: tp.reconstruct("raw.h5", output="other.h5"),
    ],
    ids=["reference", "start", "link", "plot", "loaded", "save", "picture", "unfinished"],
)
def test_functions_refuse_to_replace_what_they_read(call):
    content = Path(write("raw.h5")).read_bytes()
    write("scan.h5")
    write("master.h5", h5py.ExternalLink("raw.h5", "far_field"))
    os.link("raw.h5", "hard.png")
    os.link("raw.h5", "other.h5.unfinished")
    with pytest.raises(ValueError, match=REFUSAL):
        call()
    assert Path("raw.h5").read_bytes() == content


def test_commands_refuse_to_replace_what_they_read(refused):
    write("raw.h5", contrast=Disc(0.4).image(8))
    with h5py.File("scene.h5", "w") as file:
        file["contrast"] = h5py.ExternalLink("raw.h5", "contrast")
    os.link("raw.h5", "table.json")
    assert REFUSAL in refused("simulate", "scene.h5", "--output", "raw.h5")
    assert REFUSAL in refused("evaluate", "--scenes", "raw.h5", "--output", "table.json")


def test_a_result_guards_its_inputs_from_any_folder(monkeypatch):
    result = tp.reconstruct(write("raw.h5"))
    Path("inner").mkdir()
    monkeypatch.chdir("inner")
    with pytest.raises(ValueError, match=REFUSAL):
        result.save("../raw.h5")


def test_a_result_never_shows_the_images_of_another_run():
    first = tp.reconstruct(write("a.h5"), output="out.h5")
    with pytest.raises(ValueError, match=REFUSAL):
        tp.reconstruct("a.h5", refine=True, start=first, output="out.h5")
    image = first.image
    first.save("out.h5")
    assert first.image.equal(image)
    second = tp.reconstruct(write("b.h5", 2 * SCANS), output="out.h5")
    assert second.image.allclose(2 * image)
    for use in (lambda: first.image, lambda: first.save("copy.h5")):
        with pytest.raises(ValueError, match="held this result, but now holds another"):
            use()


def test_a_strangers_file_with_the_name_of_unfinished_work_is_kept():
    content = Path(write("out.h5.unfinished")).read_bytes()
    with pytest.warns(tp.ProlateWarning, match=r"kept as .*out\.h5\.unfinished-1"):
        tp.reconstruct(write("a.h5"), output="out.h5")
    assert Path("out.h5.unfinished-1").read_bytes() == content
