"""Progress bars, which stay out of logs and pipes."""

import sys
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 3  # before work that is usually quick shows its progress


def is_watched() -> bool:
    """Tell whether messages go to a terminal or a notebook."""
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    return is_terminal or type(sys.stderr).__module__.startswith("ipykernel")


def progress_bar(shown: bool | None = None, **options: Any) -> tqdm:
    """Return a bar. Unless `shown` decides, it appears only if it `is_watched`."""
    return tqdm(disable=not (is_watched() if shown is None else shown), **options)
