"""The commands, scripts and files in the manual's code blocks."""

import doctest
import re

from support.robots import DEMO, PROJECT

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))]
TUTORIALS = PROJECT / "docs/tutorials"
SAVED = r"Save this as `([\w.]+)`.*?```\w+\n(.*?)```"


def blocks(page, language=r"\w*"):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.M | re.S)


def typed(page, program):
    """Each command of that program, with the lines that a backslash or a quote joins to it."""
    command = rf"""^ *(?:\$ )?({program} (?:"[^"]*"|'[^']*'|\\\n|[^\n#])*(?:#.*)?)"""
    return [line for block in blocks(page) for line in re.findall(command, block, re.M)]


def steps(page):
    """The language, the code and the shown output of each block of commands or of Python."""
    block = r"^```(sh|python)\n((?:(?!```).*\n)*)```\n(?:\n```text\n((?:(?!```).*\n)*)```)?"
    return re.findall(block, page.read_text(), re.M)


def scripts(page):
    """The code of each Python block, with the output shown after it."""
    return [(code, shown) for language, code, shown in steps(page) if language == "python"]


def assert_shown(shown, output):
    """The output is what the manual shows, if it shows any. There, ... stands for any text."""
    assert not shown or doctest.OutputChecker().check_output(shown, output, doctest.ELLIPSIS), (
        f"the manual shows:\n{shown}\nthe output is:\n{output}"
    )


def furnish(folder):
    """The files that the manual's lines name. The reader's own arm is the demo arm."""
    for name in ("resource", "config", "examples"):
        (folder / name).symlink_to(PROJECT / name)
    for name in ("my_arm.urdf", "robot.urdf"):
        (folder / name).symlink_to(DEMO.path)
    (folder / "my_arm.yaml").symlink_to(PROJECT / "config/demo.yaml")
    (folder / "my_model.xml").symlink_to(PROJECT / "test/cases/arm.mjcf.xml")
    for page in PAGES:
        for name, text in re.findall(SAVED, page.read_text(), re.S):
            (folder / name).write_text(text)
    return folder
