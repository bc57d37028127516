"""What loads when, in which Python, and what is said of a package that is missing or broken."""

import os
import subprocess
import sys
import venv

import pytest

import ik_node
from support.robots import DEMO, PROJECT

HEAVY = {"chardet", "coal", "llvmlite", "numba", "ruckig", "transforms3d"}
FK = ["fk", DEMO.path, "--joints", *"000000"]


def run(*command, path=None, cwd=None):
    variables = {"PYTHONPATH": str(path)} if path else {}
    return subprocess.run(
        command, env=os.environ | variables, cwd=cwd, capture_output=True, text=True, timeout=120
    )


def modules_after(code):
    outcome = run(sys.executable, "-c", f"{code}\nimport sys; print(); print(*sys.modules)")
    assert outcome.returncode == 0, outcome.stderr
    return set(outcome.stdout.splitlines()[-1].split())


def test_the_interfaces_load_nothing_but_ros():
    assert not HEAVY & modules_after("import ik_node.srv, ik_node.msg, ik_node.action")


@pytest.mark.parametrize("file", sorted(PROJECT.glob("launch/*.py")), ids=lambda file: file.name)
def test_a_launch_file_loads_nothing_but_ros(file):
    ours = [line for line in file.read_text().splitlines() if line.startswith("from ik_node")]
    assert ours and not HEAVY & modules_after("\n".join(ours))


def test_the_offline_commands_load_only_what_the_library_installs():
    lines = [["check", DEMO.path], ["solve", DEMO.path, "--xyz", "0.4", "0.2", "0.3"], FK]
    calls = [f"assert main({list(map(str, line))}) == 0" for line in lines]
    loaded = modules_after("\n".join(["from ik_node.cli.main import main", *calls]))
    assert "numba" in loaded and "matplotlib" not in loaded
    assert not [n for n in loaded if n.startswith(("ruckig", "rclpy", "rosidl", "ament_index"))]


def test_the_list_of_commands_loads_nothing_heavy():
    assert not HEAVY & modules_after("from ik_node.cli.main import main; main([])")


def test_reach_needs_no_ros_for_its_obstacles(tmp_path):
    files = ["--table", tmp_path / "a.csv", "--picture", tmp_path / "a.svg"]
    line = ["reach", DEMO.path, "--params-file", "demo.yaml", "--step", "0.5", *files]
    call = f"assert main({list(map(str, line))}) == 0"
    loaded = modules_after(f"from ik_node.cli.main import main\n{call}")
    assert "ik_node.collision" in loaded
    assert not [n for n in loaded if n.startswith(("ruckig", "rclpy", "rosidl", "std_msgs"))]


def test_names_that_have_not_loaded_yet_are_listed_and_come_with_a_star():
    code = """
import ik_node, pickle
assert set(ik_node.__all__) <= set(dir(ik_node))
from ik_node import *
for name in ik_node.__all__:
    assert pickle.loads(pickle.dumps(globals()[name])) is getattr(ik_node, name)
"""
    assert "numba" in modules_after(code)
    with pytest.raises(AttributeError, match="no attribute 'Solvr'"):
        _ = ik_node.Solvr


# How Ubuntu's versions fail. test/install.sh meets the versions themselves.
TRAPS = [
    ("coverage", "types = None", "numba fails to load", "has no attribute 'Tracer'"),
    ("transforms3d", "import numpy; numpy.float", "transforms3d fails to load", "'float'"),
]


@pytest.mark.parametrize(("package", "source", "problem", "cause"), TRAPS)
def test_a_broken_package_is_named(tmp_path, package, source, problem, cause):
    (tmp_path / f"{package}.py").write_text(source)
    command = run(sys.executable, PROJECT / "scripts/ik", *FK, path=tmp_path)
    (line,) = command.stderr.splitlines()
    assert command.returncode == 2 and problem in line and cause in line
    library = run(sys.executable, "-c", "from ik_node import Solver", path=tmp_path)
    assert library.stderr.splitlines()[-1].endswith(line.removeprefix("ik: "))


class Workspace:
    """Our package as colcon installs it, and a Python that has nothing else."""

    def __init__(self, folder):
        self.package = folder / "site/ik_node"
        self.python = folder / "bare/bin/python3"
        self.package.mkdir(parents=True)
        for source in [*PROJECT.glob("ik_node/[!_]*"), PROJECT / "ik_node/__init__.py"]:
            (self.package / source.name).symlink_to(source)
        (self.package / "requirements.txt").touch()
        venv.create(folder / "bare", symlinks=True)

    def fk(self, recorded):
        if recorded:
            (self.package / "python.txt").write_text(str(recorded))
        return run(self.python, PROJECT / "scripts/ik", *FK, path=self.package.parent)


def test_a_program_moves_to_the_python_that_the_build_recorded(tmp_path, ik):
    outcome = Workspace(tmp_path).fk(sys.executable)
    assert (outcome.returncode, outcome.stdout) == (0, ik(*FK).out), outcome.stderr


@pytest.mark.parametrize("recorded", [None, "deleted/bin/python3", "bare/bin/../bin/python3"])
def test_with_no_such_python_it_says_what_to_run(tmp_path, recorded):
    workspace = Workspace(tmp_path)
    outcome = workspace.fk(recorded and tmp_path / recorded)
    (line,) = outcome.stderr.splitlines()
    assert outcome.returncode == 2 and f"is not installed in {workspace.python}" in line
    assert f"pip install -r {workspace.package}/requirements.txt" in line
