"""One list of checks for every module."""

import copy
import io
import pickle

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchprolate as tp
from torchprolate.equations.scalar import Scalar
from torchprolate.fitting.data_terms.fields import Fields
from torchprolate.fitting.direction import Effort, newton_direction
from torchprolate.fitting.models import waves
from torchprolate.fitting.optimiser import peaks
from torchprolate.fitting.priors.variation import TotalVariation
from torchprolate.fitting.problem import Bounds, Problem, Quadratic
from torchprolate.inverse import synthesis
from torchprolate.inverse.rytov import RytovTransform
from torchprolate.pixels import inside_disk
from torchprolate.prolate.quadrature import equispaced
from torchprolate.sharpening.network import Sharpener, SharpenerGrids

SHAPE = 16, 18
MASK = np.arange(16 * 18).reshape(SHAPE) % 41 > 0


def layer(acquisition=None, **keywords):
    return tp.LowRankInverse(3.0, acquisition or tp.Acquisition(*SHAPE), image_size=9, **keywords)


def large(**keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(synthesis, "_MAX_DENSE_ENTRIES", 0)
        return layer(tp.Acquisition(1 - equispaced(16), 18), **keywords)


def iterated(distance=3.0, inverts=False, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("torchprolate.inverse.layer.is_small", lambda _: False)
        patch.setattr("torchprolate.inverse.normal_equations._CONVOLUTION_COST", 0)
        patch.setattr("torchprolate.inverse.layer.is_invertible", lambda *_: inverts)
        return layer(tp.Acquisition(*SHAPE, distance, mask=MASK), damping=0.7, **keywords)


def upsampled(**keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(synthesis, "_repays_upsampling", lambda *_: True)
        return layer(**keywords)


def hybrid(kind=tp.Corrector, blocks=2, **keywords):
    inverse = layer(**keywords)
    corrector, random = (
        kind(inverse.basis, 8, blocks, **keywords),
        torch.Generator().manual_seed(0),
    )
    for weight in corrector.parameters():  # exact in float16, as the shipped weights are
        weight.data.copy_((0.2 * torch.randn(weight.shape, generator=random)).half())
    return tp.HybridInverse(inverse, corrector).eval()


INVERSES = {
    "spectral": layer,
    "spectral-large": large,
    "spectral-upsampled": upsampled,
    "spectral-folded": lambda **keywords: layer(tp.Acquisition(18, 18), cutoff=0.3, **keywords),
    "nearest": lambda **keywords: layer(method="nearest", **keywords),
    "resampled": lambda **keywords: layer(tp.Acquisition(*SHAPE, mask=MASK), **keywords),
    "damped": lambda **keywords: layer(
        tp.Acquisition(*SHAPE, 3.0, mask=MASK), damping=0.01, **keywords
    ),
    "iterated": iterated,
    "iterated far field": lambda **keywords: iterated(np.inf, **keywords),
    "inverted": lambda **keywords: iterated(inverts=True, **keywords),
    "te": lambda **keywords: layer(equation="te", **keywords),
    "hybrid": hybrid,
    "radon hybrid": lambda **keywords: hybrid(tp.RadonCorrector, 4, **keywords),
}
MODULES = INVERSES | {
    "solver": lambda **keywords: tp.Scattering(2.0, 5, resolution=0.5, **keywords)
}
every_module = pytest.mark.parametrize("name", MODULES)
every_inverse = pytest.mark.parametrize("name", INVERSES)


def sample(name, *batch, dtype=torch.complex64):
    if name == "solver":
        return 0.3 * torch.randn(*batch, 6, 6, dtype=dtype) * torch.tensor(inside_disk(6))
    return torch.randn(*batch, *((18, 18) if "folded" in name else SHAPE), dtype=dtype)


def output(module, values):
    result = module(values)
    return result.image if isinstance(result, tuple) else result


@every_module
def test_double_has_float64_accuracy(name, rel):
    values = sample(name, 2, dtype=torch.complex128)
    expected = output(MODULES[name](dtype=torch.float64), values)
    assert rel(output(MODULES[name]().double(), values), expected) < 1e-13
    single = output(MODULES[name](dtype=torch.float64).to(torch.float32), values)
    assert single.dtype == torch.complex64
    assert rel(single, expected) < 1e-5


def through_state_dict(module, name):
    stream = io.BytesIO()
    torch.save(module.state_dict(), stream)
    stream.seek(0)
    fresh = MODULES[name]().to("meta").to_empty(device="cpu")
    fresh.load_state_dict(torch.load(stream, weights_only=True))
    return fresh


@every_module
@pytest.mark.parametrize(
    "change",
    [
        lambda module, _: module.half().float(),
        lambda module, _: module.to("cpu", torch.float64).float(),
        lambda module, _: module.to(torch.complex128).to(torch.complex64),
        lambda module, _: pickle.loads(pickle.dumps(module)),
        lambda module, _: copy.deepcopy(module),
        through_state_dict,
    ],
    ids=["half", "to", "complex", "pickle", "deepcopy", "state_dict"],
)
@pytest.mark.filterwarnings("ignore:Complex modules are a new feature")
def test_round_trips(name, change):
    values = sample(name, 2)
    assert torch.equal(
        output(change(MODULES[name](), name), values), output(MODULES[name](), values)
    )


@every_module
def test_tables_are_real_and_not_saved(name):
    module = MODULES[name]()
    assert not any(table.is_complex() for table in module.buffers())
    assert module.state_dict().keys() == dict(module.named_parameters()).keys()


@every_module
def test_autocast_and_half(name, rel):
    module, values = MODULES[name](), sample(name, 2)
    expected = output(module, values)
    with torch.autocast("cpu", torch.bfloat16):
        under_autocast = output(module, values)
    for result in (under_autocast, output(module.bfloat16(), values)):
        assert result.dtype == torch.complex64
        assert rel(result, expected) <= (0.02 if "hybrid" in name else 0)


@every_module
def test_strided_and_lazily_conjugated_input(name, rel):
    module, values = MODULES[name](), sample(name, 3)
    awkward = values.conj().resolve_conj().permute(2, 1, 0).contiguous().permute(2, 1, 0).conj()
    assert awkward.is_conj()
    assert not awkward.is_contiguous()
    assert rel(output(module, awkward), output(module, values)) < 1e-6


@every_module
def test_empty_batch(name):
    module = MODULES[name]()
    assert output(module, sample(name, 2, 0)).shape == (2, 0, *output(module, sample(name)).shape)


@every_module
def test_gradcheck(name):
    module, values = MODULES[name](dtype=torch.float64), sample(name, dtype=torch.complex128)
    assert torch.autograd.gradcheck(module, values.requires_grad_(), fast_mode=True)


@pytest.mark.slow
def test_each_entry_of_the_solvers_gradient():
    values = sample("solver", dtype=torch.complex128)
    assert torch.autograd.gradcheck(MODULES["solver"](dtype=torch.float64), values.requires_grad_())


@every_module
def test_vmap(name, rel):
    module, values = MODULES[name](), sample(name, 3)
    assert rel(torch.vmap(lambda one: output(module, one))(values), output(module, values)) < 1e-5


def test_under_vmap_nan_in_a_corner_spoils_its_own_image():
    values = sample("solver", 2)
    values[1, 0, 0] = torch.nan
    assert torch.vmap(MODULES["solver"]())(values).isnan().all(2).all(1).tolist() == [False, True]


@every_inverse
@pytest.mark.filterwarnings("ignore:Torchinductor does not support code generation for complex")
@pytest.mark.slow_except("inverted", "damped")
def test_compile(name, rel):
    torch.compiler.reset()
    # Generating code takes a while, so the default backend runs on the two main modules.
    backend = "inductor" if name in ("spectral", "hybrid") else "aot_eager"
    module, values = MODULES[name](), sample(name, 3)
    with torch.no_grad():
        compiled = torch.compile(module, fullgraph=True, backend=backend)
        assert rel(output(compiled, values), output(module, values)) < 1e-5


@every_inverse
@pytest.mark.slow_except("spectral-folded")
def test_export_with_any_batch_size(name, rel):
    module, values = MODULES[name](), sample(name, 5)
    batch = {0: torch.export.Dim("batch", min=2)}
    program = torch.export.export(module, (sample(name, 3),), dynamic_shapes=(batch,))
    assert rel(output(program.module(), values), output(module, values)) < 1e-5


@every_module
def test_forward_stays_on_a_fake_gpu(name, run_on_fake_cuda):
    module = MODULES[name]()
    assert run_on_fake_cuda(module, sample(name, 4)).is_cuda
    assert all(table.is_cuda for table in (*module.buffers(), *module.parameters()))


class OlderMps(TorchDispatchMode):
    """Refuses to gather and to scatter complex values, as MPS did until March 2026."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__
        assert not (name.startswith(("gather", "scatter")) and args[0].is_complex()), name
        return func(*args, **(kwargs or {}))


@every_module
def test_no_complex_gather_or_scatter_off_the_cpu(name):
    module, values = MODULES[name]().to("meta"), sample(name, 2).to("meta").requires_grad_()
    with OlderMps():
        output(module, values).abs().sum().backward()
        with pytest.raises(AssertionError, match="gather"):
            values.gather(0, torch.zeros(1, 1, 1, dtype=torch.long, device="meta"))
    assert values.grad.shape == values.shape


class NewtonStep(torch.nn.Module):
    """All that a fit does between two decisions of its driver."""

    def __init__(self):
        super().__init__()
        rigs = [(3.0, tp.Acquisition(*SHAPE, mask=MASK))]
        self.model = waves.WaveModel.build(rigs, 1.0, Scalar(), 16, 0.5)
        self.tables = torch.nn.ModuleList([*self.model.frequencies, self.model.sampler])
        self.model.frequencies[0].grid(2)

    def forward(self, data):
        ones, parts = data.real.new_ones(4), data.real.new_zeros(4, 2, 16, 16)
        bounds, terms = Bounds(parts - 1, parts + 1), [Fields.of(data, fit_gain=True)]
        problem = Problem(self.model, terms, ones.unsqueeze(1), bounds)
        linear = self.model.linearise(parts)
        penalty = TotalVariation(3.0, scale_free=True)(parts, ones, peaks(problem, parts), ones)
        with pytest.MonkeyPatch.context() as patch:  # the choice of a grid is one such decision
            patch.setattr(waves, "grid_levels", lambda _: [2] * 4)
            quadratic = Quadratic(problem, linear, problem.score(linear.data, ones))
        return newton_direction(quadratic, parts, penalty, ones, Effort(1, rounds=2, iterations=2))


class Sharpened(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.network = layer(), Sharpener(8, 2)
        self.grids = SharpenerGrids(self.layer.basis, 9)

    def forward(self, data):
        return self.grids(self.network, self.layer.project(data))


@pytest.mark.parametrize(
    "build",
    [NewtonStep, Sharpened, lambda: RytovTransform(3.0, tp.Acquisition(*SHAPE))],
    ids=["engine", "sharpener", "rytov"],
)
def test_inner_loops_stay_on_a_fake_gpu(build, run_on_fake_cuda):
    assert run_on_fake_cuda(build(), sample("spectral", 4)).is_cuda


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x * torch.ones(SHAPE),
        lambda x: x * x.abs().max().item(),
        lambda x: x.cpu().to(x.device),
        lambda x: x * torch.tensor(np.ones(SHAPE)).to(x.device),
    ],
    ids=["table left behind", "synchronisation", "transfer", "numpy"],
)
def test_the_fake_gpu_catches_broken_modules(fault, run_on_fake_cuda):
    broken = layer()
    broken.register_forward_pre_hook(lambda _, arguments: fault(*arguments))
    with pytest.raises(
        (AssertionError, RuntimeError), match=r"synchronises|on the host|different devices"
    ):
        run_on_fake_cuda(broken, sample("spectral", 4))


@every_module
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
def test_real_gpu(name, rel):
    module, values = MODULES[name](), sample(name, 4)
    expected, on_device = output(module, values), values.cuda()
    output(module.cuda(), on_device)  # plans and handles are made on the first call
    torch.cuda.set_sync_debug_mode("error")
    try:
        result = output(module, on_device)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert rel(result, expected) < 1e-4


@every_module
def test_meta_device(name):
    values = sample(name, 2)
    assert (
        output(MODULES[name]().to("meta"), values.to("meta")).shape
        == output(MODULES[name](), values).shape
    )


@pytest.mark.parametrize("batch", [1, 7, 150])
@pytest.mark.parametrize("name", ["hybrid", "radon hybrid"])
def test_the_corrector_infers_what_it_computes_with_gradients(rel, name, batch):
    model, values = MODULES[name](), sample("hybrid", batch)
    expected = model(values).coefficients.detach()
    with torch.no_grad():
        assert rel(model(values).coefficients, expected) < 1e-5
