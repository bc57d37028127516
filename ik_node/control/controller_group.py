"""The arm's controllers, as if they were one.

All their commands lie on one timeline. Each moving controller's place on it is tracked apart, and
the furthest counts, so that a handover lies ahead of all. One that rests shows no progress, and is
given the others'.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ik_node.control.command import Command, MissedHandover, OtherClient
from ik_node.control.controller import Controller
from ik_node.control.interfaces.interface import ControllerInterface, Splice
from ik_node.control.interfaces.speed_scaling import PAUSED
from ik_node.model.poses import Array
from ik_node.refusal import Refusal
from ik_node.status import Status
from ik_node.trajectory.trajectory import Trajectory, spaced

_OUT_OF_STEP = 0.05  # s of progress between two controllers, which is 5 mm at 0.1 m/s


class ControllerGroup:
    """Call `begin` before a motion's first command, and `end` after its last."""

    def __init__(self, members: Sequence[Controller]) -> None:
        self.members, self._now, self._in_motion = members, 0.0, False
        self._order = np.argsort(np.concatenate([member.columns for member in members]))
        self._taken: set[Controller] = set()  # by another client, during this motion
        self._merged: tuple[list[Command], Command] | None = None

    # What they report

    def update(self, now: float) -> None:
        self._now = now
        for member in self.members:
            member.update(now, self._in_motion)
        if self._in_motion and len(self.members) > 1:
            progress = self.progress(now)
            for each in self._interfaces:
                if each.command.end <= min(each.progress(now), progress):
                    each.align(now, progress)

    def choose_interfaces(self) -> None:
        for member in self.members if not self._in_motion else ():
            member.choose_interface(self._now)

    def check_ready(self) -> None:
        if self._taken:
            raise Refusal(
                Status.BUSY, "another client has taken a controller; the rest are braking"
            )
        for member in self.members:
            with self._named(member):
                member.interface.check_ready(self._now)

    def check(self, now: float) -> None:
        """Raise a Refusal if one is known not to run the command, or not in step with the rest."""
        for member in self.members:
            try:
                with self._named(member):
                    member.interface.check(now)
            except OtherClient:
                self._taken.add(member)
                raise
        places = sorted((member.interface.progress(now), member.name) for member in self._moving)
        (behind, slow), (ahead, fast) = places[0], places[-1]
        if ahead - behind > _OUT_OF_STEP and not self.finished(now):
            raise Refusal(
                Status.NOT_FOLLOWING,
                f"{slow} is {ahead - behind:.2f} s behind {fast}; is its speed scaling lower?",
            )

    def give_way(self) -> bool:
        """Leave alone those that another client commands now. Returns whether that is all."""
        self._taken.update(member for member in self.members if member.link.other_goal_running())
        return len(self._taken) == len(self.members)

    def warning(self) -> str | None:
        warnings = ((member, member.preferred.warning(self._now)) for member in self.members)
        return "; ".join(self._about(member, text) for member, text in warnings if text) or None

    def progress(self, now: float) -> float:
        moving = self._moving
        # One that has run out may have got further than another that is held up.
        ended = [member.interface.command.end for member in self._ours if member not in moving]
        return max([*ended, *(member.interface.progress(now) for member in moving)])

    def finished(self, now: float) -> bool:
        return all(each.finished(now) for each in self._interfaces)

    def in_sync(self, now: float) -> bool:
        return all(each.in_sync(now) for each in self._interfaces)

    def missed_command(self, now: float) -> bool:
        return any(each.missed_command(now) for each in self._interfaces)

    @property
    def speed_scaling(self) -> float:
        return max(member.interface.speed_scaling for member in self._moving)

    @property
    def slowest(self) -> ControllerInterface:
        """The one that is likely to be at fault if the arm makes no progress."""
        return min((member.interface for member in self._moving), key=lambda i: i.speed_scaling)

    @property
    def allowed_lag(self) -> float:
        return max(each.allowed_lag for each in self._interfaces)

    @property
    def allowed_delay(self) -> float:
        return min(each.allowed_delay for each in self._interfaces)

    def measured(self) -> Array:
        return self._joined([member.interface.measured() for member in self.members])

    def rest_position(self) -> Array:
        return self._joined([member.interface.rest_position() for member in self.members])

    @property
    def command(self) -> Command:
        """Of all the joints. It is the same object until some controller's changes."""
        parts = [member.interface.command for member in self.members]
        if len(parts) == 1:
            return parts[0]
        if self._merged is None or self._merged[0] != parts:
            origin = max(part.origin for part in parts)
            times = spaced(np.concatenate([p.origin - origin + p.trajectory.times for p in parts]))
            states = self._joined([p.trajectory.sample(times + origin - p.origin) for p in parts])
            states[-1] = self._joined([part.trajectory.states[-1] for part in parts])
            blend_end = max(part.blend_end for part in parts)
            self._merged = parts, Command(Trajectory(times, states), origin, blend_end)
        return self._merged[1]

    # What they are sent

    def begin(self, now: float) -> None:
        self._in_motion = True
        for each in self._interfaces:
            each.begin(now)

    def end(self) -> None:
        self._in_motion = False
        self._taken.clear()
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
        """Switch all to the plan at that progress, or raise MissedHandover and switch none.

        `check` raises a Refusal for a piece that an interface must not add. Returns the progress
        at which the plan begins, which is later where such a piece comes first.
        """
        now, link = self._now, self.members[0].link
        at_rest = all(
            each.finished(now) and handover >= each.command.end for each in self._interfaces
        )
        seen = min(member.interface.seen_progress(link.now()) for member in self._moving)
        parts, paused = self._parts(plan, handover), []
        if len(self.members) > 1 and not at_rest:
            paused = [m for m in self._moving if m.interface.speed_scaling < PAUSED]
        if paused and not is_brake:
            raise MissedHandover
        messages = [
            member.interface.prepare(
                Splice(
                    plan=part,
                    handover=handover,
                    seen=seen,
                    at_rest=at_rest,
                    is_brake=is_brake,
                    speed_limit=speed_limit[member.columns],
                ),
                self._for(member, check),
            )
            for member, part in parts
            if member not in paused
        ]
        now = link.now()  # the last look, since the node may have stalled at any point
        if any(message.too_late(now) for message in messages):
            raise MissedHandover
        first = None
        for message in messages:
            timing = message.publish(now, first)
            first = first or timing
        for member in paused:  # a splice would move its frozen reference
            member.interface.hold()
        return max((m.interface.began(part, handover) for m, part in parts), default=handover)

    def _parts(self, plan: Trajectory, handover: float) -> list[tuple[Controller, Trajectory]]:
        """Each one's joints for as long as they move. One that rests, and will, is left alone."""
        if len(self.members) == 1:
            return [(self.members[0], plan)]
        parts = [(member, plan.of(member.columns).trimmed()) for member in self._ours]
        return [
            (member, part)
            for member, part in parts
            if np.ptp(part.states, axis=0).any() or member.interface.command.end > handover
        ]

    def _for(
        self, member: Controller, check: Callable[[Trajectory], None]
    ) -> Callable[[Trajectory], None]:
        """The check for a piece of one controller's joints, while the others go on as they are."""

        def check_piece(piece: Trajectory) -> None:
            start = self.progress(self._now) - self.command.origin
            states = self.command.trajectory.sample(start + piece.times)
            states[..., member.columns] = piece.states
            check(Trajectory(piece.times, states))

        return check_piece

    @property
    def _ours(self) -> Sequence[Controller]:
        return [member for member in self.members if member not in self._taken] or self.members

    @property
    def _interfaces(self) -> list[ControllerInterface]:
        return [member.interface for member in self._ours]

    @property
    def _moving(self) -> Sequence[Controller]:
        """Those whose commands have not run out; or else all."""
        if len(self.members) == 1 or not self._in_motion:
            return self.members
        now, members = self._now, self._ours
        return [
            m for m in members if m.interface.progress(now) < m.interface.command.end
        ] or members

    def _joined(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts, axis=-1)[..., self._order]

    def _about(self, member: Controller, message: str) -> str:
        return message if len(self.members) == 1 else f"{member.name}: {message}"

    @contextmanager
    def _named(self, member: Controller) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            refusal.message = self._about(member, refusal.message)
            raise
