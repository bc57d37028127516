"""The commands in the manual's code blocks."""

import re

from support.robots import DEMO, PROJECT

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def blocks(page, language=r"\w*"):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.M | re.S)


def typed(page, program):
    """Each command of that program, with the lines that a backslash or a quote joins to it."""
    command = rf"""^ *(?:\$ )?({program} (?:"[^"]*"|'[^']*'|\\\n|[^\n#])*(?:#.*)?)"""
    return [line for block in blocks(page) for line in re.findall(command, block, re.M)]


def furnish(folder):
    """The files that the manual's lines name. The reader's own arm is the demo arm."""
    (folder / "resource").symlink_to(PROJECT / "resource")
    (folder / "config").symlink_to(PROJECT / "config")
    for name in ("my_arm.urdf", "robot.urdf"):
        (folder / name).symlink_to(DEMO.path)
    (folder / "my_model.xml").symlink_to(PROJECT / "test/cases/arm.mjcf.xml")
    (folder / "my_arm.yaml").symlink_to(PROJECT / "config/demo.yaml")
    (folder / "poses.csv").write_text(blocks(PROJECT / "docs/pose-tables.md", "csv")[0])
    (folder / "glue.csv").write_text(blocks(PROJECT / "docs/pose-tables.md", "csv")[1])
    return folder
