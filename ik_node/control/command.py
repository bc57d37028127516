"""Plans, the commands that are made of them, and where one takes over from another.

All commands of a motion lie on one timeline. A place on it is a *progress*: seconds of
trajectory, which pass more slowly than real ones under speed scaling.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ik_node.config.arm import Arm
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory
from ik_node.trajectory.validator import Envelope

OVERLAP = 0.05  # s of the old command with which a new one begins


class MissedHandover(Refusal):
    """The arm is no longer where a plan starts. Plan again."""

    def __init__(self) -> None:
        super().__init__(Status.BUSY, "the running motion could not be taken over; try again")


class SentTooLate(Refusal):
    """The controller dropped a command, since the node stalled inside the publish call."""

    def __init__(self) -> None:
        super().__init__(Status.NOT_FOLLOWING, "the node stalled, and its command came too late")


class OtherClient(Refusal):
    """Another client commands the controller now, and a brake would only override it."""

    def __init__(self, message: str) -> None:
        super().__init__(Status.BUSY, message)


@dataclass(frozen=True, eq=False)
class Command:
    trajectory: Trajectory  # of all the controller's joints
    origin: float = 0.0  # the progress at its first point
    blend_end: float = -math.inf  # the progress up to which the controller blends by itself

    @property
    def end(self) -> float:
        return self.origin + self.trajectory.duration

    def at(self, progress: float) -> Array:
        return self.trajectory.at(progress - self.origin)

    def after(self, progress: float) -> Trajectory:
        return self.trajectory.part(max(progress - self.origin, 0.0))

    def next_cut(self, progress: float) -> float:
        """The first progress from this one on at which it can be cut without bending it."""
        return self.origin + self.trajectory.next_cut(progress - self.origin)

    def spliced(self, plan: Trajectory, handover: float, since: float) -> "Command":
        """This command from the progress `since` up to the handover, and then the plan."""
        since = self.next_cut(max(since, self.origin))
        overlap = self.trajectory.part(since - self.origin, handover - self.origin)
        return Command(overlap.then(plan), handover - overlap.duration)


@dataclass(frozen=True, eq=False)
class Handover:
    """Where a new plan takes over. It is all that a command source knows of the controller."""

    arm: Arm
    now: float
    time: float  # when that will be; both are in the node's clock
    remaining: Trajectory  # what is left of the running command from there, of all joints
    velocity_scale: float  # the highest that the running command keeps to
    speed_scaling: float = 1.0  # the controller's
    progress: float = 0.0
    command: Command | None = None  # that it replaces; None if the node has no motion
    is_brake: bool = False  # that command

    @property
    def state(self) -> Array:
        """The controlled joints' positions, velocities and accelerations."""
        return self.remaining.states[0, :, : self.arm.n]

    @property
    def controlled_remaining(self) -> Trajectory:
        return self.remaining.of(slice(self.arm.n))

    @property
    def at_rest(self) -> bool:
        """Whether the running command has ended by then."""
        return self.command is None or self.progress >= self.command.end

    @property
    def blend(self) -> float:
        """The seconds of `remaining` that are the controller's own blend."""
        return max(self.command.blend_end - self.progress, 0.0) if self.command else 0.0

    def envelope(self, velocity_scale: float, joints: int | None = None) -> Envelope:
        """The bounds for a plan from here, of that many joints or all."""
        return self._envelope(self.arm.limits[:joints], velocity_scale)

    def command_envelope(self, velocity_scale: float) -> Envelope:
        """The bounds for any command from here, which may be a brake or begin with one."""
        return self._envelope(self.arm.limits.for_brakes(), velocity_scale)

    def _envelope(self, limits: Limits, velocity_scale: float) -> Envelope:
        start = self.remaining.states[0, :, : len(limits.velocity)]
        earlier_speed = self.velocity_scale * limits.velocity
        return Envelope.around(start, limits.scaled(velocity_scale), earlier_speed, self.blend)


@dataclass(frozen=True, eq=False)
class Plan:
    """What a command source wants done, from a handover to rest."""

    trajectory: Trajectory  # of the controlled joints; a brake's covers all joints
    velocity_scale: float
    scene_revision: int | None = None  # in which it was found free of collisions
    is_brake: bool = False  # then it is sent even if it collides, as the lesser evil
    auxiliary: Mapping[str, float] = field(default_factory=dict)  # where those joints go meanwhile
    on_sent: Callable[[float], None] = lambda _: None  # gets the progress at which it begins
