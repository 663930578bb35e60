"""A container's CPU quota and memory limit, read from imitations of /proc and /sys."""

import pytest

from lsqsolve._limits import cpu_quota, memory_limit

V1 = "33 32 0:30 {root} {folder} rw,relatime shared:7 - cgroup cgroup rw,cpu,cpuacct"
V2 = "42 32 0:39 {root} {folder} rw,relatime - cgroup2 cgroup2 rw,nsdelegate"
CPUSET = "35 32 0:32 {root} {folder} rw - cgroup cgroup rw,cpuset"
MEMORY = CPUSET.replace("cpuset", "memory")


def v1(allowed, group=""):
    return {f"{group}cpu.cfs_quota_us": str(allowed), f"{group}cpu.cfs_period_us": "100000"}


CASES = {
    "v2 container": (V2, "/", "0::/", {"cpu.max": "200000 100000"}, 2),
    "v2 unlimited": (V2, "/", "0::/", {"cpu.max": "max 100000"}, None),
    "a fraction is rounded up": (V2, "/", "0::/", {"cpu.max": "250000 100000"}, 3),
    "less than one CPU": (V2, "/", "0::/", {"cpu.max": "1000 100000"}, 1),
    "an ancestor's quota": (V2, "/", "0::/a/b", {"a/cpu.max": "3 1", "a/b/cpu.max": "8 1"}, 3),
    "another group's quota": (V2, "/", "0::/a", {"b/cpu.max": "1 1"}, None),
    "v1 on the host": (V1, "/", "5:cpuset:/\n4:cpu,cpuacct:/a:b", v1(400000, "a:b/"), 4),
    "v1 container": (V1, "/docker/x", "4:cpu,cpuacct:/docker/x", v1(200000), 2),
    "v1 inside a container": (V1, "/x", "4:cpu,cpuacct:/x/y", v1(-1) | v1(100000, "y/"), 1),
    "v1 unlimited": (V1, "/", "4:cpu,cpuacct:/", v1(-1), None),
    "another controller": (CPUSET, "/", "3:cpuset:/", v1(100000), None),
    "nonsense": (V2, "/", "nonsense", {"cpu.max": "1 0"}, None),
}


def imitation(mount, root, groups, files, tmp_path):
    folder = tmp_path / "sys"
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    mounts = ["23 1 254:0 / / rw - ext4 /dev/vda rw", mount.format(root=root, folder=folder)]
    (tmp_path / "mountinfo").write_text("\n".join(mounts) + "\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    return str(tmp_path)


@pytest.mark.parametrize(("mount", "root", "groups", "files", "cpus"), CASES.values(), ids=CASES)
def test_quota(mount, root, groups, files, cpus, tmp_path):
    assert cpu_quota(imitation(mount, root, groups, files, tmp_path)) == cpus


@pytest.mark.parametrize(
    ("mount", "groups", "files", "limit"),
    [
        (V2, "0::/a/b", {"a/memory.max": "4096", "a/b/memory.max": "max"}, 4096),
        (V2, "0::/", {"memory.max": "max"}, None),
        (MEMORY, "6:memory:/a\n4:cpu:/b", {"a/memory.limit_in_bytes": "8192"}, 8192),
    ],
)
def test_memory_limit(mount, groups, files, limit, tmp_path):
    assert memory_limit(imitation(mount, "/", groups, files, tmp_path)) == limit


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cpu_quota(str(tmp_path)) is None
