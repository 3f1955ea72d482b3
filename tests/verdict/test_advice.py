"""Every remedy can be followed, whatever kind of input has drawn its finding."""

import ast
from pathlib import Path

import numpy as np
import pytest

import torchprolate as tp
from torchprolate.options.advice import followable
from torchprolate.run.reconstructor import Reconstructor
from torchprolate.run.settings import split_options
from torchprolate.scattering import Disc, cylinder_far_field

pytestmark = pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
# Every remedy that any finding gives, with a value for each.
REMEDIES = [
    {"conjugate": True},
    {"conjugate": True, "negate": True},
    {"negate": True},
    {"colton_kress": True},
    {"source_positions": True},
    {"receiver_radius": 30.0, "source_radius": 30.0},
    {"fit_gain": True},
    {"conductivity": True},
    {"equation": "acoustic"},
    {"numerical_aperture": 1.0},
    {"wave_speed": 1482.0},
    {"radius": 0.01},
    {"centre": (0.001, 0.0)},
    {"method": "least_squares"},
]
TURNING_OFF = {"background", "degrees", "lossless", "min_contrast", "rytov", "size", "start"}
SOURCES = {
    "far field": ("verdict/narrow-arc.npz", {}),
    "points": ("rigs/square-array.npz", {}),
    "total fields": ("rigs/ring-total-and-incident.npz", {}),
    "magnitudes": ("waves/magnitudes.npz", {}),
    "sinogram": ("files/sino.npz", {}),
    "traces": ("verdict/ring-too-large.npz", {}),
    "holograms": ("volumes/sphere-turned.npz", {"medium_index": 1.33}),
    "intensities": ("verdict/intensities-negated.npz", {}),
    "lossless": ("verdict/narrow-arc.npz", {"lossless": True}),
    "background": ("verdict/minus-reference.npz", {"radius": 1.0, "background": np.zeros((8, 8))}),
    "Measurement": (None, {}),
}


def test_the_list_has_every_remedy():
    named = set()
    for path in Path(tp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("doubt", "note"):
                named |= {keyword.arg for keyword in node.keywords} - {None}
    assert {"conjugate"} < named <= TURNING_OFF.union(*REMEDIES)


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.slow_except("far field", "points", "total", "background", "Measurement")
def test_no_remedy_that_is_kept_is_refused(kind, inputs, monkeypatch):
    monkeypatch.setattr(
        "torchprolate.run.methods.fitted.Fitted.after_the_typical_scan", lambda f: f
    )
    name, given = SOURCES[kind]
    source = (
        inputs / name
        if name
        else tp.Measurement(cylinder_far_field([Disc(0.5, 0.5)], 3, 16), 3, 16)
    )

    def set_up(**options):
        return Reconstructor.of(source, *split_options(given | {"auto": True} | options))

    unusable = set_up().scans.unusable
    kept = [followable(tp.Finding("any", "", True, remedy), unusable).remedy for remedy in REMEDIES]
    assert any(kept)
    for remedy in filter(None, kept):
        if "wave_speed" not in remedy or kind == "traces":  # which only traces are told
            set_up(**remedy | ({"radius": 1.0} if kind == "background" else {}))


def test_advice_that_would_be_refused_loses_its_sentence(told):
    points = 2 * np.exp(2j * np.pi * np.arange(24) / 24)
    table = np.stack([points.real, points.imag], axis=1)
    data = cylinder_far_field([Disc(0.5, 0.5)], 4.0, tp.Acquisition.from_points(table, table))
    arrays = {
        "far_field": -data,
        "wavenumber": 4.0,
        "receiver_points": table,
        "source_points": table,
    }
    assert told(arrays)[0].findings[0].remedy == {"negate": True}
    finding = told(tp.Measurement(-data, 4.0, tp.Acquisition.from_points(table, table)))[
        0
    ].findings[0]
    assert (finding.code, finding.remedy, "negate=" in finding.message) == ("negated", {}, False)


def test_a_background_that_was_subtracted_already(inputs):
    path, wall = (
        inputs / "verdict" / name for name in ("minus-reference.npz", "subtracted-wall.npy")
    )
    options = {"auto": True, "radius": 1.0, "size": 32, "background": wall}
    (finding,) = tp.reconstruct(path, **options).findings
    assert "subtracted" in finding.message
    assert tp.reconstruct(path, **options | finding.remedy).image.isfinite().all()


def test_points_that_are_a_quarter_too_far_out(inputs):
    path = inputs / "verdict" / "ring-too-large.npz"
    finding = tp.reconstruct(path, size=16).findings[0]
    assert (finding.code, "points and the time step" in finding.message) == ("wrong_scale", True)
    confirmed = tp.reconstruct(path, size=16, **finding.remedy)
    assert "wrong_scale" not in [found.code for found in confirmed.findings]


@pytest.mark.slow
def test_intensities_with_negated_beams_give_the_bead(inputs):
    result = tp.reconstruct(inputs / "verdict" / "intensities-negated.npz", auto=True)
    assert [finding.code for finding in result.findings] == ["beams_mended"]
    assert float(result.refractive_index.real.max()) == pytest.approx(1.38, abs=0.015)


@pytest.mark.slow
def test_with_few_sensors_a_disk_that_stays_too_small_is_named():
    rig = tp.Acquisition(8, 8)
    data = cylinder_far_field([Disc(0.25, 0.3, (0.7, 0)), Disc(0.3, 0.2, (-0.5, 0.3))], 20.0, rig)
    result = tp.reconstruct(tp.Measurement(data, 20.0, rig), auto=True)
    assert not result.trusted
    assert any("radius=" in message for message in result.doubts)
