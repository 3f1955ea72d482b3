"""Another git revision of this package, imported beside the current one."""

import atexit
import importlib.util
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

RELEASED = "d5e4ce5"


def package_at(revision: str) -> Any:
    """Return what ``import torchprolate`` gave at that revision."""
    folder, root = Path(tempfile.mkdtemp()), Path(__file__).resolve().parent.parent
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "-C", str(root), "archive", revision])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    spec = importlib.util.spec_from_file_location("earlier", folder / "torchprolate/__init__.py")
    assert spec is not None and spec.loader is not None
    sys.modules["earlier"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)
    return package
