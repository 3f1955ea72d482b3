"""From time traces to spectra, without dead channels, clipped traces and constant offsets."""

from collections.abc import Iterable

import numpy as np

from .gaps import Repairs

_TAPER = 0.02  # of the record, over which its end fades out
_FASTEST = 2.0  # times the background's speed: what arrives sooner is electrical cross-talk
_DEAD = 0.1  # of the median channel's amplitude
_OFFSET, _OFFSET_OVER_SPREAD = 0.005, 2.0  # an offset is told from this share of a trace's peak


def centred_traces(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return traces less their medians, in float32, and which had a clear offset."""
    traces = block.astype(np.result_type(block, np.float32))
    traces[~np.isfinite(traces).all(axis=-1)] = np.nan
    some = traces[..., :: max(1, block.shape[-1] // 128)]
    offsets = np.median(some, axis=-1, keepdims=True)
    spread = np.median(abs(some - offsets), axis=-1)
    traces = (traces - offsets).astype(np.float32)
    least = np.maximum(_OFFSET * abs(traces).max(axis=-1), _OFFSET_OVER_SPREAD * spread)
    return traces, abs(offsets[..., 0]) > least


def spectra_of(
    blocks: Iterable[np.ndarray],
    time: np.ndarray,
    hertz: np.ndarray,
    travel: np.ndarray,
    onset: float,
    repairs: Repairs,
) -> np.ndarray:
    """Return ∫ u(t) exp(+iωt) dt in samples, ``(frequencies, receivers, sources)``.

    Args:
        blocks: The traces ``(receivers, sources, time)`` of a few sources after another.
        time: Of each sample.
        hertz: The frequencies.
        travel: The time that the direct wave takes between each pair of sensors.
        onset: When the pulse begins to leave its source.
        repairs: Is told of the traces that are left out as NaN.
    """
    fade = np.minimum(1, (len(time) - np.arange(len(time))) / (_TAPER * len(time) + 1))
    phases = 2 * np.pi * np.outer(time, hertz)
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(time), -1)
    waves = (waves * np.sin(np.pi / 2 * fade[:, None]) ** 2).astype(np.float32)
    spectra = np.empty((len(hertz), *travel.shape), np.complex64)
    extremes, repeats = np.empty((2, *travel.shape)), np.empty((2, *travel.shape), int)
    amplitudes, first, offsets = np.empty(travel.shape), 0, 0
    for block in blocks:
        sources, first = slice(first, first + block.shape[1]), first + block.shape[1]
        for side, extreme in enumerate((block.max(axis=-1), block.min(axis=-1))):
            extremes[side, :, sources] = extreme
            repeats[side, :, sources] = (block == extreme[..., None]).sum(axis=-1)
        traces, has_offset = centred_traces(block)
        offsets += int(has_offset.sum())
        earliest = np.minimum(travel[:, sources], travel[:, sources] / _FASTEST)
        traces *= time >= onset + earliest[..., None]
        amplitudes[:, sources] = abs(traces).max(axis=-1)
        sums = (traces.reshape(-1, len(time)) @ waves).view(np.complex64)
        spectra[:, :, sources] = sums.T.reshape(len(hertz), *traces.shape[:2])
    if offsets:
        repairs.tell("trace_offsets", f"{offsets} traces have a constant offset, which is removed.")
    # A sensor's own trace is often blank or clipped, and no cause for a warning.
    apart = travel != 0
    dead = _dead(amplitudes * np.sqrt(abs(travel)), apart, repairs)
    clipped = _clipped(extremes, repeats, apart & ~dead)
    if count := int(clipped.sum()):
        repairs.tell("clipped_traces", f"{count} traces are clipped, and are left out.")
    spectra[:, dead | clipped | (amplitudes == 0)] = np.nan
    return spectra


def _dead(amplitudes: np.ndarray, apart: np.ndarray, repairs: Repairs) -> np.ndarray:
    """Return the traces that are blank, or belong to a sensor that has only noise."""
    known = np.ma.masked_array(amplitudes, ~apart | np.isnan(amplitudes))
    dead, names = (known == 0).filled(False), []
    for side, kind in enumerate(("receiver", "source")):
        levels = np.ma.median(known, axis=1 - side)
        silent = (levels <= _DEAD * np.ma.median(levels)).filled(False)
        dead |= np.expand_dims(silent, 1 - side)
        names += [f"{kind} {place}" for place in np.flatnonzero(silent)]
    if dead.any():
        listed = f" They include all of {', '.join(names[:8])}, counting from 0." if names else ""
        repairs.tell(
            "dead_channels",
            f"{dead.sum()} traces are blank or come from {len(names)} dead channels, and are left "
            f"out.{listed}",
        )
    return dead


def _clipped(extremes: np.ndarray, repeats: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the traces that reach the largest or the least value of all, if that is a limit."""
    used = used & np.isfinite(extremes[0]) & (extremes[0] > extremes[1])
    highest = used & (extremes[0] == extremes[0].max(initial=-np.inf, where=used))
    lowest = used & (extremes[1] == extremes[1].min(initial=np.inf, where=used))
    # Symmetric scenes repeat a peak from trace to trace, but only a limit repeats within one, or
    # is the same in both directions.
    balanced = abs(extremes.sum(axis=0)) <= 1e-3 * abs(extremes[0])
    both = (highest & lowest & balanced).sum() > 1
    clipped = np.zeros_like(used)
    for reaching, counts in zip((highest, lowest), repeats, strict=True):
        if both or (counts[reaching] > 1).sum() > 1:
            clipped |= reaching
    return clipped
