"""The flags of `torchprolate simulate`."""

import argparse
import math
from collections.abc import Iterable

from ...equations import equation_names
from ...findings import flag
from ...options.table import number
from ...scattering.gallery import PHANTOMS
from ...scattering.noise import NOISE_KINDS

USUAL_DIRECTIONS = 100


def numbers(text: str) -> list[complex]:
    return [number(word) for word in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scene",
        help=f"{', '.join(PHANTOMS)}; a file with one contrast or a stack of them, over [-R, R]²; "
        "random, for a stack of random scenes; or cell, for holograms",
    )
    add("--output", required=True, metavar="OUT.npz", help="a .npz, .mat or .h5 file")
    add("--like", metavar="SCAN", help="a measurement whose sensors and wavenumbers to take")
    add(
        "--count",
        type=int,
        help="of a stack's scenes; default: all of a file's, or 100 random ones",
    )
    add(
        "--wavenumber",
        type=numbers,
        help="such as 8, a sweep 4,8,12 or a lossy 8+1j; default: the image file's, or 16",
    )
    add("--frequency", type=numbers, metavar="HZ", help="instead of the wavenumber")
    add("--wave-speed", type=number, help="goes with the frequency; default: light, in m/s")
    add(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="write the time traces of a pulse with this band in Hz, instead of fields",
    )
    add("--radius", type=float, help="R, of the imaging disk; default: 1")
    add("--contrast", type=complex, help="multiplies the scene; default: 0.1 for a phantom, else 1")
    add("--variable", metavar="NAME", help="the image's name in the file")
    add(
        "--directions",
        type=int,
        nargs="+",
        default=[USUAL_DIRECTIONS],
        metavar="N",
        help="one count, or observation and incidence (the cell: turns, pixels); default: 100",
    )
    add("--receiver-radius", type=float, default=math.inf, help="default: the far field")
    add("--source-radius", type=float, default=math.inf, help="default: plane waves")
    add("--points", metavar="FILE", help="x and y of sensors that are both source and receiver")
    add("--equation", choices=equation_names(), help="default: that of --like, or scalar")
    add("--density", help="for sound: the scatterer's, over the background's, or an image file")
    add("--frames", action="store_true", help="for the cell: write an off-axis camera's frames")
    add("--born", action="store_true", help="use the Born approximation")
    add("--resolution", type=float, default=1.0, help="of the full solver; default: 1")
    add("--noise", type=float, default=0.0, help="the relative level; 0.2 is 20%%")
    add("--noise-kind", choices=NOISE_KINDS, default="uniform", help="default: the paper's uniform")
    add("--seed", type=int, default=0, help="of the noise, and of random scenes")
    add("--device", default="cpu", help="for a stack, such as cuda; default: cpu")
    add("--batch-size", type=int, help="how many scenes of a stack to simulate at once")


def given_flags(options: argparse.Namespace) -> list[str]:
    """Return the names of the flags that differ from their defaults."""
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    defaults = vars(parser.parse_args(["--output", options.output, "--", options.scene]))
    return [name for name, value in defaults.items() if getattr(options, name) != value]


def refuse_given(options: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    """Refuse any of these flags, which would otherwise be ignored."""
    for name in sorted(set(names) & set(given_flags(options))):
        raise ValueError(f"{flag(name)} {reason}. Leave it out.")
