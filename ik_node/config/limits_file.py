"""Reading a MoveIt joint_limits.yaml, so that no limit in it is lost in silence.

A bad value is an error if MoveIt would read it too. MoveIt skips a key that is repeated later, is
in another letter case or is not its own. A bad value there is a warning: such files are in use.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ik_node.config.yaml_reader import Entry, read_yaml
from ik_node.errors import DescriptionError, unknown
from ik_node.model.joint import Joint
from ik_node.model.mimic_limits import narrowed_leader
from ik_node.model.text import read_text
from ik_node.trajectory.limits import FILE

VELOCITY_FACTOR = "default_velocity_scaling_factor"
ACCELERATION_FACTOR = "default_acceleration_scaling_factor"

_TABLE = "joint_limits"
_TOP_KEYS = (_TABLE, VELOCITY_FACTOR, ACCELERATION_FACTOR)
_SWITCHES = {
    "min_position": "has_position_limits",
    "max_position": "has_position_limits",
    "max_velocity": "has_velocity_limits",
    "max_acceleration": "has_acceleration_limits",
    "max_deceleration": "has_deceleration_limits",  # of Pilz's planner and of ros2_control
    "max_jerk": "has_jerk_limits",
}
_NOT_KINEMATIC = ("has_effort_limits", "max_effort", "angle_wraparound")
_JOINT_KEYS = tuple(dict.fromkeys([*_SWITCHES, *_SWITCHES.values(), *_NOT_KINEMATIC]))
_DEEPEST = 3  # levels above `joint_limits`, in a ROS parameter file


@dataclass(eq=False)
class LimitsFile:
    """The limits that a file enables, in radians, metres and seconds. The default has none."""

    joints: dict[str, dict[str, float]] = field(default_factory=dict)  # by joint, then by key
    factors: dict[str, float] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)  # a message for each joint that the robot lacks
    warnings: list[str] = field(default_factory=list)

    def narrowed(self, joints: Mapping[str, Joint]) -> dict[str, Joint]:
        """Narrow the joints to the file's position limits. A mimic joint's apply to its leader."""
        result = dict(joints)
        for joint in joints.values():
            if joint.movable and joint.mimic is None:
                leader = self._narrowed(joint)
                for follower in joint.followers:
                    leader = narrowed_leader(leader, follower, *self._bounds(follower), FILE)
                result[joint.name] = leader
        return result

    def _narrowed(self, joint: Joint) -> Joint:
        narrow = joint.within(*self._bounds(joint), FILE)
        if narrow is not joint and not 0 <= narrow.upper - narrow.lower < math.inf:
            raise DescriptionError(
                f"joint_limits_file leaves joint {joint.name!r} the range {narrow.lower:g} to "
                f"{narrow.upper:g}; give a min_position below a max_position, within the "
                "description's limits"
            )
        return narrow

    def _bounds(self, joint: Joint) -> tuple[float, float]:
        own = self.joints.get(joint.name, {})
        return own.get("min_position", -math.inf), own.get("max_position", math.inf)

    def check_absent(self, chain_joints: Sequence[str]) -> None:
        """Refuse an entry for a joint that the robot lacks, if a chain joint has no entry.

        It may then be that joint, misspelt. Otherwise it is harmless, like a missing gripper's.
        """
        if self.absent and not self.joints.keys() >= set(chain_joints):
            raise DescriptionError(self.absent[0])


def read_limits_file(path: Path, joint_names: Sequence[str]) -> LimitsFile:
    """Read the limits of a robot with these joints. Raises DescriptionError."""
    reader = _Reader(joint_names)
    what = f"joint_limits_file {str(path)!r}"
    try:
        reader.read(_parsed(read_text(path), what))
    except RecursionError:
        raise DescriptionError(f"{what} is nested too deeply") from None
    if not reader.file.joints and not reader.file.absent:
        raise DescriptionError(f"{what} lists nothing under joint_limits, as MoveIt's does")
    return reader.file


def _parsed(text: str, what: str) -> Entry:
    """Parse the text without the tabs, no-break spaces and end-of-file marks of some editors."""
    try:
        return read_yaml(text.replace("\u00a0", " ").rstrip("\x00\x1a\n").expandtabs(2), what)
    except DescriptionError as error:
        tab = re.search(r"^ *\t", text, re.MULTILINE)
        if tab and re.search(r"^ +\S", text, re.MULTILINE):
            line = text.count("\n", 0, tab.end()) + 1
            hint = f"line {line} is indented by a tab, and others by spaces"
            raise DescriptionError(f"{error}; {hint}") from None
        raise


class _Reader:
    """Fills in a `LimitsFile`. Where a method is `strict`, MoveIt reads that entry too."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        self.file = LimitsFile()
        self._joint_names = joint_names
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in joint_names:
            self._spellings[name.lower()].append(name)

    def read(self, document: Entry) -> None:
        sections = list(_sections(document, (), set()))
        for path, section in sections:
            if path == sections[0][0]:
                self._read_section(section, alone=not path)
            else:
                self._warn(
                    section, f"only the first {_TABLE} is read, and not {section.key!r:.80}'s"
                )
        self._warn_of_factors_above(document, sections[0][0] if sections else ())

    def _warn_of_factors_above(self, level: Entry, path: tuple[str, ...]) -> None:
        for entry in level.children() if path else ():
            if entry.name in (VELOCITY_FACTOR, ACCELERATION_FACTOR):
                self._warn(entry, f"{entry.name} is ignored; put it beside {_TABLE}")
            elif entry.key == path[0]:
                self._warn_of_factors_above(entry, path[1:])

    def _read_section(self, section: Entry, alone: bool) -> None:
        """Unless the section is `alone` in the file, its other keys are a node's parameters."""
        for entry in section.children():
            if entry.name == _TABLE:
                for joint in entry.children():
                    self._read_joint(joint, strict=_moveit_reads(entry) and not section.repeated)
            elif entry.name in _TOP_KEYS and 0 < (factor := entry.number()) <= 1:
                self._keep_tighter(self.file.factors, entry, factor)
            elif entry.name in _TOP_KEYS:
                self._warn(entry, f"{entry.name} must be above 0 and at most 1, not {entry.text}")
            elif (alone or _looks_like_a_limit(entry)) and not entry.is_anchor:
                self._warn(entry, unknown("key", entry.key, _TOP_KEYS))

    def _read_joint(self, joint: Entry, strict: bool) -> None:
        names = self._spellings.get(joint.name, [])
        name = names[0] if len(names) == 1 else joint.key
        if name not in names:
            message = self._warn(joint, unknown("joint", name, self._joint_names))
            if strict:
                self.file.absent.append(message)
            return
        if name in self.file.joints:
            self._warn(joint, f"joint {name!r} is listed again; the limits of both entries hold")
        limits = self.file.joints.setdefault(name, {})
        strict = strict and not joint.repeated
        if not joint.is_mapping:
            self._refuse(joint, f"joint {name!r} needs entries such as max_velocity", strict)
        entries = defaultdict(list)
        for entry in joint.children():
            entries[entry.name].append(entry)
            if entry.name not in _JOINT_KEYS:
                self._warn(entry, f"joint {name!r}: {unknown('key', entry.key, _JOINT_KEYS)}")
        for key, switch in _SWITCHES.items():
            key_is_strict = strict and key != "max_deceleration"
            values = self._switched_on(name, key, entries[key], entries[switch], key_is_strict)
            for entry, value in values:
                self._keep_tighter(limits, entry, value)

    def _switched_on(
        self, joint: str, key: str, entries: list[Entry], switches: list[Entry], strict: bool
    ) -> Iterator[tuple[Entry, float]]:
        """Yield the values of one limit, unless all its `has_…_limits` switches are false."""
        is_rate = "position" not in key
        for switch in switches:
            if switch.switch() is None:
                problem = f"must be true or false, not {switch.text}"
            elif switch.switch() and is_rate and not entries:
                problem = f"is true, but {key} is missing"
            else:
                continue
            self._refuse(
                switch,
                f"joint {joint!r}: {switch.name} {problem}",
                strict and _moveit_reads(switch),
            )
        off = [switch for switch in switches if switch.switch() is False]
        if switches and off == switches:
            return
        for entry in entries:
            value = abs(entry.number()) if key == "max_deceleration" else entry.number()
            if math.isfinite(value) and (value > 0 or not is_rate):
                yield entry, value
            else:
                wanted = "a number above 0" if is_rate else "a number"
                read = strict and _moveit_reads(entry) and not any(map(_moveit_reads, off))
                self._refuse(
                    entry, f"joint {joint!r}: {key} must be {wanted}, not {entry.text}", read
                )

    def _keep_tighter(self, values: dict[str, float], entry: Entry, value: float) -> None:
        if (other := values.setdefault(entry.name, value)) != value:
            tighter = max if entry.name == "min_position" else min
            values[entry.name] = tighter(other, value)
            self._warn(
                entry, f"{entry.name} is given again; the tighter, {values[entry.name]:g}, holds"
            )

    def _refuse(self, entry: Entry, problem: str, strict: bool) -> None:
        message = self._warn(entry, problem)
        if strict:
            raise DescriptionError(message)

    def _warn(self, entry: Entry, problem: str) -> str:
        self.file.warnings.append(f"joint_limits_file, line {entry.line}: {problem}")
        return self.file.warnings[-1]


def _sections(
    level: Entry, path: tuple[str, ...], seen: set[object]
) -> Iterator[tuple[tuple[str, ...], Entry]]:
    """Yield each mapping that lists `joint_limits`, with the keys that lead to it."""
    if level.node in seen or len(path) > _DEEPEST:
        return
    seen.add(level.node)
    if any(entry.name == _TABLE and entry.children() for entry in level.children()):
        yield path, level
    for entry in level.children():
        if entry.name != _TABLE:
            below = replace(entry, repeated=entry.repeated or level.repeated)
            yield from _sections(below, (*path, entry.key), seen)


def _moveit_reads(entry: Entry) -> bool:
    """Whether MoveIt would read the entry."""
    return entry.key == entry.name and not entry.repeated


def _looks_like_a_limit(entry: Entry) -> bool:
    """Whether it may be a misspelt factor, or a joint that has lost its indentation."""
    return "scaling" in entry.name or any(e.name in _JOINT_KEYS for e in entry.children())
