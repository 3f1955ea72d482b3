"""The quicker experiments, through the command. The others share their code."""

import json
from pathlib import Path

import pytest


@pytest.fixture
def numbers(command):
    def run(name):
        assert command("paper", name, "--output", "out").status == 0
        assert Path(f"out/{name}.png").stat().st_size > 10_000
        return json.loads(Path(f"out/{name}.json").read_text())

    return run


def test_nodes(numbers):
    found = numbers("nodes")
    assert (found["T"], found["M"]) == (24, 47)
    assert found["share_of_data_read"] < 0.2


def test_eigenvalues_start_at_two_pi_over_c(numbers):
    assert numbers("eigenvalues")["bandwidth_90"]["5"][0] == pytest.approx(0.0698131700797732)


def test_eigenfunction(numbers):
    assert numbers("eigenfunction")["cases"][0]["nodes"]["coefficient_error"] < 1e-4


@pytest.mark.slow
def test_the_low_rank_method_against_the_fft(numbers):
    ours, theirs = numbers("fft")["cases"][2:]
    assert ours["spectral"]["coefficient_error"] < ours["nearest"]["coefficient_error"]
    assert ours["spectral"]["contrast_error"] < theirs["fft"]["contrast_error"] < 0.4


@pytest.mark.slow
def test_modelling_error(numbers):
    found = numbers("modelling-error")
    assert found["rel"] == pytest.approx([0.171, 0.394, 0.556], rel=0.06)
    for fixed, corrected in zip(found["cases"][:3], found["cases"][3:], strict=True):
        errors = corrected["hybrid"], fixed["spectral"]
        assert errors[0]["coefficient_error"] < errors[1]["coefficient_error"] / 2


@pytest.mark.slow
def test_interpolation(numbers):
    assert all(
        case["nearest"]["contrast_error"] < 0.5 for case in numbers("interpolation")["cases"]
    )


def test_an_unknown_name(refused):
    assert "modelling-error" in refused("paper", "figure-99")
