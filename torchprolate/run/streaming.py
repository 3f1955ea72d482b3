"""Inverting a stack batch by batch, while another thread reads and writes."""

import contextvars
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ..io.stacks import ResultWriter
from .outcome import Outcome
from .pace import Pace
from .reconstructor import Reconstructor


def written_batches(
    reconstructor: Reconstructor, writer: ResultWriter, is_slow: bool
) -> Generator[tuple[int, Outcome], None, None]:
    """Invert and write the scans that are not finished, and yield each batch with its first scan.

    A fast method on a device takes less time than its files do. So the batch before is written, and
    the next one read, while it works. Close the iterator before the writer.
    """
    scans, count = reconstructor.scans, len(reconstructor)
    pace = Pace(scans.batch, is_slow and writer.is_resumable)

    def write(start: int, outcome: Outcome) -> None:
        writer.write(start, **outcome.arrays)
        writer.finish(start + len(outcome.arrays["valid"]))

    with ThreadPoolExecutor(1) as files:  # one thread, since h5py takes one call at a time

        def beside(function: Callable[..., None], *arguments: Any) -> Future[None]:
            return files.submit(contextvars.copy_context().run, function, *arguments)

        reading = writing = beside(lambda: None)
        for start, stop in pace.batches(writer.finished, count):
            reading.result()
            if not is_slow:
                scans.read_ahead(start, stop)  # which is done already, but for the first batch
                reading = beside(scans.read_ahead, stop, min(stop + scans.batch, count))
            outcome = reconstructor(start, stop)
            writing.result()
            writing = beside(write, start, outcome)
            yield start, outcome
        writing.result()
