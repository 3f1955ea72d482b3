"""The gallery's scripts at a small size, the docstrings' examples, and the adapter for deepinv."""

import doctest
import importlib
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import torchprolate as tp

ROOT = Path(__file__).parent.parent
SMALL = {
    "layer_in_a_loop": {"steps": 2},
    "hybrid_for_a_rig": {"steps": 2},
    "microwave_ring": {"gigahertz": (1,)},
    "ultrasound": {"kilohertz": 50, "elements": 20},
    "metal": {"wavenumbers": (3.0,)},
    "cell": {"turns": 8, "pixels": 24},
    "own_prior": {"steps": 2, "wavenumber": 3.0},
    "with_deepinv": {"steps": 2},
    "unrolled_network": {"steps": 2},
    "without_truth": {"scans": 3, "steps": 2},
}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "torchprolate").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore::torchprolate.ProlateWarning")
@pytest.mark.parametrize(
    "name", sorted({path.stem for path in (ROOT / "examples").glob("*.py")} - {"pictures"})
)
@pytest.mark.slow_except("layer_in_a_loop", "hybrid_for_a_rig")
def test_a_script_ends_in_a_picture_of_a_scatterer(name, monkeypatch):
    if name == "with_deepinv":
        pytest.importorskip("deepinv")
    drawn, save = [], Figure.savefig

    def recording(figure, *arguments, **keywords):
        drawn.extend(image.get_array() for panel in figure.axes for image in panel.images)
        save(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", recording)
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(ROOT / "examples" / f"{name}.py")["main"](**SMALL[name])
    assert Path(f"{name}.png").exists()
    assert all(np.isfinite(np.ma.getdata(image)).all() for image in drawn)
    # Every scene has bodies well inside the disk, and empty space around them.
    last = np.ma.getdata(drawn[-1])  # the first is the truth
    if name == "ultrasound":  # it draws the speed, and the bounds are on the contrast
        last = (last[0, 0] / last) ** 2 - 1
    last = abs(last - last[0, 0])  # a refractive index does not vanish there
    rim = np.concatenate([last[[1, -2]].ravel(), last[:, [1, -2]].ravel()])
    assert 10 > last.max() > max(0.01, 5 * rim.mean())


def test_the_scripts_import_only_public_modules():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "examples").glob("*.py"))
    assert set(re.findall(r"torchprolate\.([\w.]+)", text)) <= {"scattering", "training"}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstrings(name):
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert (failed, tried > 0) == (0, True)


def test_the_adapter_names_the_package_that_it_needs(monkeypatch):
    monkeypatch.delitem(sys.modules, "torchprolate._deepinv", raising=False)
    monkeypatch.setitem(sys.modules, "deepinv.physics", None)
    with pytest.raises(ImportError, match="pip install deepinv"):
        tp.adapters.deepinv_physics(tp.Scattering(3.0, 12))
