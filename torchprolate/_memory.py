"""How much memory a job may still take."""

import math
import re
import sys
from contextlib import suppress
from pathlib import Path

import torch

_GROUP_LIMITS = "memory.max", "memory/memory.limit_in_bytes"  # of a container or a batch system


def available_bytes(device: torch.device) -> float:
    """Return what is free on a device, within any limit on this process; infinity if unknown."""
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    amounts = [_listed_bytes("/proc/meminfo", "MemAvailable") or math.inf]
    for name in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            amounts.append(limit - _listed_bytes("/proc/self/status", "VmRSS"))
    if sys.platform != "win32":
        import os
        import resource

        amounts.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                amounts.append(limit - _listed_bytes("/proc/self/status", used))
    return max(0, min(amounts))


def _listed_bytes(path: str, key: str) -> int:
    """Return in bytes what Linux lists in kilobytes, or 0 elsewhere."""
    with suppress(OSError):
        if found := re.search(rf"^{key}:\s*(\d+)", Path(path).read_text(), re.MULTILINE):
            return 1024 * int(found[1])
    return 0
