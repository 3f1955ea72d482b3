"""Check a device against the CPU's results, and print its throughput."""

import argparse

import torch

from ..devices import compare_device
from ..run.settings import check_device


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", help="such as cuda or mps; default: the accelerator, if there is one")
    add("--batch-size", type=int, default=64, metavar="N", help="scans at a time; default: 64")


def run(options: argparse.Namespace) -> None:
    found = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
    device = check_device(options.device or found or "cpu")
    print(f"torch {torch.__version__}, {device}, {torch.get_num_threads()} CPU thread(s), kR = 16")
    print(f"{'':20}{'batch':>6}{'scans/s':>11}{'on the CPU':>12}{'difference':>12}")
    wrong = []
    for row in compare_device(device, options.batch_size):
        wrong += [] if row.agrees else [row.name]
        print(
            f"{row.name:20}{row.batch:6}{row.rate:11.1f}{row.cpu_rate:12.1f}{row.difference:12.1e}"
            f"  {'ok' if row.agrees else 'WRONG'}",
            flush=True,
        )
    if wrong:
        raise RuntimeError(
            f"{device} disagrees with the CPU on: {', '.join(wrong)}. Use --device cpu."
        )
