"""What a container or a batch system grants this process."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_PROCESS = Path("/proc/self")
# Of SLURM, PBS, Torque, Grid Engine and LSF, which need not enforce what they grant.
_GRANTED_CORES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_QUOTA_FILES = {"cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us"), "cgroup2": ("cpu.max",)}


def available_threads() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    counts += [int(value) for name in _GRANTED_CORES if (value := os.environ.get(name, "")).isdecimal()]
    for folder, kind in own_cgroups("cpu"):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # no such file, or the quota "max"
            quota, period = map(int, " ".join((folder / name).read_text() for name in _QUOTA_FILES[kind]).split())
            counts.append(math.ceil(quota / period))
    return min(count for count in counts if count > 0)


def own_cgroups(controller: str) -> Iterator[tuple[Path, str]]:
    """This process's group and those above it. SLURM sets the limit on the job, some levels above each task."""
    try:
        memberships, mounts = ((_OWN_PROCESS / name).read_text(errors="replace") for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    paths = {
        "cgroup" if controllers else "cgroup2": PurePosixPath(path)
        for controllers, path in re.findall(r"^\d+:([^:]*):(.*)$", memberships, re.MULTILINE)
        if not controllers or controller in controllers.split(",")
    }
    for root, mount_point, kind in re.findall(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", mounts, re.MULTILINE):
        # A container mounts only its own part of the tree, which starts at `root`.
        if kind in paths and paths[kind].is_relative_to(root):
            inside = paths[kind].relative_to(root)
            yield from ((Path(mount_point, level), kind) for level in (inside, *inside.parents))
