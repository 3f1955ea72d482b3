"""Runs the reconstructions of many scans side by side, so that their heavy steps share a batch.

A scan's reconstruction is written as a generator, in plain sequential code. Wherever it needs a
heavy step it writes ``results = yield from batched(task, items)``. `run_together` collects the
items that different scans give to equal tasks, and calls the task once on all of them.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
Task = Callable[[list[Any]], Sequence[Any]]  # hashable; it gives one result for each item
Work = Generator[tuple[Task, list[Any]], list[Any], Value]


def batched(task: Callable[[list[Item]], Sequence[Value]], items: list[Item]) -> Work[list[Value]]:
    """Return ``task(items)``, once the scheduler has run it."""
    return (yield task, items) if items else []


def run_together(works: Sequence[Work[Value]]) -> list[Value]:
    """Run each work to its end, and return what each returned."""
    waiting: dict[Task, list[tuple[int, list[Any]]]] = defaultdict(list)
    values: dict[int, Value] = {}

    def resume(number: int, results: Any) -> None:
        try:
            task, items = works[number].send(results)
        except StopIteration as end:
            values[number] = end.value
        else:
            waiting[task].append((number, items))

    for number in range(len(works)):
        resume(number, None)
    progress = [0] * len(works)
    while waiting:
        # Those that have come least far go first, so that they catch up with the others.
        task = min(waiting, key=lambda task: min(progress[number] for number, _ in waiting[task]))
        askers = waiting.pop(task)
        results = iter(task([item for _, items in askers for item in items]))
        for number, items in askers:
            progress[number] += 1
            resume(number, [next(results) for _ in items])
    return [values[number] for number in range(len(works))]
