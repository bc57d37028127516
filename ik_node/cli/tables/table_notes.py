"""What the titles, comments and unit columns of a pose table say about its units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ik_node.cli.tables.pose_columns import words
from ik_node.cli.tables.quantities import ANGLE, LENGTH, Kind
from ik_node.cli.tables.units import unit_named

# Text in a title or a comment that looks like a unit, but is not the table's unit.
_NOT_ABOUT_THE_TABLE = re.compile(
    r"""
    \d[ -]?(?:[^\W\d]+|°)                                 # a 20 mm pin
    | ["“”']
    | \b(?:in|um)(?=[ :_-]+\S)                            # in cell 3
    | (?<=\w[ _-])(?<!\bin[ ])(?<!unit[ ])(?<!units[ ])in(?![a-z])  # move in, peg-in-hole
    | (?<!\bin[ ])(?<![(\[])(?<!:[ ])\b(?:ft|feet|foot)\b  # left foot
    | degrees?[ -]of[ -]freedom
    | (?:yy|dd|hh)[-./:]mm | mm[-./:](?:yy|dd|ss)
    """,
    re.IGNORECASE | re.VERBOSE,
)
# A unit inside a sentence that has no spaces, or with a grammatical ending.
_UNIT_IN_A_WORD = re.compile(
    r"""
    [毫厘釐微]米 | 公[分釐厘] | 英[寸吋] | ミリ | センチ | インチ | 밀리미터 | 센티미터
    | (?<=[为為是位用以按は])度                           # but not 角度, which is "angle"
    | (?<=[^\x00-\u024f])(?:[mc]m|deg|°)(?![a-z])
    | градус | миллиметр | сантиметр | дюйм
    """,
    re.VERBOSE,
)
# Units that are not converted. They must not be mistaken for metres or radians either.
_UNREAD_UNITS = {LENGTH: {"ft", "feet", "foot", "dm"}, ANGLE: {"mrad", "gon", "grad"}}
# Characters that are not a unit in any encoding: a dash, an apostrophe, or an accent in a Latin
# word other than degré or mètre.
_NO_HIDDEN_UNIT = re.compile(
    r"""
    [ ][–—][ ] | (?<=[a-z])’(?=[a-z])
    | (?<=[a-z])(?<!degr)[ß-öø-ÿ]{1,2}(?!tre) | \b[ß-öø-ÿ](?=[a-z]{2})
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Note:
    """A title, a comment or a cell that may mention a unit."""

    line: int
    words: list[str]  # that may name a unit
    legible: bool = True  # False if a wrong guess of the encoding could hide a unit in it


def remark(line: int, text: str, guessed: bool) -> Note:
    """The note for a title or a comment. `guessed` is whether the file's encoding was guessed."""
    found = words(_NOT_ABOUT_THE_TABLE.sub(" ", text))
    found += [unit for word in found for unit in _UNIT_IN_A_WORD.findall(word)]
    return Note(line, found, is_legible(text, guessed))


def is_legible(text: str, guessed: bool) -> bool:
    """Whether the text can hide no unit, even if the encoding was `guessed` wrongly."""
    return not guessed or _NO_HIDDEN_UNIT.sub("", text).isascii()


def doubt_from(notes: Iterable[Note], kind: Kind) -> str | None:
    """Why a bare number of this kind may not be in metres or radians, if a note gives a reason."""
    others = {unit for unit, scale in kind.units.items() if scale != 1}
    others |= _UNREAD_UNITS.get(kind, set())
    if not others:
        return None
    for note in notes:
        for word in note.words:
            if unit_named(word) in others:
                return f"line {note.line} speaks of {word!r}"
        if not note.legible:
            return f"line {note.line} may name one in an encoding that was guessed"
    return None
