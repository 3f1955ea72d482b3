"""Turn a measurement file into an image. With --auto, the best that can be made of it."""

import argparse
from pathlib import Path

from ..io.conventions import Conventions
from ..run import running
from ..run.result import summary_of
from ..run.settings import Settings
from .options import add_fields, filled

_EXAMPLES = """examples:
  torchprolate reconstruct scan.mat --auto --plot scan.png
  torchprolate reconstruct target.s16p --incident empty.s16p --points ports.csv --auto
  torchprolate reconstruct traces.mat --wave-speed 1482 --auto --plot speed.png
  torchprolate reconstruct cell.h5 --turns angles.txt --rytov --output cell.tif
"""
_MOST_NEEDED = "auto", "model", "radius", "output", "plot", "verbose", "frequency", "incident"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = (
        "NumPy, MATLAB, Octave, HDF5, netCDF, TIFF, Touchstone, gprMax, text or Institut Fresnel"
    )
    parser.add_argument("file", type=Path, help=formats)
    parser.usage, parser.description = "%(prog)s FILE [options]", _EXAMPLES
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    first = parser.add_argument_group("what most people need"), _MOST_NEEDED
    add_fields(parser, Settings, first)
    add_fields(parser, Conventions, first)


def run(options: argparse.Namespace) -> None:
    settings, conventions = filled(Settings, options), filled(Conventions, options)
    print(summary_of(running.run(options.file, settings, conventions, keep=False)))
