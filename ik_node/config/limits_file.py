"""Reading a MoveIt joint_limits.yaml, so that no limit in it is lost in silence.

A bad value is an error where MoveIt would read it too. Where MoveIt passes it over, because its
key is repeated, in another letter case or not MoveIt's own, it is a warning: that file is in use.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import yaml

from ik_node.config.yaml_entries import Entry, read_yaml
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
    """What a file switches on, in radians, metres and seconds. The default is no file at all."""

    joints: dict[str, dict[str, float]] = field(default_factory=dict)  # by joint, then by key
    factors: dict[str, float] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)  # why a joint that it lists is not the robot's
    warnings: list[str] = field(default_factory=list)

    def narrowed(self, joints: Mapping[str, Joint]) -> dict[str, Joint]:
        """Narrow the joints to the file's position limits. A mimic joint's narrow its leader."""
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
        """An absent joint may be a finger, but while a chain joint has no entry, it may be that."""
        if self.absent and not self.joints.keys() >= set(chain_joints):
            raise DescriptionError(self.absent[0])


def read_limits_file(path: Path, joint_names: Sequence[str]) -> LimitsFile:
    reader = _Reader(joint_names)
    try:
        reader.read(read_yaml(read_text(path)))
    except (yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>",', "at").split())
        raise DescriptionError(f"joint_limits_file {str(path)!r}: {reason}") from None
    if not reader.file.joints and not reader.file.absent:
        raise DescriptionError(
            f"joint_limits_file {str(path)!r} lists nothing under joint_limits, as MoveIt's does"
        )
    return reader.file


class _Reader:
    def __init__(self, joint_names: Sequence[str]) -> None:
        self.file, self._joint_names = LimitsFile(), joint_names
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
        """Unless the file holds it `alone`, the section's other keys are a node's parameters."""
        for entry in section.children():
            if entry.name == _TABLE:
                for joint in entry.children():
                    self._read_joint(joint, strict=_is_moveits(entry) and not section.repeated)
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
            self.file.absent += [message] * strict
            return
        if name in self.file.joints:
            self._warn(joint, f"joint {name!r} is listed again; the limits of both entries hold")
        limits, strict = self.file.joints.setdefault(name, {}), strict and not joint.repeated
        if not joint.is_mapping:
            self._refuse(joint, f"joint {name!r} needs entries such as max_velocity", strict)
        entries = defaultdict(list)
        for entry in joint.children():
            entries[entry.name].append(entry)
            if entry.name not in _JOINT_KEYS:
                self._warn(entry, f"joint {name!r}: {unknown('key', entry.key, _JOINT_KEYS)}")
        for key, switch in _SWITCHES.items():
            moveits = strict and key != "max_deceleration"
            for entry, value in self._switched_on(
                name, key, entries[key], entries[switch], moveits
            ):
                self._keep_tighter(limits, entry, value)

    def _switched_on(
        self, joint: str, key: str, entries: list[Entry], switches: list[Entry], strict: bool
    ) -> Iterator[tuple[Entry, float]]:
        """The values of one limit. It is on unless its every switch is false."""
        is_rate = "position" not in key
        for switch in switches:
            if switch.switch() is None:
                problem = f"must be true or false, not {switch.text}"
            elif switch.switch() and is_rate and not entries:
                problem = f"is true, but {key} is missing"
            else:
                continue
            self._refuse(
                switch, f"joint {joint!r}: {switch.name} {problem}", strict and _is_moveits(switch)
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
                read = strict and _is_moveits(entry) and not any(map(_is_moveits, off))
                self._refuse(
                    entry, f"joint {joint!r}: {key} must be {wanted}, not {entry.text}", read
                )

    def _keep_tighter(self, values: dict[str, float], entry: Entry, value: float) -> None:
        if (other := values.setdefault(entry.name, value)) != value:
            values[entry.name] = (max if entry.name == "min_position" else min)(other, value)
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
    level: Entry, path: tuple[str, ...], seen: set[yaml.Node]
) -> Iterator[tuple[tuple[str, ...], Entry]]:
    """Each mapping that lists `joint_limits`, with the keys that lead to it."""
    if level.node in seen or len(path) > _DEEPEST:
        return
    seen.add(level.node)
    if any(entry.name == _TABLE and entry.children() for entry in level.children()):
        yield path, level
    for entry in level.children():
        if entry.name != _TABLE:
            below = replace(entry, repeated=entry.repeated or level.repeated)
            yield from _sections(below, (*path, entry.key), seen)


def _is_moveits(entry: Entry) -> bool:
    return entry.key == entry.name and not entry.repeated


def _looks_like_a_limit(entry: Entry) -> bool:
    """Such as a misspelt factor, or a joint that has lost its indentation."""
    return "scaling" in entry.name or any(e.name in _JOINT_KEYS for e in entry.children())
