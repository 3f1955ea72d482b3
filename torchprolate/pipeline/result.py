"""What `reconstruct` returns."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import torch
from torch import Tensor

from .._files import StrPath
from ..io.writers import check_picture, check_result, copy_results, read_dataset, save_arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _messages(texts: Any) -> Any:
    return tuple(texts.splitlines()) if isinstance(texts, str) else list(map(_messages, texts))


class Result:
    """A reconstruction. Arrays are tensors on the CPU, with the leading axes of the data.

    Attributes:
        steps: What was done and why, a line each. For a stack, as for its first good scan.
    """

    def __init__(
        self,
        arrays: Mapping[str, Any] | Path,
        first: tuple[str, dict[str, Any]],
        steps: list[str],
        inputs: list[StrPath],
    ) -> None:
        # A stack that was streamed to HDF5 stays there until its arrays are asked for.
        self._arrays, self._first, self.steps, self._inputs = arrays, first, steps, inputs

    def _read(self, name: str) -> Any:
        if not isinstance(self._arrays, Path):
            return self._arrays.get(name)
        with h5py.File(self._arrays, "r") as file:
            return read_dataset(file[name]) if name in file else None

    def _get(self, name: str) -> Any:
        value = self._read(name)
        return None if value is None else torch.as_tensor(np.asarray(value))

    @property
    def image(self) -> Tensor:
        """The contrast q, complex ``(..., y, x)`` or ``(..., z, y, x)``."""
        return self._get("image")

    @property
    def coefficients(self) -> Tensor:
        """Complex ``(..., modes)``, at the highest wavenumber."""
        return self._get("coefficients")

    @property
    def x(self) -> Tensor:
        """The pixel centres along the last axis, in the user's frame and unit."""
        return self._get("x")

    @property
    def y(self) -> Tensor:
        """Those along the axis before it."""
        return self._get("y")

    @property
    def z(self) -> Tensor | None:
        """Those along the first of a volume's three axes; None for a flat image."""
        return self._get("z")

    @property
    def density(self) -> Tensor | None:
        """From a fit of the acoustic equation: ρ over the background's."""
        return self._get("density")

    @property
    def obstacle(self) -> Tensor | None:
        """Where `auto` found a body that no wave enters: its share of each pixel."""
        return self._get("obstacle")

    @property
    def indicator(self) -> Tensor | None:
        """With `outline`: from 0, far from the scatterer, to 1."""
        return self._get("indicator")

    @property
    def refractive_index(self) -> Tensor | None:
        """Where the medium's index N is known: N √(1 + q), complex."""
        return self._get("refractive_index")

    @property
    def misfit(self) -> Tensor | None:
        """How far the image's data are from the measured ones; None if that was not checked."""
        return self._get("misfit")

    @property
    def trusted(self) -> Tensor | None:
        """False for each image that may be wrong, as a warning explains; None if not checked."""
        return self._get("trusted")

    @property
    def doubts(self) -> Any:
        """The messages behind `trusted`: a tuple, empty if there are none.

        A stack has a list of such tuples, nested as its leading axes are.
        """
        texts = self._read("doubts")
        if texts is None:
            texts = np.full(np.shape(self._read("valid")), "")
        return _messages(np.asarray(texts).tolist())

    @property
    def gain(self) -> Tensor | None:
        """With `fit_gain`, ``(..., wavenumbers)`` in ascending order: data ≈ gain · model."""
        return self._get("gain")

    def plot(self, path: StrPath | None = None) -> "Figure":
        """Draw the first good scan, with its misfit and verdict. Write it if a path is given."""
        from ..plotting import result_figure, save_figure

        name, scan = self._first
        title = f"{name}, k = {scan['wavenumber']:.4g}"
        title += f", {scan['equation']} equation" if "equation" in scan else ""
        if "misfit" in scan:
            title += (
                f"\nmisfit {scan['misfit']:.3f}, {'trusted' if scan['trusted'] else 'NOT TRUSTED'}"
            )
        figure = result_figure(scan, title)
        if path is not None:
            save_figure(figure, check_picture(path, *self._inputs))
        return figure

    def save(self, path: StrPath) -> None:
        """Write a .npz, .mat, .h5 or .tif file, as the option `output` does."""
        path = check_result(path, *self._inputs)
        if isinstance(self._arrays, Path):
            copy_results(self._arrays, path)
        else:
            save_arrays(path, dict(self._arrays))

    def __repr__(self) -> str:
        return "\n".join(self.steps)
