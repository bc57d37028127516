import os
import shutil
import subprocess
import sys

import pytest

from support.robots import PROJECT

# The smallest kernel: a quarter turn about z, and how often it came from the cache.
PROGRAM = """
import ik_node, ik_node.solver.error
print(round(ik_node.rotation_vector([[0, -1, 0], [1, 0, 0], [0, 0, 1]])[2], 6))
print(sum(ik_node.solver.error.load_rotation_vector().stats.cache_hits.values()))
"""
COMPILED, CACHED = ["1.570796", "0"], ["1.570796", "1"]


def start(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.Popen(
        command, env=environment, cwd=PROJECT, stdout=subprocess.PIPE, text=True
    )


def output(process):
    return process.communicate(timeout=120)[0].split()


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    # Of two that start together, one waits for the other's work.
    assert sorted(map(output, [start(cache), start(cache)])) == [COMPILED, CACHED]
    return cache


def zeroed_inside(data):
    """It still unpickles, and only the machine code is wrong."""
    code = data.index(b"\x7fELF") + 64
    return data[:code] + bytes(256) + data[code + 256 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda _: b""), ("nbc", lambda data: data[:100]), ("nbc", zeroed_inside)],
)
def test_a_damaged_kernel_is_compiled_again_and_then_cached(filled, tmp_path, suffix, damage):
    cache = shutil.copytree(filled, tmp_path / "cache")
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert output(start(cache)) == COMPILED
    assert output(start(cache)) == CACHED
