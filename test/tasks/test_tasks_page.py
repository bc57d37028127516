import runpy

import numpy as np
import pytest

from support.manual import blocks
from support.robots import PROJECT


@pytest.fixture(autouse=True)
def _no_hurry(monkeypatch):
    """For a busy machine."""
    monkeypatch.setattr("ik_node.tasks.solver.DEFAULT_TIMEOUT", 10.0)
    monkeypatch.setattr("ik_node.tasks.solver.PYTHON_TIMEOUT", 10.0)


def run_example(name):
    return runpy.run_path(str(PROJECT / f"examples/{name}.py"))


def test_the_examples_run_as_typed(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    names = {}
    first, own_task = blocks(PROJECT / "docs/tasks.md", "python")
    exec(first, names)
    assert capsys.readouterr().out == "True solved\nTrue True\n"
    assert names["solution"].orientation_errors[2] < 1e-5  # the head does look at the hand
    exec(own_task, names)
    assert capsys.readouterr().out == "True\n"
    elbow = names["robot"].chain(tip="left_forearm")
    assert elbow.fk(names["solution"].q[: len(elbow.joint_names)])[2, 3] >= 0.55 - 1e-5


def test_the_example_of_an_own_task(capsys):
    assert run_example("own_task")["height"] >= 0.5 - 1e-5
    assert capsys.readouterr().out.count("solved") == 3


def test_the_example_of_a_four_bar(capsys):
    rocker = run_example("four_bar")["q"][2]
    assert capsys.readouterr().out.count("solved") == 13
    # With the crank at 0, the coupler and the rocker form a triangle on a base of 0.3 m.
    assert np.cos(np.pi - rocker) == pytest.approx((2 * 0.3**2 - 0.35**2) / (2 * 0.3**2), abs=1e-3)


def test_the_example_of_a_humanoid(capsys):
    run_example("humanoid")
    out = capsys.readouterr().out
    assert out.count("balanced: True") == 3 and out.count("0.000 m off") == 2
