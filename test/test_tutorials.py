"""The tutorials, followed from start to end as a reader would, with the output that they show."""

import re
import shlex
from contextlib import ExitStack

import pytest

from support.commands import Command
from support.manual import TUTORIALS, assert_shown, furnish, scripts, steps

WITH_A_NODE = sorted(page for page in TUTORIALS.glob("*.md") if page.name != "library.md")
# Installing is left out. test_upstream_manual runs the `ros2` lines, and test_teleoperation the
# gamepad's example.
LEFT_OUT = ("make ", "source ", "ros2 ", "python examples/gamepad.py")
LONGEST_STEP = 300  # s


def test_the_librarys_tutorial_is_one_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(furnish(tmp_path))
    names = {}
    for code, shown in scripts(TUTORIALS / "library.md"):
        exec(code, names)
        assert_shown(shown, capsys.readouterr().out)
    assert (tmp_path / "motion.csv").exists() and (tmp_path / "motion.png").exists()


def commands(page):
    """Each line to type, with the output that is shown. A script gets Enter for each prompt."""
    for language, code, shown in steps(page):
        if language == "python":
            yield f"yes '' | python -c {shlex.quote(code)}", shown
        else:
            lines = code.splitlines()
            yield from ((line, shown) for line in lines if not line.startswith(LEFT_OUT))


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_A_NODE, ids=lambda page: page.stem)
def test_a_tutorial_works_in_two_terminals(page, tmp_path):
    furnish(tmp_path)
    pasted = []
    with ExitStack() as first_terminal:
        for line, shown in commands(page):
            if line.startswith("ik view"):
                first_terminal.close()
                view = first_terminal.enter_context(Command(line, tmp_path))
                pasted = re.findall(r"^  ((?:unset|export) .*)", view.wait_for("Ctrl-C"), re.M)
                continue
            with Command("\n".join([*pasted, line]), tmp_path) as command:
                code = command.process.wait(LONGEST_STEP)
                assert code == line.endswith("# refused"), f"{line}\n{command.output}"
                assert_shown(shown, command.output)
    assert len(pasted) == 2
