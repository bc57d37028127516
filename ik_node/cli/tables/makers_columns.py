"""Advice for headings that may be an orientation, but whose meaning differs by manufacturer."""

import re
from collections.abc import Sequence

from ik_node.cli.tables.quantities import ANGLE
from ik_node.cli.tables.units import plain, unit_named

_ADVICE = {
    ("a", "b", "c"): (
        "KUKA's A, B, C are yaw (deg), pitch (deg), roll (deg), and Mitsubishi's are "
        "roll (deg), pitch (deg), yaw (deg); Doosan's turn about z, y, z and must be converted"
    ),
    ("rx", "ry", "rz"): (
        "UR's RX, RY, RZ are rotvec_x, rotvec_y, rotvec_z, and Yaskawa's are "
        "roll (deg), pitch (deg), yaw (deg); Stäubli's turn about moving axes and must be converted"
    ),
    ("q1", "q2", "q3", "q4"): (
        "ABB's q1, q2, q3, q4 are qw, qx, qy, qz, but other programs put qw last"
    ),
    ("u", "v", "w"): "Epson's U, V, W are yaw (deg), pitch (deg), roll (deg)",
}
_GENERAL_ADVICE = "roll, pitch, yaw turn about the fixed x, y, z, in that order"
# An arm with four or five joints has fewer than three angles.
_ANGLE_NAMES = {"a", "b", "c", "r", "u", "w", "rx", "ry", "rz", "theta", "θ"}
_WORD = re.compile(r"[^\W_]+|°")


def orientation_advice(headings: Sequence[str]) -> str | None:
    """How to rename these unknown headings, or None if they do not look like an orientation."""
    words = [_WORD.findall(plain(heading)) for heading in headings]
    every_word = {word for its_words in words for word in its_words}
    for names, advice in _ADVICE.items():
        if every_word.issuperset(names):
            return advice
    if len(headings) >= 3 or any(map(_is_angle, words)):
        return _GENERAL_ADVICE
    return None


def _is_angle(words: list[str]) -> bool:
    """Whether a heading is an angle's name alone, or ends with an angle's unit."""
    if len(words) == 1:
        return words[0] in _ANGLE_NAMES
    return bool(words) and unit_named(words[-1]) in ANGLE.units
