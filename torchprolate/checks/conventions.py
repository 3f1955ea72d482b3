"""Mistakes in a file's conventions, as reciprocity and the conservation of energy show them."""

import math

import numpy as np

from .._checks import flag
from ..acquisition import ANGLE_TOLERANCE, Acquisition, with_mask, wrap
from ..harmonics import colton_kress_factor
from .calibration import direct_wave
from .distances import distance_doubt
from .energy import Balance, energy_balance
from .noise import estimate_noise, harmonics, mismatch, roughness
from .reciprocity import CLOCKWISE, breach, mirrored, reading_doubt, shuffle_doubt, shuffled
from .support import support_radius

# The thresholds were set on random scenes; benchmarks/verdict.py checks them on fresh ones.
_COHERENT = 0.9  # of the data with the direct wave, among sensors on the same side
_VIOLATION = 0.12  # of the energy balance, beyond what the noise explains
_NOISY = 0.35  # above this noise the energy balance says nothing
MOST_ENTRIES = 300**2  # in a scan whose balance is quick to compute


def check_conventions(
    scan: np.ndarray,
    wavenumber: complex,
    acquisition: Acquisition,
    known_gain: bool = True,
    support: float | None = None,
) -> str | None:
    """Return a warning that names an option or a remedy, if the physics shows a mistake.

    `support` is the result of `support_radius`, if it is known already.
    """
    if not np.nansum(abs(scan)) > 0:
        return None
    scan = np.where(acquisition.measured, scan, np.nan)
    data = scan, wavenumber, with_mask(acquisition, acquisition.measured & np.isfinite(scan))
    if doubt := _total_field(*data):
        return doubt
    noise, quick = estimate_noise(*data), scan.size <= MOST_ENTRIES
    support = (support or support_radius(scan[None], *data[1:])) if quick else None
    if support and (found := breach(*data, support, noise)):
        # A wrong distance can pass for any other mistake, so the rivals that fit come first.
        doubt = reading_doubt(*data, support, found) or distance_doubt(*data, noise, support, found)
    if doubt := doubt or _order(*data):
        return doubt
    if quick and (doubt := shuffle_doubt(*data, support or _smallest_support(*data[1:]))):
        return doubt
    doubt = _energy(*data, noise, support) if known_gain else None
    return doubt and (distance_doubt(*data, noise, support, None, suspected=True) or doubt)


def _smallest_support(wavenumber: complex, rig: Acquisition) -> float:
    """Return a radius whose orders fill half the sensors, for data that show none."""
    nearest = min(rig.receiver_radius, rig.source_radius)
    return min(max(rig.shape) / 5 / wavenumber.real, nearest / 2)


def _energy(
    scan: np.ndarray, k: complex, rig: Acquisition, noise: float | None, support: float | None
) -> str | None:
    """Check the conservation of energy, which a wrong scale or sign of time breaks."""
    clear = support is not None and (noise or 0) < _NOISY
    balance = energy_balance(scan, k, rig, noise, support) if clear else None
    slack = _VIOLATION + (0.1 if noise is None else noise)
    if min(rig.receiver_radius, rig.source_radius) == math.inf:
        doubt = balance and _colton_kress(balance, k.real, noise or 0)
        return doubt or _far_field(scan, k, rig, balance, slack)
    return balance and _near_field(scan, k, rig, balance, noise, slack)


def _total_field(scan: np.ndarray, wavenumber: complex, rig: Acquisition) -> str | None:
    if rig.receiver_radius == math.inf:
        return None
    model, distance = direct_wave(wavenumber, rig)
    beside = abs(wrap(rig.observation[:, None] - rig.incidence)) > np.pi / 2
    used = rig.measured & np.isfinite(model) & (distance > 0.1)
    used &= beside if (used & beside).sum() >= 16 else True
    data, model = scan[used], model[used]
    # Where the direct wave hardly varies, a small scatterer's field looks just like it.
    if len(data) < 16 or abs(model.mean()) > 0.8 * np.sqrt(np.mean(abs(model) ** 2)):
        return None
    overlap = max(abs(np.vdot(model, data)), abs(np.dot(model, data)))
    if overlap <= _COHERENT * np.linalg.norm(model) * np.linalg.norm(data):
        return None
    return (
        "the data follow the incident wave, so they seem to be the total field, not the scattered "
        f"one. Give the measurement without the scatterer as {flag('incident')}, or store "
        "total_field and incident_field."
    )


_REVERSED = (
    "only if the incidence is reversed, so its angles seem to be the sources' positions, not "
    "directions of travel. Switch {}."
)


def _order(scan: np.ndarray, wavenumber: complex, rig: Acquisition) -> str | None:
    """Check reciprocity, which any mistake in the sensors' order or angles breaks."""
    level = mismatch(scan, wavenumber, rig)
    if level is not None and level <= 0.05:
        return None
    turned = None if rig.has_points else mismatch(scan, wavenumber, rig, np.pi)
    if level is not None and turned is not None and level > 1.8 * turned:
        return f"the data obey reciprocity {_REVERSED.format(flag('source_positions', True))}"
    others = [mismatch(scan, wavenumber, mirrored(rig), turn) for turn in (0.0, np.pi)]
    if level is not None and level > 1.8 * min(1.0 if one is None else one for one in others):
        return CLOCKWISE
    rough = [0.5 if one is None else one for one in roughness(scan, rig)]
    # Too few sensors make an axis rough too, but not the one that has as many as the smooth one.
    side = int(rough[1] > rough[0])
    ample = scan.shape[side] >= scan.shape[1 - side] or (level or 0) > 0.5
    if ample and rough[side] > 0.6 and rough[1 - side] < 0.3:
        return shuffled(side)
    noise_alone = level is None and min(rough) > 0.85 and min(scan.shape) >= 24
    if noise_alone or (level or 0) > 0.7:
        return (
            "the data do not obey reciprocity. They are mostly noise, or the sensors are too few, "
            "or not in the order assumed. Check that a scatterer was present, and store the angles."
        )
    return None


def _conjugate() -> str:
    return (
        "the scatterer seems to give out energy, against the optical theorem, so time probably "
        f"goes as exp(+iωt) in these data. Switch {flag('conjugate', True)}."
    )


def _colton_kress(balance: Balance, wavenumber: float, noise: float) -> str | None:
    gain = 1 / colton_kress_factor(wavenumber)
    if balance.imbalance(gain) > min(0.01 + 1.2 * noise, 0.3 * balance.imbalance()):
        return None
    return (
        "the data obey the optical theorem of a lossless scatterer in the normalisation of "
        f"Colton and Kress. If that is theirs, give {flag('colton_kress', True)}."
    )


def _scale(balance: Balance, slack: float) -> complex | None:
    """Return a gain far from 1, if the data conserve energy with it and clearly not without."""
    gain = balance.lossless_gain()
    fits = balance.imbalance(gain) < min(slack - 0.08, 0.4 * balance.skew())
    return gain if fits and balance.strength(gain) > 0.1 and not 0.2 < abs(gain) < 1.6 else None


def _far_field(
    scan: np.ndarray, wavenumber: complex, rig: Acquisition, balance: Balance | None, slack: float
) -> str | None:
    if (amplitudes := _amplitudes(scan, rig)) is None:
        return None
    forward, backward, power = amplitudes
    # In weak or noisy data Im F is small beside |F| or its scatter, and then says nothing.
    error = 5 * forward.imag.std() / math.sqrt(len(forward)) + 0.05 * abs(forward).mean()
    extinction, reversed_extinction = forward.imag.mean(), abs(backward.imag.mean())
    lobe_is_behind = abs(backward).mean() > 3 * abs(forward).mean()
    significant = reversed_extinction > 0.1 * abs(backward).mean()
    if lobe_is_behind and significant and abs(extinction) < 0.3 * power < 0.4 * reversed_extinction:
        return (
            f"the data obey the optical theorem {_REVERSED.format(flag('source_positions', True))}"
        )
    if balance is not None and balance.strength() < 0.1:
        # So weak a scatterer would obey Born's model, whose forward amplitude is a constant.
        scatter = forward.std() / np.sqrt(np.mean(abs(forward) ** 2) + 4 * power)
        uneven = scatter > slack - 0.07 + 3 * balance.strength()
        twisted = (
            balance.excess() > slack and balance.skew() > slack - 0.07 + 3 * balance.strength()
        )
        opposite = Balance(-balance.linear, balance.quadratic).excess() < slack - 0.07
        if uneven or (twisted and not opposite) or _scale(balance, slack):
            return (
                "the data are far too small for the far field of the scatterer that they show. If "
                f"they are a near field, give {flag('receiver_radius')} and "
                f"{flag('source_radius')}; if normalised as Colton and Kress do, "
                f"{flag('colton_kress', True)}; if uncalibrated, {flag('auto', True)} with "
                f"{flag('fit_gain', True)}."
            )
    return _conjugate() if -extinction > max(error, 0.5 * power) else None


def _near_field(
    scan: np.ndarray,
    k: complex,
    rig: Acquisition,
    balance: Balance,
    noise: float | None,
    slack: float,
) -> str | None:
    excess, gain = balance.excess(), _scale(balance, slack)
    if balance.imbalance() < slack and balance.strength() < 1.2:
        return None
    amplifies = excess > slack and (balance.excess(born=True) > slack or balance.strength() > 1.2)
    for other, geometry, doubt in (
        (scan.conj(), rig, _conjugate()),
        (scan, mirrored(rig), CLOCKWISE),
    ):
        again = energy_balance(other, k, geometry, noise) if geometry is rig or amplifies else None
        if again is None or (geometry is not rig and (mismatch(scan, k, geometry) or 0) > slack):
            continue
        lossless = again.imbalance() < min(slack - 0.07, 0.25 * balance.imbalance())
        if lossless or (amplifies and not gain and again.excess() < 0.4 * min(excess, 1.5 * slack)):
            return doubt
    if not (amplifies or gain):
        return None
    size = f"about {abs(gain):.2g} times" if gain else "not"
    return (
        f"the data do not conserve energy: their amplitude is {size} that of a unit line source, "
        f"so they seem to be uncalibrated. Give {flag('incident')} to calibrate them, or "
        f"{flag('auto', True)} with {flag('fit_gain', True)}. Else check the radii, and "
        f"{flag('conjugate', True)}."
    )


def _amplitudes(scan: np.ndarray, rig: Acquisition) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Return forward and backward amplitudes, and the mean scattered power."""
    apart = rig.observation[:, None] - rig.incidence
    forward, backward = (
        scan[(abs(wrap(apart - turn)) < 10 * ANGLE_TOLERANCE) & np.isfinite(scan)]
        for turn in (0.0, np.pi)
    )
    if min(len(forward), len(backward)) >= min(scan.shape) / 2 >= 4:
        return forward, backward, float(np.nanmean(abs(scan) ** 2)) / 4
    if (fit := harmonics(scan, rig)) is None:
        return None
    waves = np.exp(1j * np.outer(rig.incidence, fit.orders))
    forward, backward = (
        ((waves * sign**fit.orders) @ fit.values * waves).sum(axis=1) for sign in (1.0, -1.0)
    )
    return forward, backward, float((abs(fit.values) ** 2).sum()) / 4
