"""Results as TIFF with the size of their voxels, so that Fiji and napari show them to scale."""

from pathlib import Path
from typing import Any

import numpy as np

SUFFIXES = (".tif", ".tiff")
_METRES = 1e-4  # pixels smaller than this are taken to be in metres, and written in micrometres


def library() -> Any:
    try:
        import tifffile
    except ImportError:
        raise ValueError(
            "TIFF files need tifffile, the extra `volumes`. Install it with `pip install tifffile`."
        ) from None
    return tifffile


def write_tiff(path: Path, arrays: dict[str, Any]) -> None:
    """Write the real part of the refractive index if it is known, else of the image or outline."""
    name = next(key for key in ("refractive_index", "image", "indicator") if key in arrays)
    axes, step = "ZYX" if "z" in arrays else "YX", float(np.diff(arrays["x"]).mean())
    values = np.real(arrays[name]).astype(np.float32)
    if values.ndim > len(axes):
        values, axes = values.reshape(-1, *values.shape[-len(axes) :]), f"T{axes}"
    step, unit = (1e6 * step, "um") if step < _METRES else (step, "unit")
    doubts = "\n".join(filter(None, np.ravel(arrays.get("doubts", "")).tolist()))
    metadata = {"axes": axes, "spacing": step, "unit": unit, "Info": f"{name}\n{doubts}".strip()}
    library().imwrite(path, values, imagej=True, resolution=(1 / step, 1 / step), metadata=metadata)
