"""A program written against a release keeps working. names.txt only ever grows.

broken.txt lists the lines of it that no longer hold, each with the name by which CHANGELOG.md gives
the upgrade step.
"""

from pathlib import Path

from support.public_names import public_names
from support.robots import PROJECT


def lines(name):
    return Path(__file__).with_name(name).read_text().splitlines()


BROKEN = dict(line.split(" -> ") for line in lines("broken.txt"))


def test_every_released_name_is_still_offered():
    released = lines("names.txt")
    offered = set(public_names())
    assert len(released) > 400
    assert {line for line in released if line not in offered} == set(BROKEN)


def test_every_break_has_its_upgrade_step():
    changelog = (PROJECT / "CHANGELOG.md").read_text()
    assert [name for name in BROKEN.values() if f"`{name}" not in changelog] == []
