import gc
import os
import tarfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchprolate as tp
from torchprolate.cli import main
from torchprolate.metrics import relative_error
from torchprolate.scattering import Disc
from torchprolate.scattering.analysis import Analysis
from torchprolate.scattering.polar import PolarSampler

REFERENCE = Path(__file__).parent / "reference"

# The test processes already fill the cores.
torch.set_num_threads(1)
os.environ["OMP_NUM_THREADS"] = "1"
# The libraries hold millions of objects, which each full collection would visit.
gc.set_threshold(50_000, 20, 100)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for mark in item.iter_markers("slow_except"):
            if not any(small in item.callspec.id for small in mark.args):
                item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _seeded_and_in_a_scratch_folder(tmp_path, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def rel():
    def distance(estimate, truth):
        estimate, truth = (
            np.nan_to_num(torch.as_tensor(x).numpy(force=True), nan=np.inf)
            for x in (estimate, truth)
        )
        return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)

    return distance


@pytest.fixture(scope="session")
def reference():
    return REFERENCE


@pytest.fixture(scope="session")
def inputs():
    """Small files from the exact cylinder series, each in a form or from a rig of its own."""
    return Path(__file__).parent / "inputs"


@pytest.fixture(scope="session")
def unpack(inputs):
    """Unpack an archive of the inputs into the working folder."""

    def run(name, folder="gprmax"):
        with tarfile.open(inputs / folder / f"{name}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in 3.11.4
            archive.extractall()

    return run


@pytest.fixture(scope="session")
def error():
    """The coefficient error of a `Result` against discs, on the result's own disk."""

    def of(result, wavenumber, *discs, band=2.0):
        radius = float(result.x[-1] - result.x[0]) / 2 / (1 - 1 / len(result.x))
        scene = sum(discs).moved(-float(result.x.mean()), -float(result.y.mean()))
        basis = tp.ProlateBasis(band * wavenumber * radius, 0.1)
        analysis = Analysis(basis, PolarSampler(192, radius))
        return float(relative_error(analysis(result.image), analysis(scene)))

    return of


@pytest.fixture(scope="session")
def cylinders():
    """Three discs with no symmetry, one lossy and one negative, at k = 16."""
    stored = np.load(REFERENCE / "cylinders.npz")
    return SimpleNamespace(
        discs=[Disc(r.real, q, (x.real, y.real)) for x, y, r, q in stored["discs"]],
        acquisition=tp.Acquisition(64, 72),
        full=torch.from_numpy(stored["far_field"]),
        born=torch.from_numpy(stored["born_far_field"]),
        projection=torch.from_numpy(stored["projection"]),
    )


@pytest.fixture(scope="session")
def scenes():
    return {path.stem: dict(np.load(path)) for path in sorted((REFERENCE / "scenes").glob("*.npz"))}


@pytest.fixture(scope="session")
def fresnel():
    folder = os.environ.get("TORCHPROLATE_FRESNEL_DIR")
    if not folder:
        pytest.skip("TORCHPROLATE_FRESNEL_DIR is not set, and the files may not be redistributed")
    return Path(folder)


@pytest.fixture(scope="session")
def told():
    """Reconstruct, and return the result with the text of each warning."""

    def run(source, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", tp.ProlateWarning)
            result = tp.reconstruct(source, **options)
        return result, [str(one.message) for one in caught if one.category is tp.ProlateWarning]

    return run


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def run(*words):
        capsys.readouterr()
        with warnings.catch_warnings(
            action="ignore", category=DeprecationWarning
        ):  # as Python does
            status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def refused(command, tmp_path):
    """Check that a command fails with one line and changes no file; return that line."""

    def run(*words):
        def content():
            return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

        before, result = content(), command(*words)
        assert result.status != 0
        assert len(result.err.strip().splitlines()) == 1, result.err
        assert content() == before
        return result.err

    return run


class StaysOnDevice(TorchDispatchMode):
    """Fails on any operation that touches the host or has to wait for the device."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        waits = (
            "_local_scalar_dense",
            "nonzero",
            "is_nonzero",
            "_linalg_check_errors",
            "masked_select",
        )
        assert func.__name__.split(".")[0] not in waits, f"{func} synchronises"
        if func is torch.ops.aten.grid_sampler_2d.default:  # its fake kernel needs a CUDA build
            result = args[0].new_empty(*args[0].shape[:2], *args[1].shape[1:3])
        else:
            result = func(*args, **(kwargs or {}))
        for value in tree_leaves((args, kwargs, result)):
            assert not isinstance(value, torch.Tensor) or value.is_cuda or value.ndim == 0, (
                f"{func} is on the host"
            )
        return result


def _run_on_fake_cuda(module, values):
    if torch.__version__ < "2.13" and not torch.cuda.is_available():
        pytest.skip("older CPU builds of torch cannot move a table to a fake GPU")
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        # .to() cannot swap a real parameter for a fake one, so it moves only the tables here.
        weights = [(part, dict(part._parameters)) for part in module.modules()]
        for part, _ in weights:
            part._parameters.clear()
        module.to("cuda:0")
        for part, own in weights:
            part._parameters.update(
                {name: weight.to("cuda:0") for name, weight in own.items() if weight is not None}
            )
            part._parameters.update({name: None for name, weight in own.items() if weight is None})
        values = torch.empty(values.shape, dtype=values.dtype, device="cuda:0")
        with StaysOnDevice():
            result = module(values)
    return result.image if isinstance(result, tuple) else result


@pytest.fixture(scope="session")
def run_on_fake_cuda():
    """Run a module on a GPU that computes nothing, and fail if the host would wait for it."""
    return _run_on_fake_cuda
