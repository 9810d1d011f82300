"""Quotas, in made-up trees of control groups."""

import os

import pytest

from restore import cores

VERSION_2 = {
    "own": "0::/slurm/job/step",
    "slurm/cpu.max": "max 100000",
    "slurm/job/cpu.max": "250000 100000",
    "slurm/job/memory.max": "4096",
    "slurm/job/step/cpu.max": "800000 100000",
    "slurm/job/step/memory.max": "max",
}
VERSION_1 = {
    "own": "5:cpuset:/other\n4:cpu,cpuacct:/job/step\n3:memory:/job/step",
    "cpu/job/cpu.cfs_quota_us": "300000",
    "cpu/job/cpu.cfs_period_us": "100000",
    "cpu/job/step/cpu.cfs_quota_us": "-1",
    "cpu/job/step/cpu.cfs_period_us": "100000",
    "memory/job/memory.limit_in_bytes": "4096",
}
CONTAINER = {"own": "0::/not/mounted/here", "cpu.max": "300000 100000", "memory.high": "4096"}


@pytest.mark.parametrize("tree", [VERSION_2, VERSION_1, CONTAINER])
def test_the_quota_of_a_parent_group_counts(tree, tmp_path, monkeypatch):
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (cores.usable_cores(), cores.memory_quotas()) == (3, [4096])
