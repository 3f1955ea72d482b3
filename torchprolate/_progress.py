"""Progress bars, which stay out of logs and pipes."""

import sys
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 3  # before work that is usually quick shows its progress


def progress_bar(shown: bool | None = None, **options: Any) -> tqdm:
    """Return a bar. Unless `shown` decides, it appears only on a terminal or in a notebook."""
    if shown is None:
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        shown = is_terminal or type(sys.stderr).__module__.startswith("ipykernel")
    return tqdm(disable=not shown, **options)
