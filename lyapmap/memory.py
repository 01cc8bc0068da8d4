"""Refuse, before any work, a result that would not fit in memory."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lyapmap.errors import InputError
from lyapmap.limits import own_cgroups

_USABLE_SHARE = 0.9  # the work itself needs memory too


class _CgroupFiles(NamedTuple):
    limit: str
    usage: str
    cache: tuple[str, ...]  # keys of memory.stat. The usage includes these, but the kernel frees them on demand.


_CGROUP_FILES = {
    "cgroup": _CgroupFiles(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _CgroupFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def check_fits_in_memory(size: int, what: str, advice: str) -> None:
    free, whose = min(_free_under_each_limit())
    if size > _USABLE_SHARE * free:
        raise InputError(f"{whose}{what} needs {_in_units(size)}, but {_in_units(free)} of memory is free. {advice}")


def _in_units(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{max(size, 0) / 1e6:.0f} MB"


def _free_under_each_limit() -> Iterator[tuple[int, str]]:
    import psutil

    yield psutil.virtual_memory().available, ""
    if sys.platform != "linux":  # the other systems lack these limits, or do not enforce them
        return
    process = psutil.Process()
    used = process.memory_info()
    for kind, taken, flag in ((psutil.RLIMIT_AS, used.vms, "-v"), (psutil.RLIMIT_DATA, used.data, "-d")):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - taken, f"under this process's limit (ulimit {flag}), "
    for folder, kind in own_cgroups("memory"):
        with contextlib.suppress(OSError, ValueError):  # a group may have no such file, or the limit "max"
            yield (
                _free_in_cgroup(folder, _CGROUP_FILES[kind]),
                "under the limit of this job or container (its cgroup), ",
            )


def _free_in_cgroup(folder: Path, files: _CgroupFiles) -> int:
    limit, usage = (int((folder / name).read_text()) for name in (files.limit, files.usage))
    statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return limit - usage + sum(int(statistics.get(key, 0)) for key in files.cache)
