"""The hidden folder beside an output, in which `predict_stack` keeps a file for each batch."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..io.hdf5_output import read_dataset
from ..io.stacks import writing_results
from ..io.writers import save_arrays


def folder_prefix(output: Path) -> str:
    """Return how the names of the folders with an output's batches begin."""
    return f".{output.name[-200:]}.shards-"


def write_batch(folder: Path, start: int, stop: int, arrays: dict[str, Any]) -> None:
    """Keep the results of those scans."""
    save_arrays(folder / f"{start}-{stop}.h5", arrays)


def finished_batches(folder: Path) -> dict[Path, range]:
    """Return the files of the batches that are finished, each with its scans."""
    return {path: range(*map(int, path.stem.split("-"))) for path in folder.glob("[0-9]*.h5")}


def missing_scans(folder: Path, count: int) -> np.ndarray:
    """Return the numbers of the scans that no batch holds."""
    done = np.zeros(count, dtype=bool)
    for scans in finished_batches(folder).values():
        done[scans.start : scans.stop] = True
    return np.flatnonzero(~done)


def first_valid_scan(folder: Path) -> tuple[int, dict[str, Any]] | None:
    """Return the number and the arrays of the first scan that has an image, if any has."""
    for path, scans in sorted(finished_batches(folder).items(), key=lambda item: item[1].start):
        with h5py.File(path, "r") as file:
            for place in np.flatnonzero(file["valid"][()]).tolist():
                return scans[place], {key: read_dataset(rows)[place] for key, rows in file.items()}
    return None


def merge_batches(
    folder: Path, output: Path, header: dict[str, Any], shape: tuple[int, ...]
) -> None:
    """Write the result of the whole stack."""
    if missing := len(missing_scans(folder, math.prod(shape))):
        raise RuntimeError(
            f"{missing} of {math.prod(shape)} scans did not reach {folder}. Put the output on a "
            "file system that all machines share."
        )
    with writing_results(output, header, shape) as writer:
        for path, scans in finished_batches(folder).items():
            with h5py.File(path, "r") as file:
                writer.write(
                    scans.start, **{key: read_dataset(array) for key, array in file.items()}
                )
