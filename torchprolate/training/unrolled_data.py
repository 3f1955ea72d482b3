"""The data of the unrolled model's training: fresh scenes on random rigs, or on the user's."""

from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from .. import _arguments
from .._tables import plain_numerics
from ..acquisition import Acquisition, as_acquisition, fingerprint
from ..equations import DEFAULT_EQUATION
from ..findings import report, spelling
from ..harmonics import needed_directions
from ..io.contrasts import ImageStack
from ..io.loading import needs_a_fit
from ..measurement.record import Measurement
from ..measurement.survey import Survey, mistake_of_sweep
from ..run.inputs import open_sweep
from ..run.settings import Settings
from ..scattering.scenes import SceneFamily, VariedScenes
from ..unrolled.ladder import choose_rungs
from ..unrolled.model import MOST_KR, MOST_PASSES, USUAL_PASSES, checked_equation
from ..unrolled.pictures import OCTAVES
from .episodes import Bench, Episode
from .instrument_errors import disturbed
from .pairs import Pairs, pairs_in_file, pairs_in_memory
from .random_rigs import Instrument, random_instrument
from .rigs import Rig, acquisitions_of
from .runs import DrawnData
from .scene_sources import Examples, FromFamily, FromImages, FromPairs, SceneSource
from .settings import as_setting, check_sources, reading_options, unused

USUAL_KR_RANGE = 3.5, 40.0
# Building a rig's tables takes as long as a few steps, so a pool of rigs takes turns, and each
# serves several steps before a new one takes its place.
_POOL, _USES = 8, 6
_MOST_EMPTY_DRAWS = 100
# Of random numbers. The scenes have 0 and 1, and the rigs of a validation 3.
_RIG_STREAM, _HELD_BACK_STREAM = 2, 4
_REFERENCE_PIXELS = 40  # those at kR = 10, where a step has `batch_size` scenes
_MOST_BATCH_GROWTH = 1.6  # for smaller images
# Factors on the number of passes. Some episodes are long, so that further passes do no harm.
_LENGTHS, _LENGTH_SHARES = (0.75, 1.0, 1.75, 3.0), (0.3, 0.5, 0.13, 0.07)


class UnrolledData(DrawnData):
    """Scenes with their data, drawn afresh at each step.

    With no `wavenumber`, `measurement` or `pairs`, each step has a random instrument: near or far
    sensors, arcs, gaps, free points or few sources, one wavenumber or a sweep, and TM or TE.

    Args:
        wavenumber: For an instrument of your own: k, or a list for a sweep.
        radius: Of that instrument's imaging disk. The default is that of a simulated set, or 1.
        rigs: Its `Acquisition`, or a list of them or of `Rig`, which the steps take in turn. The
            default is the complete far field.
        measurement: A measurement file, whose wavenumbers and acquisition replace the above.
        pairs: Data with their true contrasts, to train on instead of simulations: a file with
            stacks of `far_field` and `contrast`, a `Dataset` of (data, contrast), or two tensors.
            The last two need one `wavenumber`, and `rigs` unless they are complete far fields.
            The last tenth is held back.
        load_options: Keywords of `torchprolate.load` for either file.
        family: The distribution of simulated scenes: a `SceneFamily`, or any object with its
            `draw`. The default has overlays, flat bodies, strokes and crowds, with |q| up to 3.
        equation: That of your instrument. By default it is the file's, or else the scalar one.
        kr_range: The least and the largest kR of random instruments. Most lie in its lower part.
        noise: The largest level of white noise, relative to the data. Most scenes get far less.
        gain_error: The largest level of errors in the calibration, which a few scenes get.
        passes: The usual number. Some steps take fewer, and some up to three times as many.
        batch_size: Scenes in a step at kR = 10, for each process. Other sizes get about as many
            pixels.
        steps_per_epoch: Steps between validations and checkpoints.
        validation_steps: How many steps' scenes a validation takes, and the test at the end.
        seed: Fixes the instruments, the scenes and the noise.
        images: Contrasts to simulate on your instrument, real or complex ``(images, y, x)``, which
            span the imaging disk: a file, an array or a tensor. The last tenth is held back.
    """

    def __init__(
        self,
        wavenumber: float | list[float] | None = None,
        radius: float | None = None,
        rigs: list[Rig] | list[Acquisition] | Acquisition | None = None,
        measurement: str | None = None,
        pairs: Any = None,
        load_options: dict[str, Any] | None = None,
        family: SceneFamily | None = None,
        equation: str | None = None,
        kr_range: tuple[float, float] = USUAL_KR_RANGE,
        noise: float = 0.3,
        gain_error: float = 0.25,
        passes: int = USUAL_PASSES,
        batch_size: int = 5,
        steps_per_epoch: int = 250,
        validation_steps: int = 24,
        seed: int = 0,
        images: Any = None,
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, validation_steps, seed)
        self._pairs_file = pairs if isinstance(pairs, str | PathLike) else None
        self._file = measurement or self._pairs_file
        check_sources(rigs, measurement, self._pairs_file, family)
        self._is_random = wavenumber is None and self._file is None
        if self._is_random and any(given is not None for given in (rigs, pairs, images)):
            raise ValueError("there is no wavenumber. Give data.wavenumber or data.measurement.")
        if images is not None and not (pairs is None and family is None):
            raise ValueError(
                "data.images, data.pairs and data.family exclude each other. Keep one."
            )
        self.wavenumber, self.images = wavenumber, images
        self._given_radius = None if radius is None else _arguments.positive("data.radius", radius)
        self.rigs = [rigs] if isinstance(rigs, Acquisition | Rig) else rigs
        self.pairs, self.load_options = pairs, load_options or {}
        self.family, self.equation = family or VariedScenes(), equation
        self.kr_range = _checked_range(kr_range)
        self.noise, self.gain_error = _level("noise", noise), _level("gain_error", gain_error)
        self.passes = _arguments.count("data.passes", passes, MOST_PASSES)
        self._benches: dict[tuple[bool, int], tuple[int, Bench]] = {}
        if self._is_random:
            unused("each step has a random instrument", radius=radius, equation=equation)
        else:
            unused("the instrument is given", kr_range=self.kr_range != USUAL_KR_RANGE)
        unused("no file is read", load_options=load_options and not self._file)
        unused("the pairs take the place of simulations", family=family and pairs is not None)

    @cached_property
    @spelling(as_setting)
    def _offered(self) -> list[Measurement]:
        """The file's measurement at each of its wavenumbers."""
        if self._file is None:
            return []
        if isinstance(self.wavenumber, list | tuple):
            raise ValueError("a file brings its own wavenumbers. Give one of them, or none.")
        options = reading_options(self.wavenumber, self.load_options)
        settings = Settings(auto=True, radius=self._given_radius)
        offered = open_sweep([self._file], settings, options, [])
        if offered[-1].magnitudes:
            raise needs_a_fit(str(self._file))
        return offered

    @cached_property
    def radius(self) -> float:
        """The one that was given, or that the file states, or 1."""
        stated = self._offered[-1].origin.contrast_radius if self._offered else None
        return self._given_radius or stated or 1.0

    @cached_property
    @spelling(as_setting)
    def _sweep(self) -> list[Survey]:
        """The rungs of the file."""
        if not self._offered:
            return []
        rungs = choose_rungs([item.wavenumber.real * self.radius for item in self._offered])
        sweep = [Survey(self._offered[place]) for place in rungs]
        if mistake := mistake_of_sweep(sweep, known_gain=True):
            report(mistake, str(self._file))
        return sweep

    @cached_property
    def _pairs(self) -> list[Pairs]:
        """The user's pairs at each rung, if there are any."""
        if self._pairs_file is not None:
            return [pairs_in_file(survey, self.radius) for survey in self._sweep]
        return [] if self.pairs is None else [pairs_in_memory(self.pairs)]

    @cached_property
    def source(self) -> SceneSource:
        """Where the scenes come from."""
        if self.images is not None:
            return FromImages(ImageStack(self.images))
        return FromPairs(self._pairs) if self._pairs else FromFamily(self.family)

    @cached_property
    def instruments(self) -> list[Instrument]:
        """Those of the user; none if they are random."""
        if self._is_random:
            return []
        stated = self._sweep[-1].measurement.equation if self._sweep else None
        equation = checked_equation(self.equation or stated or DEFAULT_EQUATION)
        if self._sweep:
            sweeps = [[(survey.wavenumber, survey.acquisition) for survey in self._sweep]]
        else:
            given = [_arguments.wavenumber(k) for k in np.atleast_1d(self.wavenumber or [])]
            _arguments.count(
                "the number of data.wavenumber", len(given), 1 if self._pairs else 4096
            )
            wavenumbers = [given[j] for j in choose_rungs([k.real * self.radius for k in given])]
            sweeps = [[(k, rig) for k in wavenumbers] for rig in self._rigs_at(wavenumbers[-1])]
        for wavenumber, rig in (rungs[-1] for rungs in sweeps):
            _arguments.size_parameter(wavenumber, self.radius, MOST_KR)
            as_acquisition(rig, self.radius, wavenumber)
        return [Instrument(rungs, equation, self.radius) for rungs in sweeps]

    def _rigs_at(self, wavenumber: complex) -> list[Acquisition]:
        rigs = acquisitions_of(self.rigs)
        if self._pairs:
            return [self._pairs[0].rig_among(rigs)]
        needed = needed_directions(_arguments.size_parameter(wavenumber, self.radius)) + 1
        return rigs or [Acquisition(needed, needed)]

    @cached_property
    def description(self) -> dict[str, Any]:
        """Everything that determines the batches."""
        names = "noise", "gain_error", "passes", "batch_size", "seed"
        settings: dict[str, Any] = {name: getattr(self, name) for name in names}
        wavenumber, radius = self.kr_range[0], 1.0
        if self._is_random:
            settings["kr_range"] = list(self.kr_range)
        else:
            rungs, equation, radius = self.instruments[0]
            wavenumber = rungs[-1][0].real
            settings |= {"wavenumbers": [str(k) for k, _ in rungs], "radius": radius}
            rigs = [fingerprint(rig) for item in self.instruments for _, rig in item.rungs]
            settings |= {"equation": equation, "acquisitions": rigs}
        return settings | self.source.description(wavenumber, radius)

    @spelling(as_setting)
    def setup(self, stage: str) -> None:
        """Look at the user's scenes, before any time is spent on them."""
        for instrument in self.instruments[:1]:
            self.source.check(instrument)

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch  # it was made there

    def _bench(self, step: int, validates: bool) -> Bench:
        device = self.trainer.strategy.root_device if self.trainer else torch.device("cpu")
        if self.instruments:
            slot, number = (False, step % len(self.instruments)), 0
        elif validates:
            slot, number = (True, step), step
        else:  # the places of the pool get their new rigs at different steps
            turn, place = divmod(step, _POOL)
            slot, number = (False, place), place + _POOL * ((turn + place) // _USES)
        if slot not in self._benches or self._benches[slot][0] != number:
            rank = self.trainer.global_rank if self.trainer and not validates else 0
            random = np.random.default_rng([self.seed, _RIG_STREAM + validates, rank, number])
            instrument = (
                self.instruments[slot[1]]
                if self.instruments
                else random_instrument(random, self.kr_range)
            )
            self._benches[slot] = number, Bench(instrument, device)
        return self._benches[slot][1]

    def draw(self, random: Generator, step: int, validates: bool) -> Episode:
        with plain_numerics(torch.device("cpu")):
            bench = self._bench(step, validates)
            pixels = bench.geometry.top.pixels
            growth = min(_MOST_BATCH_GROWTH, (_REFERENCE_PIXELS / pixels) ** 2)
            count = max(1, round(self.batch_size * growth))
            clean, contrast = self._filled(random, bench, count, validates)
        rigs = [rig for _, rig in bench.instrument.rungs]
        scenes = zip(*(scans.numpy(force=True) for scans in clean), strict=True)
        noisy = [
            disturbed(random, list(scans), rigs, self.noise, self.gain_error) for scans in scenes
        ]
        data = [
            torch.from_numpy(np.array(rung, np.complex64)).to(bench.device)
            for rung in zip(*noisy, strict=True)
        ]
        length = 1 if validates else random.choice(_LENGTHS, p=_LENGTH_SHARES)
        image_size = round(pixels * 2 ** random.uniform(-OCTAVES, OCTAVES))
        return Episode(bench, data, contrast, max(1, round(self.passes * length)), image_size)

    def _filled(self, random: Generator, bench: Bench, count: int, validates: bool) -> Examples:
        """Return the clean data and the contrasts of scenes, without any that is empty.

        An empty scene has neither a relative error nor a misfit.
        """
        for _ in range(_MOST_EMPTY_DRAWS):
            clean, contrast = self.source.examples(random, bench, count, validates)
            peaks = [
                values.abs().nan_to_num().amax(dim=(1, 2)).cpu() for values in (*clean, contrast)
            ]
            if filled := (torch.stack(peaks) > 0).all(dim=0).nonzero().flatten().tolist():
                return Examples([scans[filled] for scans in clean], contrast[filled])
        raise ValueError("nearly all the scenes are empty, or their data are. Give others.")

    def held_back(self) -> tuple[Bench, Examples]:
        """Return the user's first instrument, and as many other scenes as a validation takes."""
        count = int(min(self.source.held_back, self.validation_steps * self.batch_size))
        random, bench = np.random.default_rng([self.seed, _HELD_BACK_STREAM]), self._bench(0, True)
        with plain_numerics(torch.device("cpu")):
            return bench, self._filled(random, bench, count, True)


def _level(name: str, value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"data.{name} is {value!r}, but it must lie from 0 to 1: 5% is 0.05.")
    return value


def _checked_range(kr_range: Any) -> tuple[float, float]:
    if not (np.shape(kr_range) == (2,) and 1 <= kr_range[0] <= kr_range[1] <= MOST_KR):
        raise ValueError(
            f"data.kr_range is {kr_range!r}, but it must be two ascending values from 1 to "
            f"{MOST_KR:g}."
        )
    return float(kr_range[0]), float(kr_range[1])
