"""The data of the unrolled model's training: fresh scenes on random rigs, or on the user's."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from .. import _arguments
from .._tables import plain_numerics
from ..acquisition import Acquisition, as_acquisition, fingerprint
from ..equations import DEFAULT_EQUATION
from ..findings import report, spelling
from ..harmonics import needed_directions
from ..io.loading import needs_a_fit
from ..measurement.survey import Survey, mistake_of_sweep
from ..pixels import averaging_matrix, touching_disk
from ..run.inputs import open_sweep
from ..run.settings import Settings
from ..scattering.scenes import SceneFamily, VariedScenes
from ..unrolled.ladder import choose_rungs
from ..unrolled.model import MOST_KR, MOST_PASSES, USUAL_PASSES, checked_equation
from ..unrolled.pictures import OCTAVES
from .episodes import Bench, Episode
from .instrument_errors import disturbed
from .pair_checks import check_against_solver
from .pairs import Pairs, pairs_in_file, pairs_in_memory
from .random_rigs import Instrument, random_instrument
from .rigs import Rig, acquisitions_of
from .runs import DrawnData
from .settings import as_setting, check_sources, reading_options, unused
from .simulation import drawn, family_settings

USUAL_KR_RANGE = 3.5, 40.0
# Building a rig's tables takes as long as a few steps, so a pool of rigs takes turns, and each
# serves several steps before a new one takes its place.
_POOL, _USES = 8, 6
_MOST_EMPTY_DRAWS = 100
_RIG_STREAM = 2  # of random numbers; those of the scenes are 0 and 1
_REFERENCE_PIXELS = 40  # those at kR = 10, where a step has `batch_size` scenes
_MOST_BATCH_GROWTH = 1.6  # for smaller images
# Factors on the number of passes. Some episodes are long, so that further passes do no harm.
_LENGTHS, _LENGTH_SHARES = (0.75, 1.0, 1.75, 3.0), (0.3, 0.5, 0.13, 0.07)
_MOST_PHASE_OF_A_SWEEP = 2.75  # over that of one wavenumber


class UnrolledData(DrawnData):
    """Scenes with their data, drawn afresh at each step.

    With no `wavenumber`, `measurement` or `pairs`, each step has a random instrument: near or far
    sensors, arcs, gaps, free points or few sources, one wavenumber or a sweep, and TM or TE.

    Args:
        wavenumber: For an instrument of your own: k, or a list for a sweep.
        radius: Of that instrument's imaging disk.
        rigs: Its `Acquisition`, or a list of them or of `Rig`, which the steps take in turn. The
            default is the complete far field.
        measurement: A measurement file, whose wavenumbers and acquisition replace the above.
        pairs: Data with their true contrasts, to train on instead of simulations: a file with
            stacks of `far_field` and `contrast`, a `Dataset` of (data, contrast), or two tensors.
            The last two need one `wavenumber`, and `rigs` unless they are complete far fields.
            The last tenth serves for validation.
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
        validation_steps: How many steps' scenes a validation takes.
        seed: Fixes the instruments, the scenes and the noise.
    """

    def __init__(
        self,
        wavenumber: float | list[float] | None = None,
        radius: float = 1.0,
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
    ) -> None:
        super().__init__(batch_size, steps_per_epoch, validation_steps, seed)
        self._pairs_file = pairs if isinstance(pairs, str | PathLike) else None
        self._file = measurement or self._pairs_file
        check_sources(rigs, measurement, self._pairs_file, family)
        self._is_random = wavenumber is None and self._file is None
        if self._is_random and (rigs is not None or pairs is not None):
            raise ValueError("there is no wavenumber. Give data.wavenumber or data.measurement.")
        self.wavenumber, self.radius = wavenumber, _arguments.positive("data.radius", radius)
        self.rigs = [rigs] if isinstance(rigs, Acquisition | Rig) else rigs
        self.pairs, self.load_options = pairs, load_options or {}
        self.family, self.equation = family or VariedScenes(), equation
        self.kr_range = _checked_range(kr_range)
        self.noise, self.gain_error = _level("noise", noise), _level("gain_error", gain_error)
        self.passes = _arguments.count("data.passes", passes, MOST_PASSES)
        self._benches: dict[tuple[bool, int], tuple[int, Bench]] = {}
        if self._is_random:
            unused("each step has a random instrument", radius=radius != 1, equation=equation)
        else:
            unused("the instrument is given", kr_range=self.kr_range != USUAL_KR_RANGE)
        unused("no file is read", load_options=load_options and not self._file)
        unused("the pairs take the place of simulations", family=family and pairs is not None)

    @cached_property
    @spelling(as_setting)
    def _sweep(self) -> list[Survey]:
        """The rungs of the file."""
        if self._file is None:
            return []
        if isinstance(self.wavenumber, list | tuple):
            raise ValueError("a file brings its own wavenumbers. Give one of them, or none.")
        options = reading_options(self.wavenumber, self.load_options)
        settings = Settings(auto=True, radius=self.radius)
        offered = open_sweep([self._file], settings, options, [])
        if offered[-1].magnitudes:
            raise needs_a_fit(str(self._file))
        rungs = choose_rungs([item.wavenumber.real * self.radius for item in offered])
        sweep = [Survey(offered[place]) for place in rungs]
        if mistake := mistake_of_sweep(sweep, known_gain=True):
            report(mistake, str(self._file))
        return sweep

    @cached_property
    def _pairs(self) -> list[Pairs]:
        """The user's pairs at each rung, if there are any."""
        if self._pairs_file is not None:
            return [pairs_in_file(survey) for survey in self._sweep]
        return [] if self.pairs is None else [pairs_in_memory(self.pairs)]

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
        if self._pairs:
            checksums = [pairs.checksum for pairs in self._pairs]
            return settings | {"pairs": self._pairs[0].scenes, "pairs_checksum": checksums}
        return settings | {"family": family_settings(self.family, wavenumber, radius)}

    def setup(self, stage: str) -> None:
        """Look at the user's pairs, before any time is spent on them."""
        if self._pairs:
            rungs, equation, radius = self.instruments[0]
            if self._pairs[0].scenes < 2:
                raise ValueError(f"{self._pairs[0].name} has 1 scene. Give at least 2.")
            for pairs, (_, rig) in zip(self._pairs, rungs, strict=True):
                pairs.check_every_scene(rig)
            check_against_solver(self._pairs[0], *rungs[0], radius, equation)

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

    def _filled(
        self, random: Generator, bench: Bench, count: int, validates: bool
    ) -> tuple[list[Tensor], Tensor]:
        """Return the clean data and the contrasts of scenes, without any that is empty.

        An empty scene has neither a relative error nor a misfit.
        """
        for _ in range(_MOST_EMPTY_DRAWS):
            clean, contrast = (
                self._given(random, bench, count, validates)
                if self._pairs
                else self._simulated(random, bench, count)
            )
            peaks = [
                values.abs().nan_to_num().amax(dim=(1, 2)).cpu() for values in (*clean, contrast)
            ]
            if filled := (torch.stack(peaks) > 0).all(dim=0).nonzero().flatten().tolist():
                return [scans[filled] for scans in clean], contrast[filled]
        raise ValueError("nearly all the scenes are empty, or their data are. Give others.")

    def _simulated(
        self, random: Generator, bench: Bench, count: int
    ) -> tuple[list[Tensor], Tensor]:
        rungs, _, radius = bench.instrument
        family, highest = self.family, rungs[-1][0].real
        if isinstance(family, VariedScenes):  # its limit on the phase is for the lowest rung
            reach = min(highest / rungs[0][0].real, _MOST_PHASE_OF_A_SWEEP)
            family = replace(family, max_phase=family.max_phase * reach)
        contrast = bench.contrasts([drawn(family, random, highest, radius) for _ in range(count)])
        return bench.simulate(contrast), contrast

    def _given(
        self, random: Generator, bench: Bench, count: int, validates: bool
    ) -> tuple[list[Tensor], Tensor]:
        total = self._pairs[0].scenes
        pool = np.split(np.arange(total), [-max(1, total // 10)])[validates]
        chosen = random.choice(pool, count, replace=count > len(pool)).tolist()
        rungs = zip(self._pairs, bench.instrument.rungs, strict=True)
        read = [[pairs.finite(rig, scene) for scene in chosen] for pairs, (_, rig) in rungs]
        data = [torch.cat([scan for scan, _ in scenes]) for scenes in read]
        images = torch.cat([image for _, image in read[0]])
        rows, columns = (
            images.new_tensor(averaging_matrix(bench.pixels, size)) for size in images.shape[1:]
        )
        inside = touching_disk(bench.pixels, bench.pixels, images.device)
        return data, (rows @ images @ columns.T * inside).to(bench.device)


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
