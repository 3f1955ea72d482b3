"""The network that removes the error of the Born approximation from the coefficients.

It belongs to one basis.

1. Coefficients are laid out by angular order. Their radial index is lifted to channels, starting
   from the Radon transform and the polar samples of the Born image.
2. Each residual block mixes channels per order, goes to a ring of angles, applies a gated MLP at
   each, and comes back.
3. The result returns to radial indices, is scaled by s² / √(0.01 + s²) for an input of norm s, and
   is added to the input.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from .. import _arguments
from .._precision import full_precision
from .._tables import TableModule, as_complex, rearranged
from ..prolate.basis import ProlateBasis, angular
from ..prolate.layout import block_positions, block_shape, block_sources
from ..prolate.quadrature import equispaced
from .views import radial_views

# For each thread of a CPU: samples that repay reading a block's matrices, and rows of the MLP whose
# activations stay in one core's cache.
_CPU_CHUNK, _CPU_ROWS = 32, 768
_FEW = 6  # samples for which summing shared and per-order weights costs more than two products


def checked_input(corrector: TableModule, coefficients: Tensor, modes: int) -> Tensor:
    """Return coefficients in a corrector's type, if they are of its basis."""
    coefficients = as_complex(corrector, "coefficients", coefficients)
    if coefficients.shape[-1:] != (modes,):
        raise ValueError(
            f"coefficients has shape {tuple(coefficients.shape)}, but this corrector expects "
            f"(..., {modes}). Use a layer with the corrector's basis."
        )
    return coefficients


class _Block(nn.Module):
    """Mix channels per order, then apply one gated MLP at every angle."""

    def __init__(self, orders: int, channels: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(torch.eye(channels))
        self.per_order = nn.Parameter(torch.zeros(orders, channels, channels))
        self.up = nn.Linear(channels, 4 * channels)
        self.down = nn.Linear(2 * channels, channels)

    def _gated(self, values: Tensor) -> Tensor:
        gate, value = self.up(functional.layer_norm(values, values.shape[-1:])).chunk(2, dim=-1)
        # Without gradients, overwriting the gate keeps less in the cache.
        return self.down(functional.silu(gate, not torch.is_grad_enabled()).mul_(value))

    def forward(self, state: Tensor, waves: Tensor, mixing: Tensor | None, whole: bool) -> Tensor:
        """Update ``(orders, 2 × batch, channels)``, with `waves` as ``(2 × orders, angles)``."""
        (rows, angles), channels = waves.shape, state.shape[-1]
        width = state.numel() // rows
        if mixing is None:
            by_order = torch.bmm(state, self.per_order).view(-1, channels)
            mixed = torch.addmm(by_order, state.view(-1, channels), self.shared)
        else:
            mixed = torch.bmm(state, mixing)
        values = (waves.T @ mixed.flatten().view(rows, width)).reshape(-1, channels)
        if whole or len(values) <= (step := _CPU_ROWS * torch.get_num_threads()):
            update = self._gated(values)
        else:
            update = torch.cat([self._gated(piece) for piece in values.split(step)])
        return state + (waves @ update.reshape(angles, width)).flatten().view(state.shape)


class Corrector(TableModule):
    """A network on the coefficients that commutes with turning and mirroring the scatterer.

    Its real weights depend only on the angular order |m| and are shared by cos and sin, or act
    alike at every angle. That is exact for mirror images and quarter turns, and holds for other
    turns up to the aliasing of its angular grid. The correction is of second order in the input,
    and zero before training.

    Args:
        basis: The modes, such as ``layer.basis``.
        channels: The width.
        blocks: The depth.
        dtype: float32 or float64.
        device: Where the weights go.
    """

    views: Tensor
    waves: Tensor
    sources: Tensor
    positions: Tensor

    def __init__(
        self,
        basis: ProlateBasis,
        channels: int = 64,
        blocks: int = 6,
        *,
        dtype: torch.dtype | None = None,
        device: torch.device | str | None = None,
    ) -> None:
        super().__init__()
        self.basis = basis
        self.architecture = {
            "channels": _arguments.count("channels", channels, 4096),
            "blocks": _arguments.count("blocks", blocks, 256),
        }
        self._register_tables(dtype, device)
        orders, radial, samples = self.views.shape
        # Entry and exit each have a part shared through the views, and a free part per order.
        self.entry_shared = nn.Parameter(torch.randn(4, samples, channels) / math.sqrt(4 * samples))
        self.entry_per_order = nn.Parameter(torch.zeros(orders, 4 * radial, channels))
        self.exit_shared = nn.Parameter(torch.zeros(channels, 2, samples))
        self.exit_per_order = nn.Parameter(torch.zeros(orders, channels, 2 * radial))
        self.strength = nn.Parameter(0.1 * torch.randn(3, channels))
        self.blocks = nn.ModuleList(_Block(orders, channels) for _ in range(blocks))
        self.to(self.device, self.dtype)

    def _build_tables(self) -> dict[str, np.ndarray]:
        orders, _ = block_shape(self.basis)
        count = 4 * (orders // 2 + 1)  # enough for every order, and closed under quarter turns
        waves = np.concatenate([angular(m, equispaced(count)) for m in range(orders)])
        return {
            "views": radial_views(self.basis),
            "waves": waves * math.sqrt(2 * math.pi / count),
            "sources": block_sources(self.basis),
            "positions": block_positions(self.basis),
        }

    def forward(self, coefficients: Tensor) -> Tensor:
        """Map complex ``(..., modes)`` to the same."""
        modes = self.positions.shape[0]
        coefficients = checked_input(self, coefficients, modes)
        rows = torch.view_as_real(coefficients).reshape(-1, modes, 2)
        if not torch.compiler.is_compiling() and not len(rows):
            return coefficients + self.strength.sum()  # the sum keeps it in the graph
        whole = self.training or torch.compiler.is_compiling() or rows.device.type != "cpu"
        summed = self._summed() if whole or len(rows) > _FEW else None
        chunks = [rows] if whole else rows.split(_CPU_CHUNK * torch.get_num_threads())
        change = torch.cat([self._correction(chunk, summed, whole) for chunk in chunks])
        return coefficients + torch.complex(*change.unbind(-1)).reshape(coefficients.shape)

    def _summed(self) -> list[Tensor]:
        """Return the matrices by order of the entry, each block and the exit."""
        with full_precision(self.device):
            entry = torch.einsum("mrs,psc->mprc", self.views, self.entry_shared.to(self.dtype))
            leave = torch.einsum("mrs,cps->mcpr", self.views, self.exit_shared.to(self.dtype))
        return [
            entry.flatten(1, 2) + self.entry_per_order,
            *(block.shared + block.per_order for block in self.blocks),  # type: ignore[operator]
            leave.flatten(2) + self.exit_per_order,
        ]

    def _enter(self, inputs: Tensor, summed: list[Tensor] | None) -> Tensor:
        if summed is not None:
            return torch.bmm(inputs, summed[0])
        orders, radial, samples = self.views.shape
        viewed = torch.bmm(inputs.view(orders, -1, radial), self.views).view(
            orders, -1, 4 * samples
        )
        shared = viewed @ self.entry_shared.to(self.dtype).flatten(0, 1)
        return shared + torch.bmm(inputs, self.entry_per_order.to(self.dtype))

    def _leave(self, state: Tensor, summed: list[Tensor] | None) -> Tensor:
        if summed is not None:
            return torch.bmm(state, summed[-1])
        orders, radial, samples = self.views.shape
        viewed = (state @ self.exit_shared.to(self.dtype).flatten(1)).view(orders, -1, samples)
        shared = torch.bmm(viewed, self.views.mT).view(orders, -1, 2 * radial)
        return shared + torch.bmm(state, self.exit_per_order.to(self.dtype))

    def _correction(self, parts: Tensor, summed: list[Tensor] | None, whole: bool) -> Tensor:
        batch, (orders, radial, _), angles = parts.shape[0], self.views.shape, self.waves.shape[1]
        energy = parts.square().sum(dim=(1, 2), keepdim=True)
        # The size of the input sets the phases; its direction alone sets the quadratic term.
        inputs = torch.cat([30 * parts, 10 * parts * torch.rsqrt(energy + 1e-4)], dim=-1)
        inputs = functional.pad(inputs, (0, 0, 0, 1)).index_select(1, self.sources)
        inputs = rearranged(inputs.reshape(batch, orders, 2, radial, 4), 1, 2, 0, 4, 3)
        summary = [torch.ones_like(energy), energy / (energy + 0.01), (energy + 1e-12).sqrt()]
        with full_precision(parts.device):
            state = self._enter(inputs.flatten().view(orders, 2 * batch, 4 * radial), summed)
            bias = torch.cat(summary, dim=1).flatten(1) @ self.strength.to(self.dtype)
            state = state + functional.pad(
                math.sqrt(angles) * bias.unsqueeze(0), (0, 0, 0, batch, 0, orders - 1)
            )

        precision = self.strength.dtype  # below the tables' after .half()
        state, waves = state.to(precision), self.waves.to(precision)
        for number, block in enumerate(self.blocks, 1):
            state = block(state, waves, summed and summed[number], whole)

        with full_precision(parts.device):
            outputs = (
                self._leave(state.to(self.dtype), summed)
                .unflatten(1, (2, batch))
                .unflatten(3, (2, radial))
            )
        outputs = rearranged(outputs, 2, 0, 1, 4, 3).flatten(1, 3)
        return outputs.index_select(1, self.positions) * (
            0.03 * energy * torch.rsqrt(energy + 0.01)
        )

    def extra_repr(self) -> str:
        return str(self.basis)
