"""Turn a measurement file into an image. With --auto, the best that can be made of it."""

import argparse
from pathlib import Path

from ..io.conventions import Conventions
from ..run import running
from ..run.settings import Settings
from .options import add_fields, filled

_EXAMPLES = """examples:
  torchprolate reconstruct scan.mat --auto --plot scan.png
  torchprolate reconstruct target.s16p --incident empty.s16p --points ports.csv --auto
  torchprolate reconstruct traces.mat --wave-speed 1482 --auto --plot speed.png
  torchprolate reconstruct cell.h5 --turns angles.txt --rytov --output cell.tif
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = (
        "NumPy, MATLAB, Octave, HDF5, netCDF, TIFF, Touchstone, gprMax, text or Institut Fresnel"
    )
    parser.add_argument("file", type=Path, help=formats)
    parser.usage, parser.description = "%(prog)s FILE [options]", _EXAMPLES
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add_fields(parser, Settings)
    add_fields(parser, Conventions)


def run(options: argparse.Namespace) -> None:
    settings, conventions = filled(Settings, options), filled(Conventions, options)
    print(*running.run(options.file, settings, conventions, keep=False).steps, sep="\n")
    written = " and ".join(filter(None, (options.output, options.plot)))
    print(f"wrote {written}" if written else "nothing was written: give --output or --plot")
