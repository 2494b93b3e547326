"""How much more memory this process may take, by each of the limits that can be read."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path("/")
# For version 2 and version 1: the limit, the use, and the part of that use which is only a cache.
_CGROUP_2 = "memory.max", "memory.current", ("active_file", "inactive_file")
_CGROUP_1 = (
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)


class MemoryLimit(NamedTuple):
    free: float  # bytes
    where: str  # completes "so much is free ..."
    counts_reserved: bool = False  # whether memory counts even if it is never written to


def figures_in(path: Path) -> dict[str, int]:
    """The lines of a file such as /proc/meminfo, in bytes; none if it cannot be read."""
    try:
        text = path.read_text(errors="replace")
    except OSError:
        return {}
    lines = re.findall(r"^(\w+):?\s+(\d+)( kB)?$", text, re.MULTILINE)
    return {name: int(size) * (1024 if unit else 1) for name, size, unit in lines}


def _machine() -> Iterator[MemoryLimit]:
    figures = figures_in(ROOT / "proc/meminfo")
    if "MemAvailable" in figures:
        yield MemoryLimit(figures["MemAvailable"] + figures.get("SwapFree", 0), "on this machine")
    elif sys.platform != "win32":
        with suppress(ValueError, OSError):
            yield MemoryLimit(
                os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "on this machine"
            )


def control_groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and version of the process's own cgroup, and of each one above it.

    Containers and batch systems may set a limit on any of them.
    """
    try:
        lines = (ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        path = Path(group.lstrip("/"))
        version = 1 if controllers else 2
        # In version 1, a controller that shares a folder also has a link of its own name.
        mounts = dict.fromkeys([controllers, controller]) if version == 1 else [""]
        for level in (path, *path.parents):
            for mount in mounts:
                yield ROOT / "sys/fs/cgroup" / mount / level, version


def _group_limits() -> Iterator[MemoryLimit]:
    for folder, version in control_groups("memory"):
        limit, use, caches = _CGROUP_1 if version == 1 else _CGROUP_2
        # A group with no limit has no such file, or has "max" in it.
        with suppress(OSError, ValueError):
            free = int((folder / limit).read_text()) - int((folder / use).read_text())
            figures = figures_in(folder / "memory.stat")
            free += sum(figures.get(name, 0) for name in caches)
            yield MemoryLimit(max(free, 0), "under this process's cgroup limit")


def _process_limits() -> Iterator[MemoryLimit]:
    if sys.platform != "linux":
        return
    import resource

    figures = figures_in(ROOT / "proc/self/status")
    for kind, used, flag in (
        (resource.RLIMIT_AS, "VmSize", "-v"),
        (resource.RLIMIT_DATA, "VmData", "-d"),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free = max(limit - figures.get(used, 0), 0)
            yield MemoryLimit(free, f"under `ulimit {flag}`", counts_reserved=True)


def limits() -> list[MemoryLimit]:
    return [*_machine(), *_group_limits(), *_process_limits()]
