"""The earlier modules of classes that users may have pickled, so that those files still open."""

import sys

from . import run
from .measurement import record
from .run import refinement, result

_MOVED = {
    "io.measurement": record,
    "pipeline": run,
    "pipeline.refinement": refinement,
    "pipeline.result": result,
}
sys.modules.update({f"{__package__}.{name}": module for name, module in _MOVED.items()})
