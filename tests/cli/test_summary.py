"""What the commands print and draw."""

import subprocess
import sys

import numpy as np
import pytest

import torchprolate as tp
from torchprolate._files import shipped
from torchprolate.scattering import Disc, cylinder_far_field


def microwaves(contrast, count=None):
    """A rod of radius 15 mm at (20, 0) mm, at 3 GHz."""
    k, rod = 2 * np.pi * 3e9 / 299792458, Disc(0.015, contrast, (0.02, 0))
    data = cylinder_far_field([rod], k, tp.Acquisition(20, 18)).numpy()
    arrays = {"far_field": data, "contrast": rod.image(32, 0.05)}
    if count:
        arrays = {name: np.stack([array] * count) for name, array in arrays.items()}
    np.savez("a.npz", **arrays, wavenumber=k, wave_speed=299792458.0, contrast_radius=0.05)


def titles(figure):
    return [panel.get_title() for panel in figure.axes if panel.get_title()]


def test_the_summary_is_short_and_in_the_files_units(command):
    microwaves(1.0)
    words = "reconstruct", "a.npz", "--auto", "--radius", 0.05, "--size", 24, "--output", "b.npz"
    head, *rest = command(*words).out.splitlines()
    assert head == "a.npz: 20 receivers, 18 sources, 3 GHz; a disk of radius 50 mm (kR = 3.14)"
    rows = dict(line.split(maxsplit=1) for line in rest)
    assert list(rows) == ["Method", "Found", "Fit", "Verdict", "Wrote"]
    assert rows["Found"].endswith(") mm")
    misfit, limit = (float(word.strip(",")) for word in rows["Fit"].split() if word[0] == "0")
    assert misfit == pytest.approx(np.load("b.npz")["misfit"], abs=1e-3)
    assert misfit < limit
    assert rows["Verdict"].startswith("trusted; expected error")


def test_a_frequency_gives_the_units_without_a_stated_wave_speed(command):
    microwaves(0.01)
    np.savez("b.npz", far_field=np.load("a.npz")["far_field"])
    words = "b.npz", "--frequency", 3e9, "--radius", 0.05, "--output", "c.npz"
    assert "3 GHz; a disk of radius 50 mm" in command("reconstruct", *words).out
    assert not {"speed", "wave_speed"} & set(np.load("c.npz"))
    figure = tp.reconstruct("b.npz", frequency=3e9, radius=0.05).plot()
    assert figure.axes[0].get_xlabel() == "x (mm)"
    assert "radius 1000 mm" in command("reconstruct", "b.npz", "--frequency", 1e8).out


def test_a_fresnel_file_is_summed_up_in_its_units(fresnel, command):
    words = fresnel / "dielTM_dec8f.exp", "--model", "unrolled", "--radius", 0.05, "--no-misfit"
    assert "GHz; a disk of radius 50 mm" in command("reconstruct", *words).out


def test_the_steps_are_printed_only_when_asked_for(command):
    microwaves(0.05, count=3)
    brief, verbose = (command("reconstruct", "a.npz", *more).out for more in ([], ["--verbose"]))
    assert brief.startswith("a.npz: 3 scans, each of 20 receivers")
    assert verbose.endswith(brief)
    assert "applied the fixed layer" in verbose.removesuffix(brief)


def test_a_picture_has_units_the_truth_and_no_empty_panel():
    microwaves(0.01)
    figure = tp.reconstruct("a.npz", radius=0.05).plot()
    assert titles(figure) == ["Re q", "true Re q"]
    assert figure.axes[1].get_xlabel() == "x (mm)"
    assert figure.axes[1].get_xlim() == pytest.approx((-50, 50))
    assert not figure.axes[0].texts


def test_a_doubted_picture_says_so_even_with_no_misfit(told):
    microwaves(3.0)
    figure = told("a.npz", radius=0.05)[0].plot()
    assert "Im q" in titles(figure)
    assert figure.axes[0].texts[0].get_text() == "NOT TRUSTED"


def test_the_help_of_train_is_short_and_names_every_config(command, capsys):
    with pytest.raises(SystemExit):
        command("train", "--help")
    text = capsys.readouterr().out
    assert len(text.splitlines()) <= 120
    assert {path.stem for path in shipped("configs").glob("*.yaml")} <= set(
        text.replace(",", " ").split()
    )


@pytest.mark.slow
def test_the_full_help_of_train_has_each_setting_of_the_short_one():
    short, full = (
        subprocess.check_output(
            [sys.executable, "-m", "torchprolate", "train", "-c", "tune", flag], text=True
        )
        for flag in ("--help", "--help-all")
    )
    assert all(word in full for word in short.split() if word.startswith("--") and "." in word)
