"""The memory and the cores that a process may use: control groups, `ulimit`, and systems that have neither."""

import os
import resource
import sys
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

from cutprecond.core import memory, threads
from support import spec, start, write_spec

GB = 10**9
V1_UNLIMITED = 9223372036854771712
V2 = "/ {}/v2 rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate"
V1_MEMORY = "/ {}/memory rw shared:15 - cgroup cgroup rw,memory"
V1_CPU = "/ {}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
V1_CPUSET = "/ {}/cpuset rw - cgroup cgroup rw,cpuset"

# The lines of /proc/self/cgroup, the mounts, the files, and the memory and cores left of 64 GB and 32.
SYSTEMS = {
    "Slurm, version 2: the job has the limit, and its task none": (
        ["0::/system.slice/slurmstepd.scope/job_7/step_0/user/task_0"],
        [V2],
        {
            "v2/system.slice/slurmstepd.scope/job_7/memory.max": 4 * GB,
            "v2/system.slice/slurmstepd.scope/job_7/step_0/memory.max": 6 * GB,
            "v2/system.slice/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max",
            "v2/system.slice/slurmstepd.scope/job_8/memory.max": GB,
        },
        (4 * GB, 32),
    ),
    "Slurm, version 1": (
        ["5:cpuset:/other", "4:memory:/slurm/uid_1/job_7/step_0", "3:cpu,cpuacct:/slurm/uid_1/job_7", "0::/"],
        [V1_CPUSET, V1_MEMORY, V1_CPU, V2],
        {
            "memory/memory.limit_in_bytes": V1_UNLIMITED,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 3 * GB,
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": V1_UNLIMITED,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu,cpuacct/slurm/uid_1/cpu.cfs_quota_us": 200_000,
            "cpu,cpuacct/slurm/uid_1/cpu.cfs_period_us": 50_000,
            "cpu,cpuacct/slurm/uid_1/job_7/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/slurm/uid_1/job_7/cpu.cfs_period_us": 100_000,
        },
        (3 * GB, 4),
    ),
    "systemd: MemoryHigh, and CPUQuota=250% on the slice": (
        ["0::/user.slice/run:1.scope"],
        [V2],
        {
            "v2/user.slice/cpu.max": "250000 100000",
            "v2/user.slice/run:1.scope/cpu.max": "max 100000",
            "v2/user.slice/run:1.scope/memory.high": 2 * GB,
            "v2/user.slice/run:1.scope/memory.low": GB,
        },
        (2 * GB, 3),
    ),
    "a container with a namespace, and a tenth of a core": (
        ["0::/"],
        [V2],
        {"v2/memory.max": 5 * GB, "v2/cpu.max": "10000 100000"},
        (5 * GB, 1),
    ),
    "a container that mounts only its own group, below a smaller one": (
        ["4:memory:/pods/a b"],
        [r"/pods/a\040b {}/my\040memory ro master:15 - cgroup cgroup rw,memory"],
        {
            "my memory/memory.limit_in_bytes": 8 * GB,
            "my memory/memory.stat": f"cache 5\nhierarchical_memory_limit {7 * GB}\ntotal_rss 1",
        },
        (7 * GB, 32),
    ),
    "limits above the machine's": (
        ["0::/big"],
        [V2],
        {"v2/big/memory.max": 100 * GB, "v2/big/cpu.max": "6400000 100000"},
        (64 * GB, 32),
    ),
    "a group outside the namespace": (["0::/../other"], [V2], {"v2/memory.max": GB}, (64 * GB, 32)),
    "files that make no sense": (
        ["nonsense", "0::/a"],
        ["nonsense", V2],
        {"v2/a/memory.max": "", "v2/a/cpu.max": "100 0", "v2/memory.max": "much"},
        (64 * GB, 32),
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine with 64 GB and 32 cores. It returns the folder that stands for /proc/self, which is empty."""
    monkeypatch.setattr("cutprecond.core.cgroups.PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: list(range(32)), raising=False)
    memory.machine_memory.cache_clear()
    yield tmp_path
    memory.machine_memory.cache_clear()


@pytest.mark.parametrize("system", SYSTEMS)
def test_control_groups_limit_memory_and_cores(machine, system):
    groups, mounts, files, expected = SYSTEMS[system]
    (machine / "cgroup").write_text("".join(f"{line}\n" for line in groups))
    (machine / "mountinfo").write_text("".join(f"36 27 0:32 {line.format(machine)}\n" for line in mounts))
    for name, content in files.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(f"{content}\n")
    assert (memory.machine_memory(), threads.available_cores()) == expected


def test_windows_has_its_memory_and_its_bound_cores(machine, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        for owner, name in ((os, "sysconf"), (os, "sched_getaffinity"), (psutil.Process, "rlimit")):
            windows.delattr(owner, name, raising=False)
        found = memory.installed_memory(), threads.available_cores()
    assert found == (64 * GB, 32)


def test_macos_has_its_memory_and_all_cores(machine, monkeypatch):
    with monkeypatch.context() as macos:
        macos.setattr(sys, "platform", "darwin")
        macos.setattr(os, "cpu_count", lambda: 10)
        for owner, name in ((os, "sched_getaffinity"), (psutil.Process, "cpu_affinity"), (psutil.Process, "rlimit")):
            macos.delattr(owner, name, raising=False)
        found = memory.installed_memory(), threads.available_cores()
    assert found == (64 * GB, 10)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is known to enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_case_beyond_ulimit_is_refused_before_it_starts(cli, limit):
    """Level 9 has 4096² boxes and needs 5 GB, which the machine may well have."""
    name = write_spec(spec(levels=[0, 9]))
    kind = getattr(resource, limit)
    start("run", name, "--threads", 1, preexec_fn=lambda: resource.setrlimit(kind, (2 * GB, 2 * GB))).communicate()
    rows = pd.read_csv("results/study/results.csv")
    assert list(rows.status) == ["converged", "too_large"]
    assert pd.isna(rows.h[1]), "its mesh was made"
    room = float(rows.message[1].partition("the limits are ")[2].split()[0])
    assert 0.5 < room < 2


def test_each_process_has_a_ulimit_of_its_own(machine, monkeypatch):
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (11 * GB, psutil.RLIM_INFINITY))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(vms=GB, data=GB // 2))
    assert [memory.installed_memory(processes) for processes in (1, 4, 8)] == [10 * GB, 40 * GB, 64 * GB]
    assert memory.machine_memory() == 64 * GB
