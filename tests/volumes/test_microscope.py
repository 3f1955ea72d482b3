"""What a real microscope adds: a camera, an objective, and a geometry that is not as stated."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import torch

import torchprolate as tp
from torchprolate.io.conventions import Conventions
from torchprolate.io.formats.readers import Contents
from torchprolate.io.volume_files import open_volume
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.search.engines.split_steps import Pace
from torchprolate.volumes.propagation import SplitSteps
from torchprolate.volumes.spheres import Spheres
from torchprolate.volumes.views import Views

K, PIXEL, AXIS = 2 * np.pi, 0.35, 0.35 * (np.arange(24) - 11.5)
BEAD, AROUND = Spheres([(1.3, 0.08)], (0.8, -0.5, 0.6)), np.arange(16) * np.pi / 8
CONE = np.stack([np.cos(AROUND), np.sin(AROUND)], axis=1)
CELL = Spheres([(0.9, -0.05), (2.0, 0.06)], (0.6, -0.3, 0.4))


def fields(body=BEAD, turns=0 * AROUND, tilts=0 * CONE, distance=0.0, aperture=None, finer=1):
    geometry = (torch.tensor(values) for values in (turns, tilts, distance + 0 * turns))
    views = Views(K, PIXEL / finer, (24 * finer,) * 2, *geometry, aperture)
    return body.holograms(views).numpy()


def stored(**arrays):
    np.savez("a.npz", **{"wavenumber": K, "pixel_size": PIXEL, "line_distance": 0.0} | arrays)
    return "a.npz"


def codes(result):
    return [finding.code for finding in result.findings]


def test_the_gradient_of_the_model():
    geometry = torch.tensor([0.0, 0.9]), torch.tensor([[0.3, -0.2], [0, 0.1]]), torch.ones(2)
    model, views = SplitSteps(Views(K, PIXEL, (24, 24), *geometry)), torch.arange(2)
    volume, change = (torch.tensor(body.volume(AXIS, AXIS, AXIS)).float() for body in (CELL, BEAD))
    parts, change = torch.stack([volume, 0.1 * volume.abs()]), 0.02 * torch.stack([change, change])
    linear = model.linearise(parts, views)
    difference = model.linearise(parts + change, views).data - linear.data
    slope = (linear.adjoint(difference) * change).sum()
    assert float(slope) == pytest.approx(float(difference.norm() ** 2), rel=0.03)


def test_the_bounds_are_released_for_a_weak_negative_inclusion(monkeypatch, told):
    monkeypatch.setattr("torchprolate.search.engines.split_steps._COMPLETE", Pace(12, 0.7))
    cell = Spheres([(1.1, -0.025), (2.0, 0.06)], (0.6, -0.3, 0.4))
    result, _ = told(stored(holograms=fields(cell, AROUND), turns=AROUND), auto=True)
    assert float(result.image.real[cell.volume(AXIS, AXIS, AXIS) < -0.0249].mean()) < -0.012


@pytest.mark.slow
def test_a_strong_negative_inclusion_is_never_bounded_and_a_denoiser_is_used(rel):
    shapes = set()

    def denoiser(volumes, sigma):
        shapes.add(volumes.shape)
        return volumes

    path = stored(holograms=fields(CELL, AROUND), turns=AROUND)
    result, truth = tp.reconstruct(path, auto=True, prior=denoiser), CELL.volume(AXIS, AXIS, AXIS)
    assert float(result.image.real[truth < -0.049].mean()) < -0.03
    assert rel(result.image, truth) < 0.25
    assert (1, 1, 24, 24, 24) in shapes


@pytest.mark.slow
def test_beams_just_inside_an_aperture_that_is_not_stated(told, rel):
    holograms = fields(tilts=0.45 * CONE, aperture=0.52)
    result, _ = told(
        stored(holograms=holograms, illumination=0.45 * CONE, medium_index=1.3), auto=True
    )
    found = {finding.code: finding for finding in result.findings}["aperture_found"]
    assert found.remedy["numerical_aperture"] == pytest.approx(1.3 * 0.52, abs=0.04)
    assert rel(result.image, BEAD.volume(AXIS, AXIS, AXIS)) < 0.35


@pytest.mark.slow
def test_intensities_alone(refused, rel):
    intensities = abs(fields(tilts=0.7 * CONE, aperture=0.8)) ** 2
    path = stored(intensities=intensities, illumination=0.7 * CONE, medium_index=1.0)
    assert "--auto" in refused("reconstruct", path, "--rytov")
    result = tp.reconstruct(path, auto=True, numerical_aperture=0.8)
    assert rel(result.image, BEAD.volume(AXIS, AXIS, AXIS)) < 0.25


@pytest.mark.parametrize(
    "code", ["axis_offset", "axis_direction", "turns_reversed", "focus", "view_slopes"]
)
@pytest.mark.slow_except("axis_offset", "focus")
def test_the_geometry_is_mended_and_named(told, rel, code):
    sound = fields(turns=AROUND)
    expected = tp.reconstruct(stored(holograms=sound, turns=AROUND), rytov=True).image
    slopes = np.sin(AROUND)[:, None, None] * AXIS / 4 + (AXIS**2 + AXIS[:, None] ** 2) / 60
    holograms = {
        "axis_offset": np.roll(sound, 2, axis=2),
        "axis_direction": np.rot90(sound, 1, (1, 2)),
        "focus": fields(turns=AROUND, distance=1.5),
        "view_slopes": sound * np.exp(1j * slopes),
    }.get(code, sound)
    turns = -AROUND if code == "turns_reversed" else AROUND
    result, _ = told(stored(holograms=holograms, turns=turns), rytov=True)
    assert codes(result) == [code]
    assert rel(result.image, expected) < 0.15


@pytest.mark.slow
def test_a_sinogram_with_its_axis_and_its_focus_off(told, error):
    """The lines are sums of the exact series' plane waves, half a wavelength behind the axis."""
    discs, k = [Disc(0.45, 0.1, (0.2, 0.1)), Disc(0.2, 0.15, (-0.45, -0.3))], 12.0
    turns, aside = np.arange(32) * np.pi / 16, np.pi * (np.arange(200) - 99.5) / 200
    places, shift = 0.12 * (np.arange(64) - 31.5 - 2), np.pi / k
    waves = np.exp(-1j * k * (np.outer(places, np.sin(aside)) + shift * (1 - np.cos(aside))))
    rigs = (tp.Acquisition(beam + aside, [beam]) for beam in turns + np.pi / 2)
    far = np.hstack([cylinder_far_field(discs, k, rig).numpy() for rig in rigs])
    path = stored(
        sinogram=1 + 0.25j / 200 * (waves @ far).T, turns=turns, wavenumber=k, pixel_size=0.12
    )
    result, _ = told(path, auto=True, radius=0.9, size=32)
    assert set(codes(result)) == {"axis_offset", "focus"}
    assert result.misfit < 0.04
    assert error(result, k, *discs, band=1.0) < 0.05


@pytest.mark.parametrize(
    ("name", "code"), [("beams-negated", "beams_mended"), ("wider-than-camera", "outside_frame")]
)
def test_findings_in_files(inputs, told, name, code):
    assert codes(told(inputs / "volumes" / f"{name}.npz", rytov=True)[0]) == [code]


@pytest.fixture(scope="module")
def camera():
    """Frames with and without the bead, three times as fine as the holograms."""
    tilts = np.vstack([[0, 0], 0.5 * CONE[:15]])
    x = PIXEL / 3 * (np.arange(72) - 35.5)
    beams = np.exp(1j * K * (tilts[:, :1, None] * x + tilts[:, 1:, None] * x[:, None]))
    holograms, reference = (
        fields(tilts=tilts, aperture=0.75, finer=3),
        np.exp(16j * (x - x[:, None])),
    )
    frames = (1000 * abs(waves * beams + reference) ** 2 for waves in (holograms, 1))
    return *(frame.astype(np.uint16) for frame in frames), tilts


OPTICS = {"wavelength": 1.3, "pixel_size": PIXEL / 3, "numerical_aperture": 1.3 * 0.75}


def test_camera_frames_give_the_beams_and_the_fields(camera, rel):
    tifffile.imwrite("a.tif", camera[0], photometric="minisblack")
    tifffile.imwrite("empty.tif", camera[1], photometric="minisblack")
    optics = {"wavenumber": K, "pixel_size": PIXEL / 3, "numerical_aperture": 0.75}
    file = open_volume(Contents.of("a.tif"), Conventions(incident="empty.tif", **optics), 1.0)
    assert abs(file.views.tilts.numpy() - camera[2]).max() < 0.01
    assert file.views.shape[0] < 36
    assert rel(file.read(0) - 1, BEAD.holograms(file.views) - 1) < 0.08


def test_folders_and_qpformat_with_and_without_a_reference(camera, told, rel):
    Path("frames").mkdir()
    facts = {"wavelength": 1.3, "pixel size": PIXEL / 3, "medium index": 1.3}
    with h5py.File("a.h5", "w") as file:
        file.attrs.update(file_format="qpformat", imaging_modality="off-axis holography")
        for number, frame in enumerate(camera[0]):
            tifffile.imwrite(f"frames/view{number}.tif", frame)
            file.create_dataset(str(number), data=frame).attrs.update(facts)
    np.save("empty.npy", camera[1])
    first, _ = told("frames", rytov=True, medium_index=1.3, incident="empty.npy", **OPTICS)
    second, _ = told("a.h5", rytov=True, numerical_aperture=OPTICS["numerical_aperture"])
    assert rel(second.image, first.image) < 0.15
    assert float(first.image.real.max()) > 0.04


def test_frames_that_cannot_be_used(camera, told):
    def frames(sample, empty=camera[1]):
        np.savez("a.npz", interferograms=sample, incident_interferograms=empty, medium_index=1.3)
        return told("a.npz", rytov=True, **OPTICS)[0]

    assert frames(camera[0].clip(0, 3000)).findings[0].code == "saturated"
    with pytest.raises(ValueError, match="no fringes"):
        frames(1000 * abs(fields(finer=3)) ** 2)
    with pytest.raises(ValueError, match=r"the reference has \(16, 72, 70\)"):
        frames(camera[0], camera[1][..., :70])


def test_the_memory_is_checked_before_the_work(monkeypatch, refused, told):
    path = stored(holograms=fields(turns=AROUND, finer=2), turns=AROUND, pixel_size=PIXEL / 2)
    monkeypatch.setattr("torchprolate.run.methods.volume_memory.available_bytes", lambda _: 6e7)
    assert "Give --size 24" in refused("reconstruct", path, "--rytov")
    result, _ = told(path, rytov=True, size=24)
    assert result.x.numpy() == pytest.approx(AXIS)
    assert float(result.image.real[13, 10, 14]) == pytest.approx(0.08, abs=0.015)
