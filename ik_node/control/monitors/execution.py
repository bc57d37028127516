"""Watching whether the arm follows its command, and when it has come to rest."""

import math
from collections import deque

import numpy as np

from ik_node.cause import NO_CAUSE, Cause
from ik_node.config.arm import Arm
from ik_node.control.controller_group import ControllerGroup
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.monitors.block import ArmBlocked, BlockMonitor, Reading
from ik_node.control.monitors.joint_states import TIMEOUT, JointStateMonitor
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status

_LONGEST_PAUSE = 1.5  # s at 0% speed scaling, after which the motion fails
_READING_PERIOD = 0.035  # s, at least, between two looks for a block
_LAGS = np.linspace(0.0, 1.0, 6)  # at which the arm is compared, as shares of the allowed lag
_STANDING_TIME = 0.35  # s without coming nearer, which is more than any allowed lag
_SETTLING_TIME = 1.0  # s for which the arm must come no nearer to the command's end
_LONGEST_SETTLING = 5.0  # s after the command's end
_CREEP = 5e-4  # rad or m; an arm that comes nearer by less is only creeping
_ARRIVED = 0.001  # rad or m from the command's end


class TrackingError(Refusal):
    """The arm is not where its command is."""

    def __init__(self, message: str, cause: Cause = NO_CAUSE) -> None:
        super().__init__(Status.NOT_FOLLOWING, message, cause)


class ExecutionMonitor:
    """Watches one motion. It ignores auxiliary joints, since a gripper stops short when it grips.

    Attributes:
        finished: Whether the command has reached its end. The arm may still be on its way there.
    """

    def __init__(
        self,
        arm: Arm,
        controller: ControllerGroup,
        joint_states: JointStateMonitor,
        blocks: BlockMonitor,
        max_error: float,
        now: float,
    ) -> None:
        self.finished = False
        self._arm = arm
        self._controller = controller
        self._joint_states = joint_states
        self._blocks = blocks
        self._max_error = max_error
        start = controller.command.trajectory.goal[: arm.n]
        blocks.begin(start, controller.measured()[: arm.n], joint_states.noise())
        self._now = now
        self._commanded: deque[tuple[float, Array]] = deque()  # recent times and positions
        self._paused_since = now
        self._read_at = -math.inf  # the time of the joint states that `_blocks` saw last
        self._finished_since = now
        self._least_remaining = math.inf
        self._came_nearer_at = now

    def update(self, now: float) -> None:
        """Take in the command's present position, and the latest joint states."""
        controller = self._controller
        self._now = now
        self.finished = controller.finished(now)
        commanded = controller.command.at(controller.progress(now))[0, : self._arm.n]
        self._record(now, commanded)
        if self.finished or controller.speed_scaling >= PAUSED:
            self._paused_since = now

        if not self.finished:
            self._finished_since = now
            self._came_nearer_at = now
            self._least_remaining = math.inf
        elif (remaining := self.remaining) < self._least_remaining - self._least_change():
            self._came_nearer_at = now
            self._least_remaining = remaining

    def check(self) -> None:
        """Raise a Refusal if the arm is off its path, is blocked, or makes no progress."""
        _, commanded = self._commanded[-1]
        if self._distance(self._measured(), commanded) > self._max_error:
            self._check_recent_path()
        if self._now - self._paused_since > _LONGEST_PAUSE:
            reason = self._controller.slowest.why_paused
            raise Refusal(Status.NOT_FOLLOWING, f"the arm makes no progress; {reason}")
        if block := self.find_block():
            raise block

    def find_block(self) -> ArmBlocked | None:
        """Look at the latest joint states, unless it has just done so."""
        if self._joint_states.latest[0] <= self._read_at + _READING_PERIOD:
            return None
        self._read_at = self._joint_states.latest[0]
        controller = self._controller
        try:
            self._blocks.check(self._reading(), self._joint_states.noise(), controller.least_pace)
        except ArmBlocked as block:
            if controller.should_be_moving(self._now):
                return block
        return None

    def measured_and_goal(self) -> tuple[Array, Array]:
        """Return the controlled joints' measured positions, and those at the command's end."""
        return self._measured(), self._controller.command.trajectory.goal[: self._arm.n]

    @property
    def sag(self) -> Array:
        """The command less the measured positions, as it would be if nothing touched the arm."""
        return self._blocks.sag

    @property
    def remaining(self) -> float:
        """The largest distance of a joint from the command's end, in rad or m."""
        return self._distance(*self.measured_and_goal())

    @property
    def settled(self) -> bool:
        """Whether the command has ended, and the arm has come as near to its end as it will."""
        waited = self._now - self._came_nearer_at > _SETTLING_TIME
        return waited or self._overdue

    @property
    def stands(self) -> bool:
        """Whether the command has ended, and the arm has stood still for a moment since."""
        waited = self._joint_states.latest[0] - self._came_nearer_at > _STANDING_TIME
        return waited and self.rests_within(math.inf)

    @property
    def position_confirmed(self) -> bool:
        """Whether a command may be led to the measured position, or no more time is left."""
        return self._joint_states.confirmed or self._overdue

    def is_further_than(self, distance: float) -> bool:
        """Whether fresh joint states show the arm this far from the command's end, beyond sag."""
        measured, goal = self.measured_and_goal()
        fresh = self._now - self._joint_states.latest[0] < TIMEOUT
        return fresh and self._distance(measured + self.sag, goal) > distance

    def has_moved_from(self, q: Array) -> bool:
        """Whether the arm is further from these positions than the allowed tracking error."""
        return self._distance(self._measured(), q) > self._max_error

    def rests_within(self, distance: float) -> bool:
        """Whether the command has ended, and the arm rests within this distance of its end."""
        if not (self.finished and self._joint_states.resting()):
            return False
        return self.remaining <= distance + self._joint_states.noise()

    @property
    def done(self) -> bool:
        """Whether the motion is over, be it at the command's end or not."""
        return self.settled or self.stands or self.rests_within(_ARRIVED)

    @property
    def _overdue(self) -> bool:
        return self._now - self._finished_since > _LONGEST_SETTLING

    def _record(self, now: float, commanded: Array) -> None:
        """Keep the commanded positions at which a lagging arm may still be."""
        recent = self._commanded
        if recent and recent[-1][0] == now:  # paused simulated time must not fill the list
            recent.pop()
        recent.append((now, commanded))
        oldest = max(self._joint_states.latest[0], now - TIMEOUT) - self._controller.allowed_lag
        while len(recent) > 2 and recent[1][0] <= oldest:
            recent.popleft()

    def _reading(self) -> Reading:
        times, positions = zip(*self._commanded, strict=True)
        rows = np.searchsorted(times, self._read_at - self._controller.allowed_lag * _LAGS, "right")
        commands = np.array([positions[max(row - 1, 0)] for row in rows.tolist()])
        measured = commands[:1] + self._arm.difference(self._measured(), commands[:1])
        return Reading(commands, measured)

    def _check_recent_path(self) -> None:
        """Raise if a joint is too far outside the range of its recent commands."""
        path = np.array([q for _, q in self._commanded])
        gaps = self._arm.difference(self._measured(), path[-1]) + path[-1] - path
        errors = np.maximum(gaps.min(axis=0), -gaps.max(axis=0))
        if errors.max() > self._max_error:
            joint = self._arm.joint_names[errors.argmax()]
            raise TrackingError(
                f"joint {joint!r} is {errors.max():.3f} off its commanded path; is something else "
                "moving the arm or holding it back, or is the controller inactive?",
                Cause(joint=joint),
            )

    def _least_change(self) -> float:
        return max(self._joint_states.noise(), _CREEP)

    def _measured(self) -> Array:
        return self._joint_states.latest[1][: self._arm.n]

    def _distance(self, a: Array, b: Array) -> float:
        return float(max(map(abs, self._arm.difference(a, b).tolist())))
