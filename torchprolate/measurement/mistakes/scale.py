"""Mistakes in the data's scale, sign or time convention, which break the conservation of energy.

Each quantity is relative to the data, and `Balance` defines them. The *slack* is the imbalance that
noise and an imperfect rig can explain.
"""

import math

import numpy as np

from ...acquisition import ANGLE_TOLERANCE, Acquisition, mirrored, nearest_sensor, wrap
from ...findings import Finding, doubt, flag
from ...harmonics import colton_kress_factor
from ..energy import Balance, energy_balance
from ..noise import harmonics, mismatch
from .kinds import clockwise, conjugated, reversed_incidence

_NOISY = 0.35  # above this noise the balance says nothing
_SLACK, _UNKNOWN_NOISE = 0.12, 0.1  # the slack without noise, and the noise where it does not show
# A rival reading must do better than the slack by one of these margins, and must cut the imbalance
# to one of these shares.
_MARGIN, _MARGIN_FOR_A_GAIN = 0.07, 0.08
_FAR_LESS, _LESS = 0.25, 0.4
_WEAK, _IMPOSSIBLE = 0.1, 1.2  # strengths: Born's model holds below one, and no body passes 1
_NEAR_ONE = 0.2, 1.6  # a loss can imitate a gain within these bounds
_SECOND_ORDER = 3  # times the strength: what multiple scattering adds to a weak body's imbalance
_AMPLIFYING = 1.5  # times the slack: an excess beyond it sets no looser bound for a rival
# The normalisation of Colton and Kress is a known factor, so it must fit closely: within this
# amount plus this multiple of the noise, and to this share of the imbalance as given.
_EXACT, _NOISE_FACTOR, _EXACT_SHARE = 0.01, 1.2, 0.3
# The optical theorem equates the extinction, Im F forwards, with the scattered power.
_STANDARD_ERRORS, _LEAST_EXTINCTION = 5, 0.05  # an extinction counts beyond both; the second of |F|
_LOBE = 3  # a lobe is this many times as strong as the opposite direction
_SIGNIFICANT = 0.1  # of |F| in that lobe, which its imaginary part must reach
_NONE, _SOME, _HALF = 0.3, 0.75, 0.5  # extinctions, as shares of the power


def energy_mistake(
    scan: np.ndarray, k: complex, rig: Acquisition, noise: float | None, support: float | None
) -> Finding | None:
    """Return the mistake that the conservation of energy shows, if it shows one."""
    clear = support is not None and (noise or 0) < _NOISY
    balance = energy_balance(scan, k, rig, noise, support) if clear else None
    slack = _SLACK + (_UNKNOWN_NOISE if noise is None else noise)
    if nearest_sensor(rig) == math.inf:
        found = _colton_kress(balance, k.real, noise or 0) if balance else None
        return found or _far_field(scan, rig, balance, slack)
    return _near_field(scan, k, rig, balance, noise, slack) if balance else None


def is_negated(balance: Balance) -> bool:
    """Tell whether data give out energy, and conserve it or absorb it with the other sign."""
    return balance.negated().excess() < _FAR_LESS * balance.excess() and balance.excess() > _SLACK


def _amplifying(negated: bool = False) -> Finding:
    evidence = "the scatterer seems to give out energy, against the optical theorem, so probably"
    return conjugated(evidence, negated)


def _uncalibrated(evidence: str) -> Finding:
    return doubt(
        "uncalibrated",
        f"{evidence}, so they seem to be uncalibrated. Give {flag('auto', True)} with "
        f"{flag('fit_gain', True)}, or calibrate them on a scan with no scatterer.",
        fit_gain=True,
    )


def _colton_kress(balance: Balance, wavenumber: float, noise: float) -> Finding | None:
    most = min(_EXACT + _NOISE_FACTOR * noise, _EXACT_SHARE * balance.imbalance())
    if balance.imbalance(1 / colton_kress_factor(wavenumber)) > most:
        return None
    return doubt(
        "colton_kress",
        "the data obey the optical theorem of a lossless scatterer in the normalisation of "
        f"Colton and Kress. If that is theirs, switch {flag('colton_kress', True)}.",
        colton_kress=True,
    )


def _wrong_gain(balance: Balance, slack: float) -> complex | None:
    """Return a gain far from 1, if the data conserve energy with it and clearly not without."""
    gain = balance.lossless_gain()
    fits = balance.imbalance(gain) < min(slack - _MARGIN_FOR_A_GAIN, _LESS * balance.skew())
    # A body that absorbs strongly looks like a weaker, lossless one with a large gain.
    is_too_large = abs(gain) >= _NEAR_ONE[1] and balance.excess() > slack - _MARGIN
    far = abs(gain) <= _NEAR_ONE[0] or is_too_large
    return gain if fits and far and balance.strength(gain) > _WEAK else None


def _far_field(
    scan: np.ndarray, rig: Acquisition, balance: Balance | None, slack: float
) -> Finding | None:
    if (amplitudes := _amplitudes(scan, rig)) is None:
        return None
    forward, backward, power = amplitudes
    extinction, reversed_extinction = forward.imag.mean(), abs(backward.imag.mean())
    lobe_is_behind = abs(backward).mean() > _LOBE * abs(forward).mean()
    significant = reversed_extinction > max(_SIGNIFICANT * abs(backward).mean(), _SOME * power)
    if lobe_is_behind and significant and abs(extinction) < _NONE * power:
        return reversed_incidence("the optical theorem")
    if balance is not None and (strength := balance.strength()) < _WEAK:
        # So weak a scatterer would obey Born's model, whose forward amplitude is a constant.
        scatter = forward.std() / np.sqrt(np.mean(abs(forward) ** 2) + 4 * power)
        allowed = slack - _MARGIN + _SECOND_ORDER * strength
        twisted = balance.excess() > slack and balance.skew() > allowed
        opposite = balance.negated().excess() < slack - _MARGIN
        if scatter > allowed or (twisted and not opposite) or _wrong_gain(balance, slack):
            return _too_small(uneven=scatter > allowed)
    # In weak or noisy data Im F is small beside |F| or its scatter, and then says nothing.
    error = _STANDARD_ERRORS * forward.imag.std() / math.sqrt(len(forward))
    error += _LEAST_EXTINCTION * abs(forward).mean()
    return _amplifying() if -extinction > max(error, _HALF * power) else None


def _too_small(uneven: bool) -> Finding:
    """Name the likelier cause: sensors that stand near make the forward amplitude `uneven`."""
    evidence = "the data are far too small for the far field of the scatterer that they show"
    if not uneven:
        return _uncalibrated(evidence)
    return doubt(
        "near_field",
        f"{evidence}, so they seem to be a near field. Give {flag('receiver_radius')} and "
        f"{flag('source_radius')}.",
    )


def _near_field(
    scan: np.ndarray,
    k: complex,
    rig: Acquisition,
    balance: Balance,
    noise: float | None,
    slack: float,
) -> Finding | None:
    imbalance, excess, gain = balance.imbalance(), balance.excess(), _wrong_gain(balance, slack)
    impossible = balance.strength() > _IMPOSSIBLE
    if imbalance < slack and not impossible:
        return None
    amplifies = excess > slack and (balance.excess(born=True) > slack or impossible)

    def is_lossless(rival: Balance) -> bool:
        return rival.imbalance() < min(slack - _MARGIN, _FAR_LESS * imbalance)

    def mends(rival: Balance | None) -> bool:
        if rival is None:
            return False
        passive = rival.excess() < _LESS * min(excess, _AMPLIFYING * slack)
        return is_lossless(rival) or (amplifies and not gain and passive)

    if is_lossless(balance.negated()):
        return doubt(
            "negated",
            "the data conserve energy only with the opposite sign, as if the source were -(i/4) "
            f"H₀. Switch {flag('negate', True)}.",
            negate=True,
        )
    if mends(flipped := energy_balance(scan.conj(), k, rig, noise)):
        return _amplifying()
    if flipped is not None and is_lossless(flipped.negated()):
        return _amplifying(negated=True)
    if amplifies and (mismatch(scan, k, mirrored(rig)) or 0) <= slack:  # noqa: SIM102
        if mends(energy_balance(scan, k, mirrored(rig), noise)):
            return clockwise()
    if not (amplifies or gain):
        return None
    size = f"about {abs(gain):.2g} times" if gain else "not"
    return _uncalibrated(
        f"the data do not conserve energy: their amplitude is {size} that of a unit line source"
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
