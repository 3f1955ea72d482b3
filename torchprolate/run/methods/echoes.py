"""``--outline`` for a pulse-echo rig: the envelope of delay-and-sum over all its pairs."""

import math
from typing import Any

import numpy as np
import torch
from scipy.constants import speed_of_light

from ...acquisition import line_through
from ...findings import flag, no_effect, report
from ...inverse.delay_and_sum import Echoes, delay_and_sum
from ...io.canvas import Canvas
from ...io.conventions import Conventions
from ...io.echo_files import EchoFile
from ...io.formats.errors import reading
from ...io.formats.variables import check_bytes
from ...measurement.echo_timing import (
    DirectWave,
    best_focus,
    echo_pulse,
    find_direct_wave,
    without_direct_wave,
)
from ...options.advice import unusable_options
from ...options.checks import check_scope
from ...options.scopes import Data, Way
from ...pixels import pixel_centres
from ...units import in_hertz
from ..outcome import Outcome, no_image
from ..settings import Settings

_PIXELS_PER_WAVELENGTH, _LEAST_PIXELS, _MOST_PIXELS = 5, 128, 512
_SEARCHED_PIXELS = 128  # across the image in which reflectors are sought, to focus on
_BESIDE_THE_LINE = 0.05  # of its length: an origin so far from a probe is in front of it
_WITHIN_THE_RING = 0.8  # of the nearest sensor's distance
_LONGEST_WAVE = 20  # times the rig's width: a longer wave means a wrong speed or wrong units
_MOST_DEPTH = 8192  # in wavelengths, likewise
ONLY_ECHOES = (
    "its sensors hear only echoes. Those show where the edges are, but neither the speed nor the "
    "contrast between them."
)


def only_echoes() -> ValueError:
    """Return the refusal of a method that needs more than a pulse-echo rig records."""
    return ValueError(
        f"{ONLY_ECHOES} Give {flag('outline', True)} alone, which draws the reflectors. To try "
        f"this method in any case, give the {flag('centre')} and the {flag('radius')} of a disk."
    )


class EchoScans:
    """The `ScanSource` of such a file. Its first scan settles the timing and the region."""

    batch = 1
    medium_index: float | None = None

    def __init__(
        self,
        name: Any,
        file: EchoFile,
        settings: Settings,
        conventions: Conventions,
        steps: list[str],
    ) -> None:
        check_scope(settings, Way.OUTLINE)
        for option in ("frequency", "wavenumber"):
            if getattr(conventions, option) is not None:
                report(no_effect(option, f"delay-and-sum takes the whole {flag('band')}"))
        self._name, self._file, self._speed = name, file, file.speed or speed_of_light
        self.name, self.shape = str(name), file.file.traces.shape
        self.unusable = unusable_options(Data.TRACES)
        first = file.read(file.file.reference or file.file.traces, 0)
        if not len(first.pairs):
            raise ValueError("its traces are all blank or NaN. Check that the source fired.")
        self._pulse = echo_pulse(first)
        self._band = (
            (conventions.band[0], conventions.band[1]) if conventions.band else self._pulse.band
        )
        self._check_scale(first)
        found = find_direct_wave(first, self._pulse, self._speed)
        self._direct = DirectWave() if file.file.reference else found  # which removes it already
        first = self._echoes(0) if file.file.reference else self._cleared(first)
        self._first: Echoes | None = first

        self._centre, radius, self._front = self._region(first, settings, found.centre or 0.0)
        wavelength = self._speed / self._pulse.hertz
        wanted = 2 * round(_PIXELS_PER_WAVELENGTH * radius / wavelength)
        pixels = settings.size or int(np.clip(wanted, _LEAST_PIXELS, _MOST_PIXELS))
        check_bytes(f"the delays of {flag('size', pixels)}", 8 * len(file.sensors) * pixels**2)
        self._points, self._delay, how = (
            self._square(radius, pixels),
            found.centre,
            "the direct wave shows",
        )
        if self._delay is None:
            searched = self._square(radius, _SEARCHED_PIXELS)
            self._delay, how = best_focus(first, self._pulse, self._speed, searched), "focuses best"
        self.sensors = f"{len(first.pairs)} pairs among {len(file.sensors)} sensors"
        centre = self._centre.real, self._centre.imag
        self.header = Canvas(radius, pixels).header(2 * math.pi / wavelength, centre)
        self.header["wave_speed"] = self._speed
        self.implied: dict[str, Any] = {}
        steps += [
            f"summed the echoes of {len(first.pairs)} pairs of sensors, at about "
            f"{in_hertz(self._pulse.hertz)} and {self._speed:.5g} m/s",
            f"took the pulse's centre to leave at {self._delay * 1e6:.3g} µs, as {how}",
            f"imaged a square {2 * radius:.3g} m wide, about ({centre[0]:.4f}, {centre[1]:.4f})",
        ]
        if self._front is not None:
            steps[-1] += f"; for the other side of the sensors, give {flag('centre')}"

    def _check_scale(self, echoes: Echoes) -> None:
        wavelength, width = (
            self._speed / self._pulse.hertz,
            abs(echoes.sensors - echoes.sensors[0]).max(),
        )
        if not (wavelength < _LONGEST_WAVE * width < _LONGEST_WAVE * _MOST_DEPTH * wavelength):
            raise ValueError(
                f"at {self._speed:.5g} m/s its pulse has a wavelength of {wavelength:.3g} m, and "
                f"its sensors span {width:.3g} m. Give the {flag('wave_speed')}, and store the "
                "points in metres and the time in seconds."
            )
        if not self._band[0] < min(self._band[1], 0.5 / echoes.step):
            raise ValueError(
                f"its samples end at {in_hertz(0.5 / echoes.step)}. Give a {flag('band')} of some "
                "width below that."
            )

    def _cleared(self, echoes: Echoes) -> Echoes:
        return without_direct_wave(echoes, self._direct, self._pulse, self._speed)

    def _echoes(self, number: int) -> Echoes:
        return self._cleared(self._file.read(self._file.file.scattered, number))

    def _region(
        self, echoes: Echoes, settings: Settings, delay: float
    ) -> tuple[complex, float, tuple[complex, complex] | None]:
        """Return the image's centre and half its width; and for a line, a point and its normal."""
        given = None if settings.centre is None else complex(*settings.centre)
        middle = complex(echoes.sensors.mean())
        if (along := line_through(self._file.file.rig)) is None:
            centre = middle if given is None else given
            return (
                centre,
                settings.radius or _WITHIN_THE_RING * abs(echoes.sensors - centre).min(),
                None,
            )
        places = ((echoes.sensors - middle) / along).real
        middle, length = middle + along * (places.min() + places.max()) / 2, np.ptp(places)
        normal = 1j * along * math.copysign(1, along.real if abs(along.real) > 0.5 else -along.imag)
        side = (((given or 0) - middle) / normal).real
        normal *= -1 if side < -_BESIDE_THE_LINE * length * (given is None) else 1
        depth = self._speed * (echoes.time[-1] - delay) / 2
        radius = settings.radius or max(depth, length) / 2
        return middle + radius * normal if given is None else given, radius, (middle, normal)

    def _square(self, radius: float, pixels: int) -> np.ndarray:
        """Return the places of the pixels, with NaN for any behind a line of sensors."""
        centres = radius * pixel_centres(pixels)
        points = self._centre + centres + 1j * centres[:, None]
        if self._front is None:
            return points
        return np.where(((points - self._front[0]) / self._front[1]).real > 0, points, np.nan)

    def read_ahead(self, start: int, stop: int) -> None:
        """Do nothing, as one scan may be large."""

    def __call__(self, start: int, stop: int) -> Outcome:
        with reading(self._name):
            echoes, self._first = (
                self._first if start == 0 and self._first else self._echoes(start),
                None,
            )
        image, inside = np.zeros(self._points.shape, np.float32), np.isfinite(self._points)
        if len(echoes.pairs):
            centred = echoes._replace(time=echoes.time - self._delay)
            image[inside] = delay_and_sum(
                centred, self._points[inside], self._speed, self._band, self._pulse.hertz
            )
        is_valid = bool(image.any())
        indicator = torch.from_numpy(image / image.max() if is_valid else image + np.nan)
        arrays = {"indicator": indicator[None], "valid": torch.tensor([is_valid])}
        return Outcome(
            arrays, findings={} if is_valid else {0: [no_image("it has no echo from that region")]}
        )
