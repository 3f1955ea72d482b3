"""Reproduce the paper's figures, as NAME.png and NAME.json."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="experiments; by default all")
    parser.add_argument(
        "--output", type=Path, default=Path("paper"), metavar="DIR", help="default: paper"
    )
    parser.add_argument("--list", action="store_true", help="list the experiments")


def run(options: argparse.Namespace) -> None:
    from ..paper import EXPERIMENTS, run_experiments

    if options.list:
        for name, experiment in EXPERIMENTS.items():
            print(f"{name:22}{(experiment.__doc__ or '').splitlines()[0]}")
    else:
        run_experiments(options.names or list(EXPERIMENTS), options.output)
        print(f"wrote {options.output}")
