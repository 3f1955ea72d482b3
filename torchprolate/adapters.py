"""This package's solver in the terms of other libraries, which are imported only when needed."""

from typing import Any

from .scattering.solver import Scattering

__all__ = ["deepinv_physics"]


def deepinv_physics(solver: Scattering) -> Any:
    """Return a deepinv ``Physics`` that runs on a solver and on its derivative.

    It maps real or complex contrasts ``(batch, 1, y, x)`` to complex
    ``(batch, 1, observation, incidence)``. Pixels outside the disk are ignored, and entries that
    the acquisition masks are 0. Gradients pass through ``A``, ``A_jvp`` and ``A_vjp``.

    deepinv starts its algorithms from ``A_adjoint``. That is the adjoint of Born's model, divided
    by the model's squared norm so that it has the size of a contrast. ``A_dagger`` is `refine`.
    Both give images like those that ``A`` last saw, and before that real ones of 64² pixels.

    Raises:
        ImportError: If deepinv is not installed.
    """
    if not isinstance(solver, Scattering):
        raise TypeError(f"a Scattering is needed, but a {type(solver).__name__} came.")
    try:
        from ._deepinv import ScatteringPhysics
    except ImportError as error:
        raise ImportError("this adapter needs deepinv. Run `pip install deepinv`.") from error
    return ScatteringPhysics(solver)
