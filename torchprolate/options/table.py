"""Every option, once. Each is a keyword of `reconstruct` and, with dashes, a flag of the command.

The help, the refusals, the notes on unused options and docs/options.md all come from this table.
New options go at the end of their group, and into `_LATER_OPTIONS` of run/tasks.py.
"""

# ruff: noqa: RUF009

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._files import StrPath
from ..equations import DEFAULT_EQUATION, equation_names
from ..fitting.priors import formula_prior
from ..fitting.priors.variation import TotalVariation
from ..inverse.layer import METHODS
from ..sharpening.methods import SHARPEN_METHODS
from .entry import Partly, option
from .scopes import Data, Way

# A file that is read beside the data, or what it would hold: one array, or named ones.
Companion = StrPath | Tensor | np.ndarray | Mapping[str, Any]


def cutoff(text: str) -> float | str:
    return text if text == "auto" else float(text)


def number(text: str) -> complex:
    """Parse a real number, or a complex one such as 8+1j or 8+1i."""
    value = complex(text.replace(" ", "").replace("i", "j") if text[-1:] == "i" else text)
    return value if value.imag else value.real


def _read(kind: Callable[[str], Any], *names: str) -> dict[str, Any]:
    """Return how argparse reads one value, or one for each of several names."""
    if len(names) == 1:
        return {"type": kind, "metavar": names[0]}
    return {"type": kind, "metavar": names, "nargs": len(names)}


_NUMBER, _COMPLEX, _COUNT = _read(float, "NUMBER"), _read(number, "NUMBER"), _read(int, "N")
_FILE, _NAME, _NAME_OR_PATH = _read(str, "FILE"), _read(str, "NAME"), _read(str, "NAME_OR_PATH")
_A_FIT = "refine", "auto"
_WITH_PHASES = Data.ANY & ~Data.MAGNITUDES
_WITH_SENSORS = Data.MATRICES | Data.TRACES
_FLAT_FILES = _WITH_SENSORS | Data.SINOGRAM
_FILES = _FLAT_FILES | Data.FRAMES | Data.SPHERE
_WITH_MODES = Way.LAYER | Way.CORRECTOR | Way.SMALL
_NO_CONTRAST = {Way.OUTLINE: "an outline has no q"}
_OWN_EDGES = {Way.UNROLLED: "an unrolled model draws sharp edges itself"}
_OWN_ANGLES = {Data.SINOGRAM: "the turns and the pixels give a sinogram's angles"}


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The options that say what to do with a measurement."""

    auto: bool = option(
        False,
        "make the best image of this file: choose whatever is not given",
        heading="choose a method (with none, the fixed layer)",
        ways=Way.AUTO | Way.LARGE | Way.VOLUME,
    )
    rytov: bool = option(
        False,
        "invert the Rytov transform of the data, for smooth scatterers",
        ways=Way.LAYER | Way.BACKPROPAGATION | Way.FLAT_FITS | Way.HOLOGRAMS,
        data=_WITH_PHASES,
        idle={Way.VOLUME: "the fit of a volume chooses its own start"},
        excludes_unless_auto=["model"],
    )
    model: StrPath | None = option(
        None,
        "a trained model, such as unrolled or general",
        parsing=_NAME_OR_PATH,
        ways=Way.MODELS | Way.SMALL,
        data=_WITH_PHASES,
    )
    passes: int | None = option(
        None,
        "of an unrolled model; default: 4; 0 gives its corrector's image",
        parsing=_COUNT,
        ways=Way.UNROLLED | Way.SMALL,
    )
    outline: bool = option(
        False,
        "draw where the scatterer is, whatever it is made of",
        ways=Way.FLAT,
        data=_WITH_PHASES,
    )
    refine: bool = option(
        False,
        "fit the full model to the data, from one start",
        ways=Way.FLAT_FITS,
        idle_beside={"auto": "{auto} refines in any case"},
    )
    sharpen: bool = option(
        False, "recover edges from the coefficients", ways=_WITH_MODES, idle=_OWN_EDGES
    )
    sharpen_method: str | None = option(
        None,
        "sharpen in this way; default: tv",
        parsing={"choices": SHARPEN_METHODS},
        ways=_WITH_MODES,
        idle=_OWN_EDGES,
    )
    equation: str | None = option(
        None,
        "default: the file's, or else scalar",
        heading="say what you know of the scatterer",
        parsing={"choices": equation_names()},
        ways=Way.ANY & ~Way.OUTLINE,
        partly=[
            Partly(Way.LARGE | Way.VOLUMES, lambda name: name == DEFAULT_EQUATION, "scalar"),
            Partly(Way.BACKPROPAGATION, lambda name: name != "te", "not TE"),
        ],
        idle=_NO_CONTRAST,
    )
    medium_index: float | None = option(
        None,
        "also write the refractive index; default: the file's",
        parsing=_read(float, "N"),
        ways=Way.ANY & ~Way.OUTLINE,
        idle=_NO_CONTRAST,
    )
    lossless: bool = option(
        False, "with --auto or --refine: keep Im q = 0", ways=Way.FITS, needs=_A_FIT
    )
    min_contrast: float | None = option(
        None,
        "with --auto or --refine: bound Re q; default: -1",
        parsing=_read(float, "Q"),
        ways=Way.FITS,
        needs=_A_FIT,
    )
    conductivity: bool = option(
        False,
        "with --auto on a sweep: let Im q fall as 1/k",
        ways=Way.AUTO | Way.LARGE,
        needs=["auto"],
        excludes=["lossless"],
    )
    fit_gain: bool = option(
        False,
        "with --auto or --refine: fit a factor for each wavenumber",
        ways=Way.FLAT_FITS,
        data=_WITH_PHASES,
        needs=_A_FIT,
    )
    prior: StrPath | Callable[[Tensor, float], Tensor] | None = option(
        None,
        "with --auto or --refine: a trained denoiser, or tv",
        parsing=_NAME_OR_PATH,
        ways=Way.FITS,
        partly=[
            Partly(
                Way.LARGE | Way.VOLUME,
                lambda prior: formula_prior(prior) is not TotalVariation,
                "",
                "this fit has a total variation in any case",
            ),
            Partly(Way.LARGE, lambda prior: formula_prior(prior) is None, "a denoiser"),
            Partly(Way.VOLUME, callable, "a function"),
        ],
        needs=_A_FIT,
        excludes=["sharpen", "sharpen_method"],
    )
    start: Any = option(
        None,
        "with --auto or --refine: an earlier result, or an image of the disk",
        parsing=_FILE,
        ways=Way.FLAT_FITS,
        needs=_A_FIT,
        excludes_unless_auto=["model", "rytov"],
    )
    background: Any = option(
        None,
        "with --auto or --refine: a known contrast that the scan holds",
        parsing=_FILE,
        ways=Way.SMALL,
        needs=_A_FIT,
    )
    radius: float | None = option(
        None,
        "of the imaging disk; default: found by --auto or the model, else 1",
        heading="set the grid and the fixed layer",
        parsing=_read(float, "R"),
    )
    centre: Sequence[float] | None = option(
        None,
        "of that disk, among points; default: their centroid",
        parsing=_read(float, "X", "Y"),
        ways=Way.FLAT,
    )
    size: int | None = option(
        None, "pixels across; default: 64, or what --auto or the model chooses", parsing=_COUNT
    )
    cutoff: float | str | None = option(
        None,
        "relative, or 'auto'; default: 0.1, or the model's",
        parsing=_read(cutoff, "E"),
        ways=Way.LAYER | Way.MODELS | Way.FLAT_FITS | Way.BALL,
        partly=[
            Partly(Way.MODELS, lambda value: value != "auto", "a number", "a model has its own"),
            Partly(Way.BALL, lambda value: value != "auto", "a number"),
        ],
        idle=_NO_CONTRAST,
    )
    method: str = option(
        "auto",
        "default: the best that the data allow",
        parsing={"choices": METHODS},
        ways=Way.LAYER | Way.CORRECTOR,
        idle={
            Way.FLAT_FITS: "this fit does not project the data with the fixed layer",
            Way.UNROLLED: "an unrolled model chooses its own layer",
            **_NO_CONTRAST,
        },
    )
    output: StrPath | None = option(
        None,
        "write the result to a .npz, .mat, .h5 or .tif file",
        heading="write the result",
        parsing=_read(str, "OUT.npz"),
    )
    plot: StrPath | None = option(
        None, "write a picture of the first good scan", parsing=_read(str, "OUT.png")
    )
    verbose: bool = option(False, "also print each step that was taken")
    batch_size: int | None = option(
        None,
        "the most scans at a time; default: up to 256",
        heading="run large stacks",
        parsing=_COUNT,
        ways=Way.FLAT,
    )
    device: str | torch.device = option(
        "cpu",
        "such as cuda; default: cpu",
        parsing=_read(str, "DEVICE"),
        ways=Way.ANY & ~Way.OUTLINE,
        idle={Way.OUTLINE: "an outline is drawn on the CPU"},
    )
    no_misfit: bool = option(
        False,
        "with --model: skip the check, which is slower than the model",
        ways=Way.MODELS,
        idle={Way.FLAT & ~Way.MODELS: "only a model's misfit is checked"},
        idle_beside=dict.fromkeys(_A_FIT, "a fit always has a misfit"),
    )


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The options that say how a file differs from this package's conventions. `load` has them."""

    wavenumber: complex | None = option(
        None,
        "k, if the file has none or several; or like 8+1j",
        heading="add what the file lacks",
        parsing=_COMPLEX,
    )
    frequency: float | None = option(
        None, "the frequency in Hz, instead of k", parsing=_NUMBER, excludes=["wavenumber"]
    )
    wave_speed: complex | None = option(
        None,
        "of the background; default: light's, in m/s",
        parsing=_COMPLEX,
        data=_FILES | Data.MEASUREMENT,
    )
    band: Sequence[float] | None = option(
        None,
        "of time traces, in Hz; default: what is above the noise",
        parsing=_read(float, "LOW", "HIGH"),
        data=Data.TRACES,
    )
    sampling_rate: float | None = option(
        None,
        "of time traces that have no times, in Hz",
        parsing=_read(float, "HZ"),
        data=Data.TRACES,
        excludes=["time_variable"],
    )
    start_time: float | None = option(
        None,
        "with --sampling-rate: that of the first sample; default: 0",
        parsing=_read(float, "SECONDS"),
        data=Data.TRACES,
        needs=["sampling_rate"],
    )
    wavelength: float | None = option(
        None,
        "in vacuum, instead of k; needs the medium's index",
        parsing=_NUMBER,
        data=_FILES | Data.FRESNEL,
        excludes=["wavenumber", "frequency"],
    )
    pixel_size: float | None = option(
        None,
        "of a camera or a line of detectors, in the sample",
        parsing=_NUMBER,
        data=Data.SINOGRAM | Data.FRAMES,
    )
    numerical_aperture: float | None = option(
        None, "of a microscope's objective: n sin θ", parsing=_NUMBER, data=Data.FRAMES
    )
    receiver_radius: float | None = option(
        None, "distance of near-field receivers", parsing=_NUMBER, data=_WITH_SENSORS
    )
    source_radius: float | None = option(
        None, "distance of point sources", parsing=_NUMBER, data=_WITH_SENSORS
    )
    points: Companion | None = option(
        None, "a file with the sensors' x and y, a row for each", parsing=_FILE, data=_WITH_SENSORS
    )
    incident: Companion | None = option(
        None,
        "a file of the same measurement with no scatterer",
        parsing=_FILE,
        data=Data.TOTAL | Data.TRACES | Data.INTERFEROGRAMS,
    )
    turns: Companion | None = option(
        None,
        "a file with the angles of a sinogram or of holograms",
        parsing=_FILE,
        data=Data.SINOGRAM | Data.FRAMES,
    )
    variable: str | None = option(
        None,
        "name of the data, or REAL,IMAG for parts stored apart",
        heading="find the data in the file",
        parsing=_NAME,
        data=_FLAT_FILES,
    )
    time_variable: str | None = option(
        None, "name of the times of traces", parsing=_NAME, data=Data.TRACES
    )
    wavenumber_variable: str | None = option(
        None, "name of the wavenumber, or 'none'", parsing=_NAME, data=_FILES & ~Data.TRACES
    )
    observation_variable: str | None = option(
        None,
        "name of the receiver angles, or 'none'",
        parsing=_NAME,
        data=_WITH_SENSORS,
        idle=_OWN_ANGLES,
    )
    incidence_variable: str | None = option(
        None,
        "name of the source angles, or 'none'",
        parsing=_NAME,
        data=_WITH_SENSORS,
        idle=_OWN_ANGLES,
    )
    parts: str | None = option(
        None,
        "a real matrix has the parts in 'alternate' columns or 'halves'",
        parsing=_NAME,
        data=Data.SCATTERED | Data.TOTAL | Data.SINOGRAM,
    )
    sources_in_rows: bool = option(False, "the data are incidence by observation", data=_FLAT_FILES)
    scans_last: bool = option(
        False, "a stack has its scans on the last axis", data=Data.MATRICES | Data.SINOGRAM
    )
    conjugate: bool = option(
        False,
        "time goes as exp(+iωt)",
        heading="convert from other conventions",
        data=_FILES & ~(Data.MAGNITUDES | Data.TRACES | Data.INTENSITIES),
    )
    negate: bool = option(False, "the scattered field has the opposite sign", data=Data.SCATTERED)
    source_positions: bool = option(
        False,
        "incidence angles say where the sources stand",
        data=_WITH_SENSORS | Data.SPHERE,
        idle=_OWN_ANGLES,
    )
    degrees: bool = option(False, "angles are in degrees", data=_FLAT_FILES | Data.FRAMES)
    colton_kress: bool = option(
        False, "the far field is that of exp(ikr)/√r, with no constant", data=Data.SCATTERED
    )


@dataclass(frozen=True, kw_only=True)
class AllOptions(ReadingOptions, MethodOptions):
    """The keywords of `reconstruct`."""
