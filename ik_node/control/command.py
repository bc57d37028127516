"""Plans, the commands that are made from them, and the handover from one command to the next.

All commands of a motion lie on one timeline. A point on it is called a *progress*. It is counted in
seconds of trajectory, which pass more slowly than real seconds under speed scaling.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ik_node.config.arm_joints import ArmJoints
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.envelope import Envelope
from ik_node.trajectory.trajectory import Trajectory

OVERLAP = 0.05  # s of the old command with which a new one begins


class MissedHandover(Refusal):
    """The arm is no longer where a plan starts. Plan again."""

    def __init__(self) -> None:
        super().__init__(Status.BUSY, "the running motion could not be taken over; try again")


class SentTooLate(Refusal):
    """The controller dropped a command, since the node stalled inside the publish call."""

    def __init__(self) -> None:
        super().__init__(Status.NOT_FOLLOWING, "the node stalled, and its command came too late")


class FellSilent(Refusal):
    """One of several controllers has stopped reporting, and may have been deactivated."""

    def __init__(self, name: str) -> None:
        message = f"{name}: its controller_state has stopped; the controller may be inactive"
        super().__init__(Status.NOT_FOLLOWING, message)


class OtherClient(Refusal):
    """Another client commands the controller now, and a brake would only override it."""

    def __init__(self, message: str) -> None:
        super().__init__(Status.BUSY, message)


@dataclass(frozen=True, eq=False)
class Command:
    """A trajectory that a controller runs, placed on the motion's timeline."""

    trajectory: Trajectory  # of all the controller's joints
    origin: float = 0.0  # the progress at its first point
    blend_end: float = -math.inf  # the progress up to which the controller blends by itself

    @property
    def end(self) -> float:
        """The progress at its last point."""
        return self.origin + self.trajectory.duration

    def at(self, progress: float) -> Array:
        """Return the 3×n positions, velocities and accelerations at this progress."""
        return self.trajectory.at(progress - self.origin)

    def after(self, progress: float) -> Trajectory:
        """Return the part from this progress on."""
        return self.trajectory.part(max(progress - self.origin, 0.0))

    def next_cut(self, progress: float) -> float:
        """Return the first progress from this one on at which a cut leaves the curve unchanged."""
        return self.origin + self.trajectory.next_cut(progress - self.origin)

    def spliced(self, plan: Trajectory, handover: float, since: float) -> "Command":
        """Return this command from the progress `since` to the handover, followed by the plan."""
        since = self.next_cut(max(since, self.origin))
        overlap = self.trajectory.part(since - self.origin, handover - self.origin)
        return Command(overlap.then(plan), origin=handover - overlap.duration)


@dataclass(frozen=True, eq=False)
class Handover:
    """Where a new plan takes over. It is all that a command source knows of the controllers.

    Attributes:
        now: The present, in the node's clock.
        time: When the handover will be, in the same clock.
        remaining: The running command from the handover on, with all the controllers' joints.
        velocity_scale: The highest that the running command keeps to.
        speed_scaling: The controller's.
        progress: The handover's point on the timeline.
        command: The running command. It is None if the node has no motion.
        is_brake: Whether the running command is a brake.
        moves_in_parts: Whether there are several tools or several controllers.
    """

    arm: ArmJoints
    now: float
    time: float
    remaining: Trajectory
    velocity_scale: float
    speed_scaling: float = 1.0
    progress: float = 0.0
    command: Command | None = None
    is_brake: bool = False
    moves_in_parts: bool = False

    @property
    def state(self) -> Array:
        """The controlled joints' positions, velocities and accelerations."""
        return self.remaining.states[0, :, : self.arm.n]

    @property
    def controlled_remaining(self) -> Trajectory:
        """`remaining`, without the auxiliary joints."""
        return self.remaining.of(slice(self.arm.n))

    @property
    def at_rest(self) -> bool:
        """Whether the running command has ended by the handover."""
        return self.command is None or self.progress >= self.command.end

    @property
    def blend(self) -> float:
        """The seconds of `remaining` that are the controller's own blend."""
        return max(self.command.blend_end - self.progress, 0.0) if self.command else 0.0

    def envelope(self, velocity_scale: float) -> Envelope:
        """Return the bounds for a plan of the controlled joints from here."""
        limits = self.arm.controlled_limits
        return Envelope.around(self.state, limits, velocity_scale, self.velocity_scale, self.blend)

    def command_envelope(self, velocity_scale: float) -> Envelope:
        """Return the bounds for any command from here, which may be a brake or begin with one."""
        start = self.remaining.states[0]
        limits = self.arm.brake_limits
        return Envelope.around(start, limits, velocity_scale, self.velocity_scale, self.blend)


@dataclass(frozen=True, eq=False)
class Plan:
    """The motion that a command source wants, from a handover to rest.

    Attributes:
        trajectory: Of the controlled joints. A brake's has all the controllers' joints.
        velocity_scale: The share of the velocity limits that it may use.
        scene_revision: The revision of the scene in which it was found collision-free.
        is_brake: A brake is sent even if it collides, since not braking would be worse.
        auxiliary: Targets for auxiliary joints, which move at the same time.
        on_sent: Is called once it has been sent, with the progress at which it begins.
    """

    trajectory: Trajectory
    velocity_scale: float
    scene_revision: int | None = None
    is_brake: bool = False
    auxiliary: Mapping[str, float] = field(default_factory=dict)
    on_sent: Callable[[float], None] = lambda _: None
