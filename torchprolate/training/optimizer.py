"""Muon for stacks of matrices, with AdamW for everything else.

Muon is due to Keller Jordan and others (2024), and so are the iteration's coefficients.
`torch.optim.Muon` takes only 2-D parameters, and the corrector has a matrix for each order.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95


def _orthogonalise(matrices: Tensor, dtype: torch.dtype) -> Tensor:
    """Bring all singular values near 1, by five Newton-Schulz steps."""
    tall = matrices.shape[-2] > matrices.shape[-1]
    x = (matrices.mT if tall else matrices) / (matrices.norm(dim=(-2, -1), keepdim=True) + 1e-12)
    x = x.to(dtype).reshape(-1, *x.shape[-2:])
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return (x.mT if tall else x).reshape(matrices.shape)


def _groups(
    matrices: Iterable[nn.Parameter], others: Iterable[nn.Parameter], learning_rate: float
) -> list[dict[str, Any]]:
    return [
        {"params": list(matrices), "muon": True, "lr": learning_rate},
        {"params": list(others), "muon": False, "lr": learning_rate},
    ]


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for `matrices`, sized like the Adam steps that `others` take."""

    def __init__(
        self,
        matrices: Iterable[nn.Parameter],
        others: Iterable[nn.Parameter],
        learning_rate: float,
        weight_decay: float,
        dtype: torch.dtype,
    ) -> None:
        super().__init__(_groups(matrices, others, learning_rate), {"weight_decay": weight_decay})
        self._dtype = dtype

    def add_weights(
        self, matrices: Iterable[nn.Parameter], others: Iterable[nn.Parameter], learning_rate: float
    ) -> None:
        """Also train these, at a rate of their own."""
        for group in _groups(matrices, others, learning_rate):
            self.add_param_group(group)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for group in self.param_groups:
            weights = [weight for weight in group["params"] if weight.grad is not None]
            for weight in weights:
                state = self.state[weight]
                if "mean" not in state:
                    state["mean"] = torch.zeros_like(weight)
                state["mean"].lerp_(weight.grad, 1 - _MOMENTUM)
            if group["muon"]:
                self._muon_step(weights, group["lr"], group["weight_decay"])
            else:
                self._adam_step(weights, group["lr"])
        return loss

    def _muon_step(self, weights: list[Any], rate: float, decay: float) -> None:
        # Matrices of one shape go through the iteration together, which saves most of its calls.
        for shape in dict.fromkeys(weight.shape for weight in weights):
            alike = [weight for weight in weights if weight.shape == shape]
            ahead = [weight.grad.lerp(self.state[weight]["mean"], _MOMENTUM) for weight in alike]
            updates = _orthogonalise(torch.stack(ahead), self._dtype)
            for weight, update in zip(alike, updates, strict=True):
                weight.mul_(1 - rate * decay).add_(
                    update, alpha=-0.2 * rate * max(shape[-2:]) ** 0.5
                )

    def _adam_step(self, weights: list[Any], rate: float) -> None:
        for weight in weights:
            state = self.state[weight]
            steps = state["steps"] = state.get("steps", 0) + 1
            square = state.setdefault("square", torch.zeros_like(weight.grad.real))
            square.lerp_(weight.grad.abs().square(), 0.01)
            spread = (square / (1 - 0.99**steps)).sqrt_().add_(1e-8)
            weight.add_(state["mean"] / spread, alpha=-rate / (1 - _MOMENTUM**steps))
