from support.manual import blocks
from support.robots import PROJECT


def test_the_example_runs_as_typed(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    monkeypatch.setattr("ik_node.tasks.solver.DEFAULT_TIMEOUT", 10.0)  # for a busy machine
    names = {}
    exec(blocks(PROJECT / "docs/tasks.md", "python")[0], names)
    assert capsys.readouterr().out == "True solved\nTrue True\n"
    assert names["solution"].orientation_errors[2] < 1e-5  # the head does look at the hand
