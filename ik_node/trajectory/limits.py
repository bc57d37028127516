"""Joint limits, from the description, the settings and a limits file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ik_node.caching import cached_property
from ik_node.model.joint import URDF, Joint
from ik_node.model.mimic_limits import of_follower
from ik_node.model.poses import Array

_SHORTEST_RAMP = 0.03  # s to full acceleration, so that a command that comes late makes no jump

# The sources of limits, beside the description.
FILE = "limits file"
_PARAMETER = "parameter"
_ASSUMED = "assumed"

Entries = Mapping[str, Mapping[str, float]]  # of a limits file: by joint, then by key


class Limit(NamedTuple):
    """A limit and where it comes from."""

    value: float
    source: str


_NO_LIMIT = Limit(math.inf, "")


class OneJoint(NamedTuple):
    """One joint's part of `Limits`, and what plans may use of its acceleration and its jerk."""

    lower: float
    upper: float
    velocity: float
    acceleration: float
    plan_acceleration: float
    plan_jerk: float


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits of some joints. Each array has one entry for each joint."""

    lower: Array
    upper: Array
    velocity: Array
    acceleration: Array
    jerk: Array
    acceleration_scale: Array  # the share of `acceleration` for plans; a brake may use all of it

    @classmethod
    def of(
        cls,
        joints: Sequence[Joint],
        acceleration: float,
        jerk: float,
        file: Entries,
        acceleration_scale: float = 1.0,
    ) -> "Limits":
        """Collect the limits at full speed. The joints must have the file's position limits."""
        rows = []
        for joint in joints:
            rates = [value for value, _ in rate_limits(joint, acceleration, jerk, file)]
            rows.append((joint.lower, joint.upper, *rates, acceleration_scale))
        return cls(*np.array(rows).T)

    def __getitem__(self, joints: slice | list[int]) -> "Limits":
        return Limits(*(getattr(self, field.name)[joints] for field in fields(self)))

    @property
    def plan_acceleration(self) -> Array:
        return self.acceleration_scale * self.acceleration

    @cached_property
    def rows(self) -> Array:
        """A `OneJoint` in each row, for kernels."""
        rates = (
            self.velocity,
            self.acceleration,
            self.plan_acceleration,
            self.with_headroom().jerk,
        )
        return np.column_stack([self.lower, self.upper, *rates])

    def for_brakes(self) -> "Limits":
        """Return these limits with the whole acceleration allowed."""
        return replace(self, acceleration_scale=np.ones_like(self.acceleration))

    def scaled(self, velocity_scale: float) -> "Limits":
        return replace(self, velocity=self.velocity * velocity_scale)

    def share(self, share: float) -> "Limits":
        """Return a share of the acceleration and the jerk, for one of several added motions."""
        return replace(self, acceleration=share * self.acceleration, jerk=share * self.jerk)

    def along(self, slope: Array) -> "Limits":
        """Return the limits of a path parameter s, on a path with dq/ds = `slope`."""
        slope = np.abs(slope) + 1e-9
        return Limits(
            lower=np.array([-np.inf]),
            upper=np.array([np.inf]),
            velocity=(self.velocity / slope).min(keepdims=True),
            acceleration=(self.plan_acceleration / slope).min(keepdims=True),
            jerk=(self.jerk / slope).min(keepdims=True),
            acceleration_scale=np.ones(1),
        )

    def with_headroom(self, ramp: float = _SHORTEST_RAMP) -> "Limits":
        """Return what plans may use. Cutting them, joining them and braking need the rest."""
        return Limits(
            lower=self.lower,
            upper=self.upper,
            velocity=0.98 * self.velocity,
            acceleration=0.9 * self.plan_acceleration,
            jerk=np.minimum(0.97 * self.jerk, self.acceleration / ramp),
            acceleration_scale=np.ones_like(self.acceleration),
        )

    def braking(self) -> "Limits":
        """Return what a brake may use. It is a little more than for plans, so it stops sooner."""
        return replace(self.with_headroom(), acceleration=0.92 * self.acceleration)


def rate_limits(joint: Joint, acceleration: float, jerk: float, file: Entries) -> list[Limit]:
    """Return a joint's velocity, acceleration and jerk limits, each with its source.

    They also keep its mimic joints within the limits that are written for those.
    """
    defaults = [
        Limit(joint.top_speed, _ASSUMED),
        Limit(acceleration, _PARAMETER),
        Limit(jerk, _PARAMETER),
    ]
    limits = _own_rate_limits(joint, file, defaults)
    for follower in joint.followers:
        assert follower.mimic is not None
        ratio = abs(follower.mimic.multiplier)
        for i, (value, source) in enumerate(_own_rate_limits(follower, file, [_NO_LIMIT] * 3)):
            limits[i] = _tightest(limits[i], Limit(value / ratio, of_follower(source, follower)))
    return limits


def _own_rate_limits(joint: Joint, file: Entries, defaults: Sequence[Limit]) -> list[Limit]:
    """The file replaces the defaults and the URDF's velocity. URDF 1.2's limits only tighten.

    Plans have one limit for speeding up and for slowing down, so a deceleration limit caps both.
    """
    entry = {key: Limit(value, FILE) for key, value in file.get(joint.name, {}).items()}
    velocity, acceleration, jerk = defaults
    if joint.max_velocity:
        velocity = Limit(joint.max_velocity, URDF)
    return [
        entry.get("max_velocity", velocity),
        _tightest(
            entry.get("max_acceleration", acceleration),
            entry.get("max_deceleration", _NO_LIMIT),
            Limit(min(joint.max_acceleration, joint.max_deceleration), URDF),
        ),
        _tightest(entry.get("max_jerk", jerk), Limit(joint.max_jerk, URDF)),
    ]


def _tightest(*limits: Limit) -> Limit:
    return min(limits, key=lambda limit: limit.value)
