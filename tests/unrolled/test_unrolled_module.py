"""The habits of `UnrolledInverse` as a module, and the shapes that it takes and gives."""

import copy
import io
import pickle

import numpy as np
import pytest
import torch

import torchprolate as tp
from torchprolate.scattering import Disc, cylinder_far_field
from torchprolate.unrolled import pipeline
from torchprolate.unrolled.ladder import choose_rungs
from torchprolate.unrolled.network import INPUTS

RIG = tp.Acquisition(18, 6, 3.0, 3.0, mask=np.arange(108).reshape(18, 6) % 13 > 0)
SWEEP = 2.0, 4.0


def scans(wavenumber, rig=RIG):
    discs = [Disc(0.4, contrast, (0.2, -0.1)) for contrast in (0.3, 0.6 + 0.2j, -0.3)]
    return torch.stack([cylinder_far_field([disc], wavenumber, rig) for disc in discs])


def load(wavenumber=SWEEP, rig=RIG, name="unrolled", **keywords):
    keywords = {"passes": 1} | keywords
    return tp.UnrolledInverse.from_pretrained(name, rig, 12, wavenumber=wavenumber, **keywords)


@pytest.fixture(scope="module")
def model():
    return load()


@pytest.fixture(scope="module")
def data():
    return torch.stack([scans(k) for k in SWEEP], dim=1)


@pytest.fixture(scope="module")
def expected(model, data):
    return model(data)


@pytest.fixture
def agrees(rel):
    return lambda found, wanted, bound=1e-4: max(map(rel, found, wanted)) < bound


def test_leading_axes(model, data, expected, agrees):
    shapes = [(len(model.basis),), (12, 12), (12, 12), ()]
    assert [field.shape for field in expected] == [(3, *shape) for shape in shapes]
    assert [field.is_complex() for field in expected] == [True, True, False, False]
    assert agrees(model(data[1]), [field[1] for field in expected])
    assert [field.shape for field in model(data[:0, None])] == [(0, 1, *s) for s in shapes]


def test_a_sweep_in_any_order_with_a_rig_for_each_and_any_unit(data, expected, agrees):
    far = tp.Acquisition(9, 4)
    in_millimetres = tp.Acquisition(18, 6, 3e3, 3e3, mask=RIG.mask)
    model = load([4e-3, 3.5e-3, 2e-3], [in_millimetres, far, in_millimetres], radius=1e3)
    assert model.used_wavenumbers == (2e-3, 4e-3)
    assert agrees(model([data[:, 1], scans(3.5, far), data[:, 0].numpy()]), expected, 1e-3)


@pytest.mark.parametrize(
    ("sizes", "rungs"),
    [
        ([9], [9]),
        ([16, 4, 8], [4, 8, 16]),
        ([8, 9, 10], [8, 10]),
        ([0.5, 1, 2], [2]),
        (list(range(1, 25)), [3, 6, 12, 24]),
        ([3, 40], [3, 40]),
    ],
)
def test_the_rungs_double(sizes, rungs):
    assert [sizes[place] for place in choose_rungs(sizes)] == rungs


def test_a_bad_scan_spoils_only_itself_and_an_empty_one_is_empty(model, data, expected, agrees):
    spoilt = torch.cat([data, data])
    spoilt[0, 0, 0, 1], spoilt[1, 1, 0, 1], spoilt[2] = torch.nan, torch.inf, 0
    found = model(spoilt)
    assert all(field[:2].isnan().all() and not field[2].any() for field in found)
    assert agrees([field[3:] for field in found], expected)


def test_a_step_on_a_failed_solve_does_not_overflow(model, data, monkeypatch):
    def wild(_, start, *others):
        return torch.full_like(start, 1e30)

    monkeypatch.setattr("torchprolate.unrolled.stage.newton_direction", wild)
    assert all(field.isfinite().all() for field in model(data))


def test_a_batch_goes_through_in_pieces(model, data, expected, agrees, monkeypatch):
    monkeypatch.setattr(pipeline, "_CPU_PIXELS", 2 * 24**2)
    sizes = []
    hook = model.networks.network.register_forward_pre_hook(lambda _, x: sizes.append(len(x[0])))
    found = model(data)
    hook.remove()
    assert sizes == [2, 2, 1, 1]
    assert agrees(found, expected)


def through_state_dict(model):
    torch.save(model.state_dict(), stream := io.BytesIO())
    stream.seek(0)
    fresh = tp.UnrolledInverse(SWEEP, RIG, image_size=12, passes=1)
    fresh.to("meta").to_empty(device="cpu").load_state_dict(torch.load(stream, weights_only=True))
    return fresh.requires_grad_(False).eval()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: copy.deepcopy(model).half().float(),
        lambda model: load(name=model.save_pretrained("folder").parent),
        lambda model: load(name=model.save_pretrained("renamed.safetensors")),
        through_state_dict,
    ],
    ids=["pickle", "half", "folder", "file", "state_dict"],
)
def test_round_trips(model, data, expected, change):
    assert all(map(torch.equal, change(model)(data), expected))


def test_precisions(model, data, expected, agrees):
    assert not any(table.is_complex() for table in model.buffers())
    assert model.state_dict().keys() == dict(model.named_parameters()).keys()
    double = copy.deepcopy(model).double()(data)
    assert (double.image.dtype, double.uncertainty.dtype) == (torch.complex128, torch.float64)
    assert agrees(double, load(dtype=torch.float64)(data), 1e-10)
    assert agrees(expected, double, 1e-3)
    with torch.autocast("cpu", torch.bfloat16):
        rounded = model(data[0])
    assert rounded.image.dtype == torch.complex64
    assert agrees(rounded[:2], [field[0] for field in expected], 0.03)


def test_it_never_waits_for_the_device(run_on_fake_cuda, data):
    assert run_on_fake_cuda(load(passes=2), data.to(torch.complex64)).is_cuda


@pytest.mark.parametrize("source", ["data", "weights"])
def test_a_backward_pass_is_refused(model, data, source):
    leaf = data.clone().requires_grad_(source == "data")
    image = copy.deepcopy(model).requires_grad_(source == "weights")(leaf).image
    with pytest.raises(RuntimeError, match="UnrolledInverse has no gradient"):
        (image.abs().sum() + leaf[0, 0, 0, 1].abs()).backward()


def test_loading_leaves_the_seed_alone():
    state = torch.get_rng_state()
    load()
    assert torch.equal(state, torch.get_rng_state())


def test_no_passes_give_the_image_of_the_corrector(rel):
    data = scans(5.0, 20)
    found = tp.UnrolledInverse.from_pretrained("unrolled", 20, wavenumber=5.0, passes=0)(data)
    general = tp.HybridInverse.from_pretrained("general", 20, wavenumber=5.0)(data)
    assert found.uncertainty is None
    assert rel(found.coefficients, general.coefficients) < 0.03
    assert load(passes=0)(torch.stack([scans(k) for k in SWEEP], 1)).image.shape == (3, 12, 12)


@pytest.mark.parametrize("channels", [2, 3])
def test_a_network_of_ones_own(data, channels):
    def network():
        return torch.nn.Conv2d(INPUTS, channels, 3, padding=1)

    with torch.no_grad():
        model = load(network=(own := network()))
        found = model(data)
        assert (found.uncertainty is None) == (channels == 2)
        assert own.weight.requires_grad
        path = model.save_pretrained("own")
        assert torch.equal(load(name=path, network=network())(data).image, found.image)
    with pytest.raises(ValueError, match=r"weights of a torch.*Conv2d\. Pass one as network="):
        load(name=path)


def test_warnings_outside_its_range():
    with pytest.warns(tp.ProlateWarning, match="kR is 2, but unrolled serves 3 to 78"):
        load(2.0)
    with pytest.warns(tp.ProlateWarning, match="4 times the one below"):
        load([1.0, 4.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, data: model(data.mT), r"pass data\.mT"),
        (lambda model, data: model(data[:, 0]), "scans at 3 wavenumbers, but this model has 2"),
        (lambda model, data: model([data[:, 0], data[:2, 1]]), "same scans at each"),
        (lambda *_: load(None), "cannot know yours"),
        (lambda *_: load([4.0, 4.0]), "given twice"),
        (lambda *_: load(rig=[RIG]), "1 acquisitions for 2 wavenumbers"),
        (lambda *_: load(150.0), "limit of 128"),
        (lambda *_: load(passes=-1), "passes is -1"),
        (lambda *_: load(equation="acoustic"), "serves only scalar and te"),
        (lambda *_: load(name="general"), "load it with HybridInverse"),
        (lambda *_: tp.HybridInverse.from_pretrained("unrolled"), "UnrolledInverse loads it"),
        (lambda _, data: load(network=torch.nn.Identity())(data), "must return real images"),
    ],
)
def test_refusals(model, data, call, message):
    with pytest.raises(ValueError, match=message):
        call(model, data)


def test_a_damaged_file_is_refused(model):
    path = model.save_pretrained("model")
    content = bytearray(path.read_bytes())
    content[-1] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is damaged"):
        load(name="model")
