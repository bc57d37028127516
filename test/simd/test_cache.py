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
COMPILED = ["1.570796", "0"]
CACHED = ["1.570796", "1"]

# File permissions do not stop root, so this refuses every write to the cache from inside Python.
READ_ONLY = """
import errno, os, sys

def refuse_writes(event, arguments):
    opens_to_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    changes = event in ("os.mkdir", "os.remove", "os.rename", "os.rmdir", "shutil.rmtree")
    if (opens_to_write or changes) and str(arguments[0]).startswith(os.environ["NUMBA_CACHE_DIR"]):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

sys.addaudithook(refuse_writes)
"""

# The main thread forks while another has begun to compile. The child then runs the program.
FORKED = """
import os, signal, sys, threading
import ik_node.solver.error

compiling = threading.Event()
sys.addaudithook(lambda event, _: event == "fcntl.lockf" and compiling.set())
threading.Thread(target=ik_node.solver.error.load_rotation_vector).start()
compiling.wait()
if os.fork():
    sys.exit(os.wait()[1])
signal.alarm(100)
"""


def start(cache, prelude="", project=PROJECT):
    return subprocess.Popen(
        [sys.executable, "-c", prelude + PROGRAM],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        cwd=project,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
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


def test_a_filled_cache_that_is_moved_and_read_only_is_used_without_a_warning(filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    printed, warned = start(cache, READ_ONLY).communicate(timeout=120)
    assert printed.split() == CACHED
    assert not warned


def test_an_empty_cache_that_is_read_only_gives_a_warning(tmp_path):
    printed, warned = start(tmp_path, READ_ONLY).communicate(timeout=120)
    assert printed.split() == COMPILED
    assert "cannot cache the compiled solver" in warned


def test_only_an_edit_of_what_the_kernel_uses_compiles_it_again(filled, tmp_path):
    cache = shutil.copytree(filled, tmp_path / "cache")
    package = shutil.copytree(PROJECT / "ik_node", tmp_path / "ik_node")
    for file in [*package.glob("model/*.py"), *package.glob("solver/*.py")]:
        file.write_text(file.read_text() + "\nUNUSED = 1\n")
    assert output(start(cache, project=tmp_path)) == CACHED

    algebra = package / "model/algebra.py"
    algebra.write_text(algebra.read_text() + "\nrotation_vector = inlined(lambda R: R.x * 0.0)\n")
    assert output(start(cache, project=tmp_path)) == ["0.0", "0"]


def test_a_child_that_is_forked_while_a_kernel_compiles_can_use_it(tmp_path):
    assert output(start(tmp_path, FORKED))[:1] == ["1.570796"]
