"""How much memory a job may still take, and the refusal of a job that needs more."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import torch

from .findings import flag

_PROCESS, _MACHINE, _GROUPS = Path("/proc/self"), Path("/proc/meminfo"), Path("/sys/fs/cgroup")
# Asking the system takes as long as a small job does, and any machine has this much to spare.
_ALWAYS_FREE = 2**27


def available_bytes(device: torch.device) -> float:
    """Return what is free on a device, within any limit on this process; infinity if unknown."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    if sys.platform == "win32":
        return _free_on_windows()
    import resource

    amounts = [_listed_bytes(_MACHINE, "MemAvailable") or math.inf, *_room_in_groups()]
    amounts.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            amounts.append(limit - _listed_bytes(_PROCESS / "status", used))
    return max(0, min(amounts))


def fits(needed: float, device: torch.device | str | None) -> bool:
    """Tell whether so many bytes are free on a device, which by default is the CPU."""
    return needed <= _ALWAYS_FREE or needed <= _free_on(device)


def check_room(job: str, needed: float, device: torch.device | str | None, remedy: str) -> None:
    """Refuse a job that needs more bytes than are free. `remedy` says what would make it fit."""
    if not fits(needed, device):
        raise ValueError(
            f"{job} needs about {needed / 2**30:.3g} GiB of memory, but "
            f"{_free_on(device) / 2**30:.3g} GiB are free. {remedy}."
        )


def check_room_for_disk(
    job: str, needed: float, device: torch.device | str | None, radius: float
) -> None:
    """Do the same for a job whose memory grows as (kR)² or faster, and name a radius that fits."""
    if not fits(needed, device):
        fitting = float(f"{0.95 * radius * math.sqrt(_free_on(device) / needed):.2g}")
        remedy = f"Give {flag('radius', fitting)} if the scatterer fits, or take a lower frequency"
        check_room(job, needed, device, remedy)


def _free_on(device: torch.device | str | None) -> float:
    return available_bytes(torch.device(device or "cpu"))


def _room_in_groups() -> Iterator[int]:
    """Yield what each control group above this process has left, as a batch system sets them."""
    own = _listed_bytes(_PROCESS / "status", "VmRSS")
    for line in _text(_PROCESS / "cgroup").splitlines() or ["0::/", "0:memory:/"]:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2 of control groups has one tree for all controllers
            root, limit_file, held = _GROUPS, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit_file, held = _GROUPS / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        for group in (path := PurePosixPath(name), *path.parents):
            folder = root / group.relative_to("/")
            if (limit := _text(folder / limit_file).strip()).isdigit():
                # The group's cache of files is not counted, since the system frees it on demand.
                found = re.search(rf"^{held} (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
                yield int(limit) - (int(found[1]) if found else own)


class _WindowsMemory(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = [
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 5),
    ]


def _free_on_windows() -> float:
    status = _WindowsMemory(length=ctypes.sizeof(_WindowsMemory))
    kernel = ctypes.windll.kernel32  # type: ignore[attr-defined, unused-ignore]
    return status.free_physical if kernel.GlobalMemoryStatusEx(ctypes.pointer(status)) else math.inf


def _text(path: Path) -> str:
    """Return what Linux says in a file, or nothing elsewhere."""
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""


def _listed_bytes(path: Path, key: str) -> int:
    """Return in bytes what Linux lists in kilobytes, or 0 elsewhere."""
    found = re.search(rf"^{key}:\s*(\d+)", _text(path), re.MULTILINE)
    return 1024 * int(found[1]) if found else 0
