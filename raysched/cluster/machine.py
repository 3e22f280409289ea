"""What this process may really use. Ray's own count ignores affinity, and so Slurm."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")
_UNKNOWN = 1 << 50  # bytes


def usable_cpus(cgroup: Path = _CGROUP) -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min([allowed or 1, *_quotas(cgroup)])))


def usable_memory(cgroup: Path = _CGROUP) -> int:
    """The memory that this process may use, in bytes."""
    limits = [_UNKNOWN]
    with suppress(AttributeError, ValueError):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _groups(cgroup, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return min(limits)


def peak_memory() -> int:
    """This process's peak memory, in bytes; 0 where that is not known."""
    if sys.platform == "darwin":  # on Linux, this figure can be the parent's
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's control group and those above it, version 2 or 1."""
    folders = [root, root / controller]
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2 names none
                top, group = root / controller if controllers else root, Path(path.lstrip("/"))
                folders += [top / folder for folder in (group, *group.parents)]
    return folders


def _quotas(root: Path) -> list[float]:
    quotas = []
    for folder in _groups(root, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                if int(quota) > 0:
                    quotas.append(int(quota) / int(period))
    return quotas
