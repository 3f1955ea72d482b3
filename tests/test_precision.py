"""Results do not depend on the precision or the default device that a program has set."""

import itertools
from contextlib import contextmanager

import lightning
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchprolate as tp
from torchprolate.prolate.ball import sphere_rule
from torchprolate.training import predict_stack

aten = torch.ops.aten


def to_ten_bits(values):
    if not isinstance(values, torch.Tensor) or values.dtype not in (torch.float32, torch.complex64):
        return values
    if values.is_complex():
        values = values.resolve_conj()
        return torch.complex(to_ten_bits(values.real), to_ten_bits(values.imag))
    return ((values.contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32)


class TF32(TorchDispatchMode):
    """Rounds the inputs of products as a GPU does, whenever torch's setting allows it."""

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        is_product = function.overloadpacket in (aten.mm, aten.bmm, aten.addmm, aten.baddbmm)
        if is_product and torch.get_float32_matmul_precision() != "highest":
            arguments = map(to_ten_bits, arguments)
        return function(*arguments, **keywords or {})


@contextmanager
def rounded_products():
    torch.set_float32_matmul_precision("high")
    try:
        with TF32():
            yield
        assert torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.fixture(scope="module")
def iterated(inputs):
    scan = tp.load(inputs / "files" / "half-aperture.npz")
    return tp.LowRankInverse(scan.wavenumber, scan.acquisition, image_size=24), scan.data


def test_the_emulation_rounds(rel):
    matrix = torch.randn(30, 30)
    with rounded_products():
        product = matrix @ matrix
    assert 1e-4 < rel(product, matrix @ matrix) < 1e-3


def test_the_iterated_layer_and_its_gradient_under_tf32(rel, iterated):
    layer, data = iterated

    def image_and_slope():
        leaf = data.to(torch.complex64).requires_grad_()
        image = layer(leaf).image
        return image, torch.autograd.grad(image.abs().square().sum(), leaf)[0]

    with rounded_products():
        rounded = image_and_slope()
    for estimate, exact in zip(rounded, image_and_slope(), strict=True):
        assert rel(estimate, exact) < 1e-3


def test_the_ball_under_tf32(rel):
    directions = sphere_rule(20)[0]
    layer = tp.BallInverse(4.0, directions, directions, image_size=12)
    data = layer.born(torch.randn(len(layer.basis), dtype=torch.complex64))
    with rounded_products():
        image = layer(data).image
    assert rel(image, layer(data).image) < 1e-5


def test_the_iterated_layer_under_another_default_device(iterated):
    layer, data = iterated
    with torch.device("meta"):
        built = tp.LowRankInverse(layer.wavenumber, layer.acquisition, image_size=24, device="cpu")
        image = built(data).image
    assert image.equal(layer(data).image)


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true"])
@pytest.mark.slow
def test_a_volume_under_a_trainers_bfloat16(rel, inputs, precision):
    path = inputs / "volumes" / "sphere-turned.npz"
    trainer = lightning.Trainer(accelerator="cpu", precision=precision, logger=False)
    predict_stack(None, path, "out.npz", trainer, rytov=True)
    assert rel(np.load("out.npz")["image"], tp.reconstruct(path, rytov=True).image) < 1e-5


def set_everywhere(value):
    torch.backends.fp32_precision = value


def set_for_cuda(value):
    torch.backends.cudnn.fp32_precision = value


def set_for_products(value):
    torch.backends.cuda.matmul.fp32_precision = value


def allow(value):
    torch.backends.cuda.matmul.allow_tf32 = value == "tf32"


def set_level(value):
    torch.set_float32_matmul_precision("high" if value == "tf32" else "highest")


def settings_seen():
    try:
        level = torch.get_float32_matmul_precision()
    except RuntimeError:
        level = "mixed"
    backends = torch.backends
    places = backends, backends.cudnn, backends.cuda.matmul, backends.mkldnn.matmul
    return [level, *(place.fp32_precision for place in places)]


def reset_precision():
    set_level("ieee")
    for setter in (set_everywhere, set_for_cuda, set_for_products):
        setter("none")
    torch.backends.mkldnn.matmul.fp32_precision = "none"


@pytest.mark.skipif(torch.__version__ < "2.9", reason="torch has only one such interface")
def test_a_call_leaves_the_settings_as_they_were_under_both_interfaces():
    setters = set_everywhere, set_for_cuda, set_for_products, allow, set_level
    layer, during = tp.LowRankInverse(3.0, 16), []
    layer._projection.register_forward_pre_hook(lambda *_: during.extend(settings_seen()[3:]))

    def history(first, second, last, call):
        """Switch TF32 on in two ways, and later off in one: what follows must not see the call."""
        try:
            first("tf32"), second("tf32"), call()
            after = settings_seen()
            last("ieee")
            return after, settings_seen()
        finally:
            reset_precision()

    reset_precision()
    for ways in itertools.product(setters, repeat=3):
        with_call = history(*ways, lambda: layer(torch.ones(16, 16, dtype=torch.complex64)))
        assert with_call == history(*ways, lambda: None), ways
    assert set(during) == {"ieee"}
