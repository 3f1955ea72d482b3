"""Turn a measurement file into an image. With --auto, the best that can be made of it."""

import argparse
from pathlib import Path

from ..io.conventions import Conventions
from ..pipeline import running
from ..pipeline.settings import Settings
from .options import add_fields, filled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = "a NumPy, MATLAB, Octave, HDF5, netCDF, Touchstone, text or Institut Fresnel file"
    parser.add_argument("file", type=Path, help=formats)
    add_fields(parser, Settings)
    add_fields(parser.add_argument_group("how to read the file"), Conventions)


def run(options: argparse.Namespace) -> None:
    settings, conventions = filled(Settings, options), filled(Conventions, options)
    print(*running.run(options.file, settings, conventions, keep=False).steps, sep="\n")
    written = " and ".join(filter(None, (options.output, options.plot)))
    print(f"wrote {written}" if written else "nothing was written: give --output or --plot")
