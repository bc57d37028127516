"""All of the arm's controllers, treated as one.

Their commands lie on one timeline. Each moving controller's progress is tracked separately. The
group's progress is the furthest of those, so that a handover lies ahead of all. A controller at
rest shows no progress, and is given the group's.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ik_node.control.command import Command, FellSilent, MissedHandover, OtherClient
from ik_node.control.controller import Controller
from ik_node.control.interfaces.interface import ControllerInterface, Splice
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.control.monitors.block import ArmBlocked
from ik_node.control.monitors.silence import SilenceMonitor
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.spacing import spaced
from ik_node.trajectory.trajectory import Trajectory

_OUT_OF_STEP = 0.05  # s of progress between two controllers, which is 5 mm at 0.1 m/s


class ControllerGroup:
    """Has the methods of a `ControllerInterface`, with arrays of all the arm's joints.

    Call `begin` before a motion's first command, and `end` after its last.
    """

    def __init__(self, members: Sequence[Controller]) -> None:
        self.members = members
        self._now = 0.0
        self._in_motion = False
        self._order = np.argsort(np.concatenate([member.columns for member in members]))
        self._taken: set[Controller] = set()  # by another client, during this motion
        self._silence = SilenceMonitor()
        self._note_members()
        self._merged: tuple[list[Command], Command] | None = None  # the parts, and their whole

    # What they report

    def update(self, now: float) -> None:
        self._now = now
        for member in self.members:
            member.update(now, self._in_motion)
        if self._in_motion and len(self.members) > 1:
            self._silence.update({each.name: each.interface.last_report() for each in self._ours})
            progress = self.progress(now)
            for each in self._interfaces:
                if each.command.end <= min(each.progress(now), progress):
                    each.align(now, progress)

    def choose_interfaces(self) -> None:
        """Let each controller choose its interface. During a motion, the choice holds."""
        if not self._in_motion:
            for member in self.members:
                member.choose_interface(self._now)
            self._note_members()

    def check_ready(self) -> None:
        """Raise a Refusal unless every controller can take a command."""
        if self._taken:
            message = "another client has taken a controller; the rest are braking"
            raise Refusal(Status.BUSY, message)
        self._check_each(lambda interface: interface.check_ready(self._now))

    def check(self, now: float) -> None:
        """Raise a Refusal if one does not run its command, or is not in step with the others."""
        self._check_each(lambda interface: interface.check(now))
        if len(self.members) == 1:
            return
        ranking = sorted((member.interface.progress(now), member.name) for member in self._moving)
        behind, slow = ranking[0]
        ahead, fast = ranking[-1]
        if ahead - behind > _OUT_OF_STEP and not self.finished(now):
            raise Refusal(
                Status.NOT_FOLLOWING,
                f"{slow} is {ahead - behind:.2f} s behind {fast}; is its speed scaling lower?",
            )

    def check_none_silent(self) -> None:
        """Raise FellSilent if one that should be moving has stopped reporting, unlike another."""
        if member := self._silent_member():
            raise FellSilent(member.name)

    def give_way(self) -> bool:
        """Stop commanding those that another client has taken. Returns whether that is all."""
        self._taken.update(member for member in self.members if member.link.other_goal_running())
        self._note_members()
        return len(self._taken) == len(self.members)

    def warning(self) -> str | None:
        """Say what keeps any controller from moving the arm as well as it could."""
        warnings = ((member, member.preferred.warning(self._now)) for member in self.members)
        return "; ".join(self._about(member, text) for member, text in warnings if text) or None

    def progress(self, now: float) -> float:
        if len(self.members) == 1:
            return self.members[0].interface.progress(now)
        moving = self._moving
        # A command that has ended may have got further than one that is held up.
        ended = [member.interface.command.end for member in self._ours if member not in moving]
        return max([*ended, *(member.interface.progress(now) for member in moving)])

    def finished(self, now: float) -> bool:
        return all(each.finished(now) for each in self._interfaces)

    def in_sync(self, now: float) -> bool:
        return all(each.in_sync(now) for each in self._interfaces) and not self._silent_member()

    def missed_command(self, now: float) -> bool:
        return any(each.missed_command(now) for each in self._interfaces)

    @property
    def speed_scaling(self) -> float:
        return max([member.interface.speed_scaling for member in self._moving])

    @property
    def slowest(self) -> ControllerInterface:
        """The one that is likely to be at fault if the arm makes no progress."""
        return min((member.interface for member in self._moving), key=lambda i: i.speed_scaling)

    @property
    def allowed_lag(self) -> float:
        return max([each.allowed_lag for each in self._interfaces])

    @property
    def least_pace(self) -> float:
        return min([each.least_pace for each in self._interfaces])

    @property
    def has_given_up(self) -> bool:
        return any(each.has_given_up for each in self._interfaces)

    def should_be_moving(self, now: float) -> bool:
        return all(each.should_be_moving(now) for each in self._interfaces)

    @property
    def holds_position(self) -> bool:
        return all(each.holds_position for each in self._interfaces)

    @property
    def allowed_delay(self) -> float:
        return min([each.allowed_delay for each in self._interfaces])

    def measured(self) -> Array:
        return self._joined([member.interface.measured() for member in self.members])

    def rest_position(self) -> Array:
        return self._joined([member.interface.rest_position() for member in self.members])

    @property
    def command(self) -> Command:
        """The command of all joints. It is the same object until some controller's changes."""
        if len(self.members) == 1:
            return self.members[0].interface.command
        parts = [member.interface.command for member in self.members]
        if self._merged is None or self._merged[0] != parts:
            self._merged = (parts, self._merge(parts))
        return self._merged[1]

    # What they are sent

    def reserve(self, needed: bool) -> None:
        """Say on each tick whether the node has something to command, or is about to."""
        for member in self.members:
            member.preferred.reserve(self._now, needed)

    def begin(self, now: float) -> None:
        self._in_motion = True
        self._silence = SilenceMonitor()
        for each in self._interfaces:
            each.begin(now)

    def end(self) -> None:
        self._in_motion = False
        self._taken.clear()
        self._note_members()
        for each in self._interfaces:
            each.end()

    def tick(self, now: float) -> None:
        for each in self._interfaces:
            each.tick(now)

    def resynchronize(self, now: float) -> None:
        for each in self._interfaces:
            each.resynchronize(now)

    def hold(self) -> None:
        for member in self._moving:
            member.interface.hold()

    def send(
        self,
        plan: Trajectory,
        handover: float,
        check: Callable[[Trajectory], None],
        is_brake: bool,
        speed_limit: Array,
    ) -> float:
        """Switch all controllers to the plan at the progress `handover`, or switch none.

        `check` must pass any piece that an interface adds to the plan. Returns the progress at
        which the plan begins, which is later than the handover if such a piece comes first.
        Raises MissedHandover if the plan must be made again.
        """
        read_clock = self.members[0].link.now
        at_rest = all(
            each.finished(self._now) and handover >= each.command.end for each in self._interfaces
        )
        seen = min(member.interface.seen_progress(read_clock()) for member in self._moving)
        paused = []
        if len(self.members) > 1 and not at_rest:
            paused = [member for member in self._moving if member.interface.speed_scaling < PAUSED]
        if paused and not is_brake:
            raise MissedHandover

        parts = self._split(plan, handover)
        messages = []
        for member, part in parts:
            if member not in paused:
                splice = Splice(
                    plan=part,
                    handover=handover,
                    seen=seen,
                    at_rest=at_rest,
                    is_brake=is_brake,
                    speed_limit=speed_limit[member.columns],
                )
                check_piece = partial(self._check_piece, member, check)
                messages.append(member.interface.prepare(splice, check_piece))

        now = read_clock()  # once more, since the node may have stalled at any point
        if any(message.too_late(now) for message in messages):
            raise MissedHandover
        first_timing = None
        for message in messages:
            timing = message.publish(now, first_timing)
            first_timing = first_timing or timing
        for member in paused:  # a splice would move its frozen reference
            member.interface.hold()
        beginnings = [member.interface.began(part, handover) for member, part in parts]
        return max(beginnings, default=handover)

    def _split(self, plan: Trajectory, handover: float) -> list[tuple[Controller, Trajectory]]:
        """Each controller's joints, for as long as they move. One that stays at rest gets none."""
        if len(self.members) == 1:
            return [(self.members[0], plan)]
        parts = [(member, plan.of(member.columns).trimmed()) for member in self._ours]
        return [
            (member, part)
            for member, part in parts
            if np.ptp(part.states, axis=0).any() or member.interface.command.end > handover
        ]

    def _merge(self, parts: Sequence[Command]) -> Command:
        origin = max(part.origin for part in parts)
        times = spaced(np.concatenate([p.origin - origin + p.trajectory.times for p in parts]))
        states = self._joined([p.trajectory.sample(times + origin - p.origin) for p in parts])
        states[-1] = self._joined([part.trajectory.states[-1] for part in parts])
        blend_end = max(part.blend_end for part in parts)
        return Command(Trajectory(times, states), origin, blend_end)

    def _check_piece(
        self, member: Controller, check: Callable[[Trajectory], None], piece: Trajectory
    ) -> None:
        """Check a piece of one controller's joints, while the others go on with their commands."""
        start = self.progress(self._now) - self.command.origin
        states = self.command.trajectory.sample(start + piece.times)
        states[..., member.columns] = piece.states
        check(Trajectory(piece.times, states))

    def _check_each(self, check: Callable[[ControllerInterface], None]) -> None:
        """Run a check on every controller, and put the name of one that fails into its Refusal."""
        for member in self.members:
            try:
                check(member.interface)
            except Refusal as refusal:
                if isinstance(refusal, OtherClient):
                    self._taken.add(member)
                    self._note_members()
                if isinstance(refusal, ArmBlocked):
                    refusal.direction = self._among_controlled(member, refusal.direction)
                refusal.message = self._about(member, refusal.message)
                raise

    def _among_controlled(self, member: Controller, values: Array) -> Array:
        """Spread a value for each of one controller's controlled joints over all. Others get 0."""
        spread = np.zeros(sum(each.n for each in self.members))
        spread[member.columns[: member.n]] = values
        return spread

    def _silent_member(self) -> Controller | None:
        """One that should be moving, and has fallen silent."""
        if len(self.members) == 1 or not self._in_motion:
            return None
        silent = self._silence.silent()
        for member in self._ours:
            interface = member.interface
            if member.name in silent and interface.progress(self._now) < interface.command.end:
                return member
        return None

    def _note_members(self) -> None:
        """Ours are those that no other client has taken, or else all."""
        free = [member for member in self.members if member not in self._taken]
        self._ours = free or self.members
        self._interfaces = [member.interface for member in self._ours]

    @property
    def _moving(self) -> Sequence[Controller]:
        """Those of ours whose commands have not ended, or else all of ours."""
        if len(self.members) == 1 or not self._in_motion:
            return self.members
        moving = [
            member
            for member in self._ours
            if member.interface.progress(self._now) < member.interface.command.end
        ]
        return moving or self._ours

    def _joined(self, parts: Sequence[Array]) -> Array:
        """Put the controllers' arrays together, with the joints in the arm's order."""
        return np.concatenate(parts, axis=-1)[..., self._order]

    def _about(self, member: Controller, message: str) -> str:
        return message if len(self.members) == 1 else f"{member.name}: {message}"
