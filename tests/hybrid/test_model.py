import json
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

import torchprolate as tp
from torchprolate.prolate.quadrature import equispaced
from torchprolate.scattering import cylinder_far_field


@pytest.fixture
def model():
    layer = tp.LowRankInverse(5.0, 24)
    model = tp.HybridInverse(layer, tp.Corrector(layer.basis, 16, 2))
    for weight in model.parameters():
        weight.data += 0.1 * torch.randn_like(weight)
    return model


def noise(count=24):
    return 5 * torch.randn(3, count, count, dtype=torch.complex64)


def test_identity_before_training_and_without_a_corrector():
    layer, data = tp.LowRankInverse(5.0, 24), noise()
    for corrector in (tp.Corrector(layer.basis), None):
        assert torch.equal(tp.HybridInverse(layer, corrector)(data).image, layer(data).image)


def test_the_correction_vanishes_faster_than_the_data(model, rel):
    data = noise()
    assert rel(model(data).image, model.inverse(data).image) > 0.05
    assert rel(model(1e-5 * data).image, model.inverse(1e-5 * data).image) < 1e-4
    assert not model(0 * data).image.any()


def test_quarter_turns_and_mirror_images(model, rel):
    data, mirror = noise(), -torch.arange(24) % 24
    image = model(data).image
    assert rel(model(data.roll((6, 6), (1, 2))).image, image.rot90(-1, (1, 2))) < 1e-5
    assert rel(model(data[:, mirror][:, :, mirror]).image, image.flip(1)) < 1e-5


@pytest.mark.parametrize("path", ["folder", "file.safetensors"])
def test_saving_and_loading(model, rel, path):
    data, state = noise(), torch.get_rng_state()
    written = model.save_pretrained(path)
    assert rel(tp.HybridInverse.from_pretrained(path)(data).image, model(data).image) < 1e-6
    assert torch.equal(state, torch.get_rng_state())
    with safe_open(written, "pt") as file:
        (text,) = file.metadata().values()
    assert json.loads(text).keys() >= {
        "format_version",
        "architecture",
        "kR",
        "cutoff",
        "method",
        "damping",
        "training",
    }


def test_a_corrector_of_ones_own():
    layer, data = tp.LowRankInverse(5.0, 24), noise()
    ours, fresh = (
        torch.nn.Linear(len(layer.basis), len(layer.basis), dtype=torch.complex64) for _ in range(2)
    )
    model = tp.HybridInverse(layer, ours)
    assert torch.equal(model(data).coefficients, ours(layer.project(data)))
    model.save_pretrained("own")
    with pytest.raises(ValueError, match="corrector="):
        tp.HybridInverse.from_pretrained("own")
    assert torch.equal(
        tp.HybridInverse.from_pretrained("own", corrector=fresh)(data).image, model(data).image
    )


@pytest.mark.parametrize(
    "acquisition",
    [
        tp.Acquisition(70, equispaced(61) + 1),
        tp.Acquisition(equispaced(80) + 0.02 * np.sin(np.arange(80)), 72, 3.0, 4.0),
        tp.Acquisition(64, 64, mask=np.eye(64) == 0),
    ],
)
def test_any_fine_enough_acquisition(cylinders, rel, acquisition):
    expected = tp.HybridInverse.from_pretrained("general-k16", cylinders.acquisition)(
        cylinders.full
    )
    model = tp.HybridInverse.from_pretrained("general-k16", acquisition, 33)
    assert rel(model(cylinder_far_field(cylinders.discs, 16, acquisition))[0], expected[0]) < 1e-3


def test_the_radius_follows_the_wavenumber():
    assert tp.HybridInverse.from_pretrained("general-k16", wavenumber=64.0).inverse.radius == 0.25
    assert tp.HybridInverse.from_pretrained(
        "fresnel-4ghz", radius=80.0
    ).inverse.acquisition.source_radius == pytest.approx(1670)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("general-k16", {"acquisition": 24}, "acquisition.*needs 43"),
        ("general-k16", {"method": "nearest"}, "method is 'nearest'"),
        ("general-k16", {"acquisition": tp.Acquisition(np.linspace(0, 3, 60), 60)}, "acquisition"),
        ("fresnel-4ghz", {"acquisition": 40}, "acquisition"),
    ],
)
def test_differences_are_warned_of(name, keywords, message):
    with pytest.warns(tp.ProlateWarning, match=message):
        tp.HybridInverse.from_pretrained(name, **keywords)


@pytest.mark.parametrize("damage", ["truncated", "flipped bit", "foreign", "pickle", "newer"])
def test_bad_weights_are_never_used(model, damage):
    path = model.save_pretrained("model.safetensors")
    whole = path.read_bytes()
    if damage == "truncated":
        path.write_bytes(whole[:-100])
    elif damage == "flipped bit":
        path.write_bytes(whole[:-100] + bytes([whole[-100] ^ 1]) + whole[-99:])
    elif damage == "foreign":
        save_file({key: value.clone() for key, value in load_file(path).items()}, "other")
        Path("other").replace(path)
    elif damage == "pickle":
        torch.save(model.state_dict(), path)
    else:
        path.write_bytes(whole.replace(b'format_version\\": 1', b'format_version\\": 9'))
    with pytest.raises(ValueError, match="Upgrade" if damage == "newer" else "damaged, or is not"):
        tp.HybridInverse.from_pretrained(path)


def test_mismatched_parts(model):
    with pytest.raises(ValueError, match=r"Corrector\(inverse.basis\)"):
        tp.HybridInverse(tp.LowRankInverse(6.0, 24), model.corrector)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_complex_weights_are_saved(dtype):
    layer = tp.LowRankInverse(3.0, 16, dtype=dtype.to_real())
    first, second = (torch.nn.Linear(*2 * [len(layer.basis)], dtype=dtype) for _ in range(2))
    tp.HybridInverse(layer, first).save_pretrained("own")
    tp.HybridInverse.from_pretrained("own", corrector=second, dtype=layer.dtype)
    assert torch.equal(first.weight, second.weight)
