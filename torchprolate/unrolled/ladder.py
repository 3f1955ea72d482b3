"""The wavenumbers of a sweep that the unrolled model takes: its *rungs*."""

import math
from collections.abc import Sequence

# An image that fits one wavenumber is a safe start for about twice that wavenumber.
_LARGEST_RATIO = 2.2
WIDEST_CLIMB = 2.5  # in training; a sweep with few wavenumbers may force a wider one
# Below this kR a far field has only a few harmonics, so a lower rung would add time and no image.
_LEAST_USEFUL_KR = 3.0


def choose_rungs(sizes: Sequence[float]) -> list[int]:
    """Return the places of the rungs among these values of kR, from the lowest to the highest.

    The rungs lie as evenly as they can on a logarithmic scale, and end at the largest kR.
    """
    ascending = sorted(range(len(sizes)), key=sizes.__getitem__)
    too_low = [place for place in ascending if sizes[place] <= _LEAST_USEFUL_KR]
    usable = ascending[max(0, len(too_low) - 1) :]
    lowest, highest = (math.log(sizes[place]) for place in (usable[0], usable[-1]))
    climbs = math.ceil((highest - lowest) / math.log(_LARGEST_RATIO))
    wanted = [lowest + (highest - lowest) * climb / climbs for climb in range(climbs)]
    nearest = [
        min(usable, key=lambda place: abs(math.log(sizes[place]) - level)) for level in wanted
    ]
    return list(dict.fromkeys([*nearest, usable[-1]]))
