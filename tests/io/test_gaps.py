"""Files as instruments write them: a missing value is never a measurement."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import torchprolate as tp
from torchprolate.cli import _end_cleanly_on_signals
from torchprolate.io.formats.readers import read_variables
from torchprolate.io.formats.text import parse_matrix
from torchprolate.io.geometry import read_points
from torchprolate.run.reconstructor import Reconstructor
from torchprolate.scattering import Disc, cylinder_far_field

RYTOV = {"rytov": True, "radius": 0.7}


@pytest.fixture(scope="module")
def files(inputs):
    return inputs / "files"


@pytest.fixture(scope="module")
def sinogram(files):
    return dict(np.load(files / "sino.npz")), tp.reconstruct(files / "sino.npz", **RYTOV).image


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("dead-pixel", ["48 pixels"]),
        ("dropped-frame", ["1 of 48 views"]),
        ("phase-offset", ["phases up to 0.5"]),
        ("nan-border", ["96 pixels"]),
        ("overrun", []),
    ],
)
@pytest.mark.slow_except("nan-border", "phase-offset")
def test_a_sinogram_is_repaired(files, sinogram, told, rel, name, words):
    result, said = told(files / f"sino-{name}.npz", **RYTOV)
    assert rel(result.image, sinogram[1]) < 0.03
    assert all(word in one for word, one in zip(words, said, strict=True))


@pytest.mark.parametrize(
    ("name", "word"), [("conjugate", "conjugate=True"), ("of-a-volume", "holograms")]
)
@pytest.mark.slow_except("conjugate")
def test_a_misread_sinogram_is_named(files, told, name, word):
    assert word in " ".join(told(files / f"sino-{name}.npz", **RYTOV)[1])


def test_drift_a_lost_first_scan_distances_and_turns_from_a_file(sinogram, told, rel):
    stored, random = dict(sinogram[0]), np.random.default_rng(0)
    drift = random.uniform(0.4, 2, (48, 1)) * np.exp(6j * random.random((48, 1)))
    stored["sinogram"] = np.stack([np.nan * stored["sinogram"], drift * stored["sinogram"]])
    np.savetxt("turns.txt", stored.pop("turns"))
    np.savez("a.npz", **stored | {"line_distance": np.full(48, 0.8)})
    assert rel(told("a.npz", turns="turns.txt", **RYTOV)[0].image[1], sinogram[1]) < 0.01


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("tx-rx.nc", []),
        ("valid-range.nc", ["6 values"]),
        ("unsigned.nc", []),
        ("part-axis.nc", []),
        ("zero-source.npz", ["24 of the 576"]),
    ],
)
def test_far_fields(files, told, rel, name, words):
    result, said = told(files / f"far-{name}")
    assert rel(result.image, tp.reconstruct(files / "far.nc").image) < 0.001
    assert all(word in one for word, one in zip(words, said, strict=True))


def test_what_was_never_written_is_not_trusted(files, told, refused):
    result, said = told(files / "stack-unwritten.h5", auto=True)
    assert result.trusted.tolist() == [True, True, False, False]
    assert "never written" in said[0]
    assert "not-copied.h5 is missing" in refused("reconstruct", files / "virtual-missing.h5")
    empty = tp.Measurement(np.zeros((16, 16), complex), 3.0, tp.Acquisition(16, 16))
    assert "all zero" in told(empty, auto=True)[0].doubts[0]
    assert "all zero" in told(empty)[1][0]


@pytest.mark.parametrize("name", ["y", "low", "dc", "zeros", "gamma"])
@pytest.mark.slow_except("zeros")
def test_touchstone(files, told, rel, name):
    def image(name):
        beside = {"incident": files / f"{name}-empty.s12p", "points": files / "ports.csv"}
        return told(
            files / f"{name}-target.s12p",
            refine=True,
            frequency=1e9,
            radius=0.09,
            size=16,
            **beside,
        )[0].image

    assert rel(image(name), image("s")) < (0.1 if name == "zeros" else 0.03)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("# Hz S RI R 50", "! Port impedance 50\n# RI hz"), "utf-16"),
        (lambda text: text.replace(".", ","), "utf-8"),
        (
            lambda text: (
                "[Version] 2.0\n"
                + text.replace(
                    "R 50",
                    "R 50\n[Number of Ports] 12\n[Begin Information]\nA 1\n[End "
                    "Information]\n[Network Data]",
                )
            ),
            "utf-8",
        ),
    ],
    ids=["options", "commas", "information"],
)
def test_touchstone_as_its_specification_allows(files, change, encoding):
    Path("a.s12p").write_text(change((files / "s-target.s12p").read_text()), encoding)
    ours, plain = (read_variables(path)[0] for path in (Path("a.s12p"), files / "s-target.s12p"))
    np.testing.assert_equal(*({k: v.values() for k, v in one.items()} for one in (ours, plain)))


def test_a_long_sweep_offers_its_nearest_frequency(refused):
    np.savez(
        "a.npz", far_field=np.ones((1601, 4, 4), complex), wavenumber=np.linspace(20, 60, 1601)
    )
    assert "20 to 60" in (message := refused("reconstruct", "a.npz", "--wavenumber", 70))
    assert "k = 60" in message


@pytest.mark.parametrize(
    ("name", "words"), [("magnitudes-db.txt", "in dB"), ("point-list.csv", "one source")]
)
def test_other_kinds_of_text_are_told_what_to_store(files, refused, name, words):
    assert words in refused("reconstruct", files / name, "--wavenumber", 6)


def test_labels_may_stand_last_and_octave_may_end_lines_with_spaces(inputs):
    rows = "".join(f"{j}+1i,2-{j}i,3+3i,rx{j},ok\n" for j in range(1, 5))
    assert parse_matrix(rows).tolist() == [[j + 1j, 2 - 1j * j, 3 + 3j] for j in range(1, 5)]
    Path("a.txt").write_text((inputs / "forms" / "octave.txt").read_text().replace("\n", "  \n"))
    assert tp.load("a.txt").data.equal(tp.load(inputs / "forms" / "octave.txt").data)


@pytest.mark.parametrize(("row", "line"), [("about 0.3,0.1\n1,2.5", 2), ("1,2.5\n0.3,", 3)])
def test_a_bad_point_gets_its_line(row, line):
    Path("points.csv").write_text(f"x,y\n{row}\n3,4.5\n5,6.5\n")
    with pytest.raises(ValueError, match=f"line {line} "):
        read_points(Path("points.csv"))


def test_a_latin_1_name_a_struct_and_a_lock(files, refused):
    with h5py.File("a.h5", "w") as file:
        file.update({b"donn\xe9es/F": tp.load(files / "far.nc").data.numpy(), "wavenumber": 6.0})
    assert tp.load("a.h5").data.shape == (24, 24)
    assert "données/F" in refused("reconstruct", "a.h5", "--variable", "G")
    program = "import h5py; file = h5py.File('a.h5', 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        assert "locked" in refused("reconstruct", "a.h5")
        writer.communicate(b"\n")


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs a folder that nobody can write to")
@pytest.mark.parametrize(("flag", "path"), [("--output", "/proc/a.npz"), ("--plot", "/proc/a.png")])
def test_an_output_is_checked_before_the_input_is_read(refused, flag, path):
    assert f"cannot write {path}" in refused("reconstruct", "absent.npz", flag, path)


def test_a_stack_goes_on_after_a_hang_up(command, monkeypatch):
    scans = np.stack([cylinder_far_field([Disc(0.3, 0.02 * j)], 6.0, 24) for j in range(1, 6)])
    np.savez("stack.npz", far_field=scans, wavenumber=6.0)
    words, invert, starts = (
        "reconstruct stack.npz --batch-size 2 --output out.h5",
        Reconstructor.__call__,
        [],
    )

    def hanging_up(self, start, stop):
        starts.append(start)
        if starts == [0, 2]:
            os.kill(os.getpid(), signal.SIGHUP)
        return invert(self, start, stop)

    monkeypatch.setattr(Reconstructor, "__call__", hanging_up)
    handlers = {one: signal.signal(one, signal.SIG_DFL) for one in (signal.SIGHUP, signal.SIGTERM)}
    _end_cleanly_on_signals()
    stopped = command(*words.split())
    for pair in handlers.items():
        signal.signal(*pair)
    assert (stopped.status, "2 scans are kept" in stopped.err, Path("out.h5").exists()) == (
        130,
        True,
        False,
    )
    assert "5 of 5" in command(*words.split(), "--verbose").out
    assert (starts, [path.name for path in Path().glob("out*")]) == ([0, 2, 2, 4], ["out.h5"])
    with h5py.File("out.h5") as file:
        np.testing.assert_allclose(file["image"], tp.reconstruct("stack.npz").image, atol=1e-7)
