"""A corrector whose weights serve every kR and every cutoff.

Strong scattering acts mostly along rays, so its error is nearly a pointwise function of the
sinogram: the phase (k / 2) ∫ q ds of each ray. What remains is local in the image. The network
alternates between those two views. It uses only pointwise MLPs, and filters whose frequencies are
measured in wavelengths, so nothing in it knows the size of the disk.

1. Fixed tables take the coefficients to the Fourier transform of the contrast, in polar
   coordinates.
2. Each residual block filters that spectrum, goes to the sinogram or to the image, applies one
   gated MLP at every point, and comes back. Filters are curves over the frequency in units of k, so
   no weight knows R.
3. Two thirds of the blocks see only the lower half of the band, at a quarter of the cost.
4. Fixed tables take the change back to the coefficients, to which it is added.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import _arguments
from .._precision import full_precision
from .._tables import TableModule, is_readable, rearranged
from ..prolate.basis import ProlateBasis
from .corrector import checked_input
from .radon_tables import KNOTS, Band, RadonTables

_NORM_FLOOR = 0.1  # smaller mean squares are not scaled up, so that empty space stays empty
# Points of the sinogram in one piece of a batch: for each thread of a CPU, what stays in its cache;
# on an accelerator, what takes about a gigabyte.
_CPU_POINTS, _DEVICE_POINTS = 3000, 2**20


def _random_filters(spread: float, *shape: int) -> nn.Parameter:
    """Return smooth filters near 1, as their values at the knots, ``(knots, *shape)``."""
    return nn.Parameter(1 + spread * torch.randn(KNOTS, *shape).cumsum(0) / 2)


class _Matrix(nn.Module):
    """A linear map with no bias, whose entries start at up to `gain` / √inputs."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(outputs, inputs).uniform_(-gain, gain) / inputs**0.5)


def _at_frequencies(filters: Tensor, band: Band) -> Tensor:
    """Interpolate from the knots on the first axis to a band's frequencies."""
    return (band.knots @ filters.flatten(1).to(band.dtype)).unflatten(1, filters.shape[1:])


def _sum_and_difference(pair: Tensor) -> Tensor:
    first, second = pair.unbind()
    return torch.stack([first + second, first - second])


def _pointwise(parities: Tensor, up: Tensor, bias: Tensor, down: Tensor) -> Tensor:
    """Apply a gated MLP at every point, to values given as ``(parity, point, channel)``."""
    values = _sum_and_difference(parities).flatten(0, 1)
    exact = values.to(torch.promote_types(values.dtype, torch.float32))
    scale = torch.rsqrt(exact.square().mean(1, keepdim=True) + _NORM_FLOOR)
    values = values * scale.to(values.dtype)
    gate, value = functional.linear(values, up).chunk(2, dim=1)
    update = functional.linear(functional.silu(gate + bias) * value, down)
    return _sum_and_difference(update.unflatten(0, (2, -1)))


def _suits_onednn(values: Tensor) -> bool:
    """Tell whether this is plain inference in float32, on a CPU with oneDNN."""
    plain = is_readable(values) and not torch.is_grad_enabled() and values.dtype == torch.float32
    return plain and torch.backends.mkldnn.is_available() and bool(torch.backends.mkldnn.enabled)


def _pointwise_in_place(parities: Tensor, up: Tensor, bias: Tensor, down: Tensor) -> Tensor:
    """Do as `_pointwise` in less time, but with no gradient, and at the cost of its input.

    As 1 × 1 convolutions the products run on oneDNN, which is twice as fast as MKL on AMD's CPUs.
    """

    def mix(pair: Tensor) -> Tensor:
        first, second = pair.unbind()
        torch.sub(first.add_(second), second, alpha=2, out=second)
        return pair

    def product(pixels: Tensor, weight: Tensor, offset: Tensor | None = None) -> Tensor:
        kernel = weight[..., None, None]
        return torch.mkldnn_convolution(pixels, kernel, offset, (0, 0), (1, 1), (1, 1), 1)

    values, (to_gate, to_value) = mix(parities), up.chunk(2)
    squares = torch.linalg.vector_norm(values, dim=2, keepdim=True).square_()
    values.mul_(squares.div_(values.shape[2]).add_(_NORM_FLOOR).rsqrt_())
    pixels = values.unsqueeze(0).permute(0, 3, 1, 2)
    gate = functional.silu(product(pixels, to_gate, bias), inplace=True)
    update = product(gate.mul_(product(pixels, to_value)), down)
    return mix(update.squeeze(0).permute(1, 2, 0))


class _Step(NamedTuple):
    """A block's matrices at one band's frequencies, in the precision of the computation."""

    mixing: Tensor
    to_radii: Tensor
    to_angles: Tensor
    mlp: tuple[Tensor, Tensor, Tensor]
    from_radii: Tensor
    after: Tensor


class _Block(nn.Module):
    """Filter, apply one gated MLP to every ray or to every point of the image, and filter again."""

    def __init__(self, channels: int, on_image: bool) -> None:
        super().__init__()
        self.on_image = on_image
        self.mix = _Matrix(channels, channels)
        self.before, self.after = _random_filters(0.5, channels), _random_filters(0.1, channels)
        # The gates start well in their nonlinear range.
        self.up = _Matrix(channels, 4 * channels, 2.0)
        self.bias = nn.Parameter(torch.zeros(2 * channels))
        self.down = _Matrix(2 * channels, channels, 0.5)

    def at(self, band: Band, dtype: torch.dtype) -> _Step:
        """Return the block's matrices for a band."""
        mixing = self.mix.weight.T * _at_frequencies(self.before, band).unsqueeze(1)
        there, back = (
            (band.to_rings, band.from_rings) if self.on_image else (band.to_rays, band.from_rays)
        )
        mlp = self.up.weight.to(dtype), self.bias.to(dtype), self.down.weight.to(dtype)
        after = _at_frequencies(self.after, band).view(-1, 1, 1, 1, len(self.mix.weight))
        return _Step(
            mixing.to(dtype),
            there.to(dtype),
            band.to_angles.to(dtype),
            mlp,
            back.to(dtype),
            after.to(dtype),
        )


def _advance(spectrum: Tensor, step: _Step, pointwise: Callable[..., Tensor]) -> Tensor:
    """Add one block's update to a spectrum."""
    count, _, harmonics, batch, channels = spectrum.shape
    width = batch * channels
    mixed = (
        torch.bmm(spectrum.flatten(1, 3), step.mixing).flatten().view(count, 2 * harmonics, width)
    )
    samples = torch.bmm(step.to_radii, mixed.transpose(0, 1)).flatten()
    samples = torch.bmm(step.to_angles, samples.view(2, harmonics, count * width)).flatten()
    update = pointwise(samples.view(2, -1, channels), *step.mlp).flatten()
    update = torch.bmm(step.to_angles.mT, update.view(2, harmonics, count * width)).flatten()
    update = torch.bmm(step.from_radii, update.view(2 * harmonics, count, width)).flatten()
    update = update.view(2, harmonics, count, batch, channels).permute(2, 0, 1, 3, 4)
    return torch.addcmul(spectrum, update, step.after)


class _Stage(nn.Module):
    """The blocks of one band, with filters from the two parts of the contrast and back."""

    def __init__(self, channels: int, on_image: list[bool]) -> None:
        super().__init__()
        self.lift = _random_filters(0.7, 1, channels)
        self.lift.data = self.lift.data * torch.randn(2, channels)
        self.blocks = nn.ModuleList(_Block(channels, kind) for kind in on_image)
        self.drop = nn.Parameter(torch.zeros(KNOTS, channels, 2))

    def at(self, band: Band, dtype: torch.dtype) -> "_Plan":
        """Return the stage's matrices for a band."""
        steps = [block.at(band, dtype) for block in self.blocks]  # type: ignore[operator]
        return _Plan(_at_frequencies(self.lift, band), steps, _at_frequencies(self.drop, band))


class _Plan(NamedTuple):
    """A stage's matrices at one band's frequencies."""

    lift: Tensor
    steps: list[_Step]
    drop: Tensor


def _mixed(spectrum: Tensor, matrices: Tensor) -> Tensor:
    """Mix the channels of a spectrum, with a matrix for each frequency."""
    rows = torch.bmm(spectrum.flatten(1, 3).to(matrices.dtype), matrices)
    return rows.flatten().view(*spectrum.shape[:4], matrices.shape[2])


def _widened(lower_half: Tensor, whole: Tensor) -> Tensor:
    """Pad a spectrum of the band's lower half with zeros, to the frequencies of `whole`."""
    more_counts, _, more_harmonics = (whole.shape[j] - lower_half.shape[j] for j in range(3))
    return functional.pad(lower_half, (0, 0, 0, 0, 0, more_harmonics, 0, 0, 0, more_counts))


class RadonNetwork(nn.Module):
    """The weights of a `RadonCorrector`. Each call brings the tables of its own basis."""

    def __init__(self, channels: int, blocks: int) -> None:
        super().__init__()
        fine_blocks = blocks // 3
        # The first two blocks unwrap the rays' phases. Then the two views take turns.
        coarse_views = [place > 0 and place % 2 == 0 for place in range(blocks - fine_blocks)]
        self.coarse = _Stage(channels, coarse_views)
        self.link = _Matrix(channels, channels // 2)
        self.fine = _Stage(channels // 2, [place % 2 == 1 for place in range(fine_blocks)])
        self._compiled: Callable[..., Tensor] | None = None

    def compile_blocks(self) -> None:
        """Compile the pointwise part, which then serves every size of batch and of basis."""
        self._compiled = torch.compile(_pointwise, dynamic=True)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_compiled": None}

    def forward(self, coefficients: Tensor, tables: RadonTables) -> Tensor:
        """Map complex ``(batch, modes)`` to the same."""
        parts, device = torch.view_as_real(coefficients), coefficients.device
        traced = torch.compiler.is_compiling()
        if not traced and not len(parts):
            return coefficients + self.fine.drop.sum()  # the sum keeps it in the graph
        # Only the blocks run in a lower precision, after .half() or under autocast.
        dtype = self.link.weight.dtype
        if device.type != "meta" and torch.is_autocast_enabled(device.type):
            dtype = dtype if dtype == torch.float64 else torch.get_autocast_dtype(device.type)
        with full_precision(device):
            plans = self.coarse.at(tables.lower_half, dtype), self.fine.at(tables.whole, dtype)
            pieces: Sequence[Tensor] = [parts]
            if not traced and not (self.training and torch.is_grad_enabled()):
                on_cpu = device.type == "cpu"
                room = _CPU_POINTS * torch.get_num_threads() if on_cpu else _DEVICE_POINTS
                pieces = parts.split(max(1, room // tables.entry.shape[:2].numel()))
            change = torch.cat([self._change(piece, tables, plans, dtype) for piece in pieces])
        return coefficients + torch.complex(*change.unbind(-1))

    def _change(
        self, parts: Tensor, tables: RadonTables, plans: tuple[_Plan, _Plan], dtype: torch.dtype
    ) -> Tensor:
        """Map the parts of coefficients, ``(batch, modes, 2)``, to those of their correction."""
        (orders, count, radial), batch = tables.entry.shape, parts.shape[0]
        blocks = functional.pad(parts, (0, 0, 0, 1)).index_select(1, tables.sources)
        blocks = rearranged(blocks, 1, 0, 2).flatten().view(orders, radial, 2 * batch)
        whole = rearranged(torch.bmm(tables.entry, blocks), 1, 0, 2)
        whole = whole.flatten().view(count, 2, orders // 2, batch, 2)
        lower_half = whole.narrow(0, 0, tables.lower_half.knots.shape[0])
        lower_half = lower_half.narrow(2, 0, tables.lower_half.to_angles.shape[1])
        lower_half = lower_half.clone(memory_format=torch.contiguous_format)

        (coarse, fine), pointwise = plans, self._compiled or _pointwise
        spectrum = start = _mixed(lower_half, coarse.lift).to(dtype)
        if _suits_onednn(spectrum):
            pointwise = _pointwise_in_place
        for step in coarse.steps:
            spectrum = _advance(spectrum, step, pointwise)
        coarse_update = spectrum - start
        linked = functional.linear(coarse_update, self.link.weight.to(dtype))

        start = _mixed(whole, fine.lift).to(dtype)
        spectrum = start + _widened(linked, whole)
        for step in fine.steps:
            spectrum = _advance(spectrum, step, pointwise)
        change = _mixed(spectrum - start, fine.drop)
        change = change + _widened(_mixed(coarse_update, coarse.drop), whole)

        change = change.flatten().view(count, orders, 2 * batch).transpose(0, 1)
        change = torch.bmm(tables.exit, change).flatten().view(orders * radial, batch, 2)
        return rearranged(change.index_select(0, tables.positions), 1, 0, 2)


class RadonCorrector(TableModule):
    """A network on the coefficients whose ``state_dict`` is the same for every basis.

    Two thirds of its blocks work on the lower half of the band, which holds the forward scattering
    at a quarter of the cost. The rest work on the whole band, with half the channels.

    It commutes with mirror images and quarter turns exactly, and with other turns up to the
    aliasing of its angular grid. It maps zero to zero, and is the identity before training.

    Args:
        basis: The modes, such as ``layer.basis``.
        channels: The width.
        blocks: The depth.
        dtype: float32 or float64.
        device: Where the weights go.

    Examples:
        >>> small, large = (RadonCorrector(ProlateBasis(2 * kr), 8, 3) for kr in (4, 20))
        >>> large.load_state_dict(small.state_dict())
        <All keys matched successfully>
    """

    def __init__(
        self,
        basis: ProlateBasis,
        channels: int = 64,
        blocks: int = 12,
        *,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.basis = basis
        self.architecture = {
            "channels": _arguments.count("channels", channels, 4096, 2),
            "blocks": _arguments.count("blocks", blocks, 256),
        }
        self._register_tables(dtype, device)
        self.tables = RadonTables(basis, dtype, device)
        self.network = RadonNetwork(channels, blocks).to(self.device, self.dtype)

    def forward(self, coefficients: Tensor) -> Tensor:
        """Map complex ``(..., modes)`` to the same."""
        modes = self.tables.positions.shape[0]
        coefficients = checked_input(self, coefficients, modes)
        return self.network(coefficients.reshape(-1, modes), self.tables).reshape(
            coefficients.shape
        )

    def extra_repr(self) -> str:
        return str(self.basis)
