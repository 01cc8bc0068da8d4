import subprocess
import sys

import pytest

import lyapmap as lm
from lyapmap import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these limits")
MB = 10**6
V1 = ("4:cpu,memory:{}\n0::/\n", "cgroup", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_", 2**63 - 4096)
V2 = ("0::{}\n", "cgroup2", "memory.max", "memory.current", "", "max")


@pytest.mark.parametrize(("membership", "kind", "limit", "usage", "prefix", "unlimited"), [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize(
    ("own_group", "mounted", "limits"),
    [
        ("/slurm/job_7/step_0/task_0", "/", {"slurm/job_7": 90, "slurm/job_7/step_0/task_0": None, "other": 1}),
        ("/slurm/job_7", "/", {"slurm": 95, "slurm/job_7": 90}),
        ("/docker/abc", "/docker/abc", {"": 90}),
        ("/", "/", {"": 90}),
    ],
    ids=["slurm", "two limits", "container", "namespace"],
)
def test_the_tightest_cgroup_counts_and_its_file_cache_is_free(
    tmp_path, monkeypatch, membership, kind, limit, usage, prefix, unlimited, own_group, mounted, limits
):
    (tmp_path / "cgroup").write_text(membership.format(own_group))
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {mounted} {tmp_path}/fs rw,relatime shared:9 - {kind} none rw\n")
    for group, size in limits.items():
        folder = tmp_path / "fs" / group
        folder.mkdir(parents=True, exist_ok=True)
        (folder / limit).write_text(f"{size * MB if size else unlimited}\n")
        (folder / usage).write_text(f"{70 * MB}\n")
        (folder / "memory.stat").write_text(f"anon 1\n{prefix}active_file {10 * MB}\n{prefix}inactive_file {20 * MB}\n")
    monkeypatch.setattr("lyapmap.limits._OWN_PROCESS", tmp_path)
    memory.check_fits_in_memory(40 * MB, "this", "")
    with pytest.raises(lm.InputError, match=r"cgroup\), this needs 60 MB, but 50 MB of memory is free"):
        memory.check_fits_in_memory(60 * MB, "this", "")


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_the_limits_of_the_process(flag):
    code = "from lyapmap.memory import check_fits_in_memory as c; c(10**7, 'little', ''); c(3 * 10**8, 'much', '')"
    command = ["bash", "-c", f'ulimit {flag} 300000; exec "$0" -c "$1"', sys.executable, code]
    assert f"(ulimit {flag}), much needs 0.3 GB" in subprocess.run(command, capture_output=True, text=True).stderr
