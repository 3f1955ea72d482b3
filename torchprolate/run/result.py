"""What `reconstruct` returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import torch
from torch import Tensor

from .._files import StrPath
from ..findings import Finding, doubt, doubt_messages, from_text
from ..io.guard import check_picture, check_result
from ..io.hdf5_output import read_dataset
from ..io.stacks import RUN_ATTRIBUTE
from ..io.writers import copy_results, save_arrays

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _for_each_scan(function: Callable[..., Any], *texts: Any) -> Any:
    """Apply a function to the texts of one scan, or to those of each in nested lists."""
    if isinstance(texts[0], str):
        return function(*texts)
    return [_for_each_scan(function, *inner) for inner in zip(*texts, strict=True)]


def _findings(stored: str, doubts: str) -> tuple[Finding, ...]:
    """Read a scan's findings. An earlier release stored only the messages of its doubts."""
    return from_text(stored) or tuple(doubt("unspecified", line) for line in doubts.splitlines())


class Result:
    """A reconstruction. Arrays are tensors on the CPU, with the leading axes of the data.

    Printing it shows its steps, and then the summary with which the command ends.

    Attributes:
        steps: What was done and why, a line each. For a stack, as for its first good scan.
    """

    # These defaults serve the pickles of an earlier release.
    _run: str | None = None
    _summary: Sequence[str] = ()

    def __init__(
        self,
        arrays: Mapping[str, Any] | Path,
        first: tuple[str, dict[str, Any]],
        steps: list[str],
        inputs: Sequence[StrPath],
        run: str | None = None,
        summary: Sequence[str] = (),
    ) -> None:
        # A stack that was streamed to HDF5 stays there until its arrays are asked for.
        self._arrays, self._first, self.steps, self._inputs = arrays, first, steps, inputs
        self._run, self._summary = run, summary

    @contextmanager
    def _opened(self, path: Path) -> Iterator[h5py.File]:
        """Open the file that holds the arrays, if it is still the one that this run wrote."""
        remedy = "Give each run an output of its own, or read its arrays before the next one."
        if not path.is_file():
            raise FileNotFoundError(f"{path} held this result, but has been moved or deleted.")
        with h5py.File(path, "r") as file:
            if self._run not in (None, file.attrs.get(RUN_ATTRIBUTE)):
                raise ValueError(f"{path} held this result, but now holds another. {remedy}")
            yield file

    def _read(self, name: str) -> Any:
        if not isinstance(self._arrays, Path):
            return self._arrays.get(name)
        with self._opened(self._arrays) as file:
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
        """Complex ``(..., modes)``, at the highest wavenumber; None if kR is too large."""
        return self._get("coefficients")

    @property
    def uncertainty(self) -> Tensor | None:
        """From an unrolled model, or the fit of a small flat object: real, and shaped as `image`.

        For 90% of the object's pixels, the true q lies within this distance of `image`.
        """
        return self._get("uncertainty")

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
    def speed(self) -> Tensor | None:
        """Where the background's wave speed c₀ is known: c₀ / √(1 + Re q), in its unit."""
        return self._get("speed")

    @property
    def attenuation(self) -> Tensor | None:
        """Wherever `speed` is: 20 log₁₀(e) Im(k √(1 + q)) at the highest k, in dB per length.

        Only a fit measures it. If the data show no loss, it is that of the background.
        """
        return self._get("attenuation")

    @property
    def misfit(self) -> Tensor | None:
        """How far the image's data are from the measured ones; None if that was not checked."""
        return self._get("misfit")

    @property
    def expected_error(self) -> Tensor | None:
        """The coefficient error to expect of each scan; None where it was not estimated."""
        return self._get("expected_error")

    @property
    def trusted(self) -> Tensor | None:
        """False for each image that may be wrong, as a warning explains; None if not checked."""
        return self._get("trusted")

    def _texts(self, name: str) -> Any:
        texts = self._read(name)
        return np.asarray(
            np.full(np.shape(self._read("valid")), "") if texts is None else texts
        ).tolist()

    @property
    def findings(self) -> Any:
        """A tuple of `Finding`: the doubts, with the likeliest cause first, and then the notes.

        A stack has a list of such tuples, nested as its leading axes are.
        """
        return _for_each_scan(_findings, self._texts("findings"), self._texts("doubts"))

    @property
    def doubts(self) -> Any:
        """The messages of the findings that are doubts, in the same form."""
        return _for_each_scan(
            lambda *texts: doubt_messages(_findings(*texts)),
            self._texts("findings"),
            self._texts("doubts"),
        )

    @property
    def gain(self) -> Tensor | None:
        """With `fit_gain`, ``(..., wavenumbers)`` in ascending order: data ≈ gain · model."""
        return self._get("gain")

    def plot(self, path: StrPath | None = None) -> "Figure":
        """Draw the first good scan, with its misfit and verdict. Write it if a path is given."""
        from ..plotting import save_figure
        from .picture import result_figure

        figure = result_figure(*self._first)
        if path is not None:
            save_figure(figure, check_picture(path, self._inputs))
        return figure

    def save(self, path: StrPath) -> None:
        """Write a .npz, .mat, .h5 or .tif file, as the option `output` does."""
        path = check_result(path, self._inputs)
        if isinstance(self._arrays, Path):
            with self._opened(self._arrays):
                pass  # it is closed again, as Windows could not replace it while it is open
            copy_results(self._arrays, path)
        else:
            save_arrays(path, dict(self._arrays))

    def __repr__(self) -> str:
        return "\n".join([*self.steps, *self._summary])


def summary_of(result: Result) -> str:
    """Return the lines with which the command ends."""
    return "\n".join(result._summary)


def streamed_files(result: Result) -> list[Path]:
    """Return the file from which a result reads its arrays, if it has one."""
    return [result._arrays] if isinstance(result._arrays, Path) else []
