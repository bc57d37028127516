"""A program written against a release keeps working. names.txt only ever grows."""

from pathlib import Path

from support.public_names import public_names


def test_every_released_name_is_still_offered():
    released = Path(__file__).with_name("names.txt").read_text().splitlines()
    offered = set(public_names())
    assert len(released) > 400
    assert [line for line in released if line not in offered] == []
