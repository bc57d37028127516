"""What must hold in a soak, beside the limits that the rig judges. A broken rule is noted there."""

from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ik_node import Status
from ik_node.motion.arbiter import Owner
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.states import State
from ik_node.motion.streams.streams import JOINT_POSITIONS, JOINT_VELOCITIES, TRAJECTORY, TWIST
from support.motion_judge import interpolated
from support.paths import distance_to_polyline
from support.rig import TICK

LARGEST_JUMP = 2e-3  # rad or m, of the controller's reference
LARGEST_CORRECTION = 0.12  # rad or m, for sag
LARGEST_LEAD = 0.07  # rad or m of a position command, beside the travel that cannot be seen yet
LARGEST_PRESS = 0.08  # rad or m from a blocked arm at which its command may come to rest
PATH_WIDTH = 1e-4  # rad or m
VELOCITY_PATH_WIDTH = 2e-3  # a velocity controller has no reference, only the sum of its setpoints
LONGEST_STANDSTILL = 6.0  # s; the manual lets a goal outlast its last command by 5 s
EDGE_CURVATURE = 0.04  # m or rad, per rad² of the joints; an elbow has 0.1 or more, a wrist none
LONGEST_BRAKE = 8.0  # s from a pause to rest: the brake under speed scaling, and 5 s to settle
ARRIVED = 0.01  # m: goal_tolerance, and what the encoders cannot show

# The statuses of a fault that brakes the arm, which may also overtake a goal that is being planned.
_FAULTS = (Status.NOT_READY, Status.NOT_FOLLOWING, Status.STALE_TARGET, Status.PATH_BLOCKED)


def is_edge_of_reach(chain, q):
    """Whether the singularity at q is one where the tool turns back, as at a straight elbow.

    The joints' motion that does not move the tool at first then moves it in the second order, in
    the direction that is lost. At a straight wrist, it does not move the tool at all.
    """
    J = chain.jacobian(q)
    U, S, Vt = np.linalg.svd(J)
    lost = U[:, len(S) - 1]
    idle = Vt[len(S) - 1]
    return abs(lost @ (chain.jacobian(q + 1e-4 * idle) - J) @ idle) / 1e-4 > EDGE_CURVATURE


class MotionRules:
    """The reference never jumps, a stream keeps its branch, a path is kept, and a halt holds.

    Of the streams for poses, only a twist may pass a singularity, and not at an edge of the reach.
    """

    def __init__(self, rig):
        self._rig = rig
        self._scalings = deque(maxlen=10)  # of the last cycles
        self._jacobians = {}  # of each tip in the last cycle, while its branch is watched
        self._halted_at = None
        self._follows_poses = False  # by the running command
        self._follows_twist = False
        self._follows_from = 0.0  # when the reference first shows that stream's plan
        self._forget_path()

    def on_plan(self, shown_at=0.0):
        """Until `shown_at`, the reference is still that of the command which the plan replaces."""
        rig = self._rig
        topic = rig.supervisor.arbiter.last_topic
        if not self._follows_poses:
            self._follows_from = shown_at
        elif self._follows_twist and topic != TWIST:  # the twist's brake may be in a singularity
            self._follows_from = shown_at
            self._jacobians.clear()
        self._follows_twist = topic == TWIST
        in_joint_space = topic in (JOINT_POSITIONS, JOINT_VELOCITIES, TRAJECTORY)
        self._follows_poses = rig.state is State.FOLLOWING and not in_joint_space

    def on_command(self):
        rig = self._rig
        self.on_plan()
        halted = self._halted_at is not None and rig.state is State.HALTED
        if halted and not rig.goal_rules.is_requesting:
            rig.note("a command while halted")
        self._halted_at = None

    def on_positions(self, q, link):
        """An active controller jumps to a position, so that must be near the one that it holds."""
        recent = np.array([position for _, position in link.published])
        speed = np.abs(np.diff(recent, axis=0)).max(initial=0) / TICK
        unseen = link.sim.behaviour.lag + 2 * self._rig.state_period + TICK
        lead = np.abs(q - link.sim.controller.reference[0]).max()
        if not link.sim.v.any():  # a command that goes back to a blocked arm cannot move it
            lead = min(lead, np.abs(q - link.sim.q - link.sim.sag).max())
        if link.sim.behaviour.active and lead > LARGEST_LEAD + speed * unseen:
            self._rig.note(f"the position command jumped by {lead:.3f}")

    def on_cycle(self, before, reference):
        self._follows_poses &= self._rig.state is State.FOLLOWING
        self._check_jump(before, reference)
        self._check_path(reference[0, : self._rig.arm.n], reference[1])
        for tip in self._rig.arm.tips:
            self._check_branch(tip, reference[0])
        self._check_halt(reference[0])

    def _check_jump(self, before, reference):
        rig = self._rig
        self._scalings.append(min(link.sim.behaviour.speed for link in rig.links))
        skipped = self._skipped(min(self._scalings))
        if rig.jump > LARGEST_JUMP + skipped * np.abs([before[1], reference[1]]).max():
            rig.note(f"the reference jumped by {rig.jump:.4f}")
        rig.jump = 0.0

    def _skipped(self, scaling):
        """The most progress that a controller skips when it gets a command.

        It does not scale the time for which the command is under way, and a change of its factor
        in that time cannot be known.
        """
        return (1 - scaling) * (self._rig.wires.late + 2 * self._rig.step)

    def _check_halt(self, q):
        rig = self._rig
        active = all(link.sim.behaviour.active for link in rig.links)
        if rig.state is not State.HALTED or not active:
            self._halted_at = None
        elif self._halted_at is None:
            self._halted_at = q
        elif (q != self._halted_at).any():
            rig.note("motion while halted")
            self._halted_at = None

    def _check_path(self, q, velocity):
        """From a path's start until the arm rests or another motion begins, it is on that path."""
        rig = self._rig
        goal = rig.supervisor.goal
        if not (goal and goal.result.on_path) or rig.state is State.IDLE:
            return
        behaviours = [link.sim.behaviour for link in rig.links]
        if len({each.speed for each in behaviours}) > 1 or not all(b.active for b in behaviours):
            self._forget_path()  # a controller does not run what it was sent
            return
        if any(link.velocity_judge.overdue(rig.now) for link in rig.links):
            self._forget_path()  # the node has stalled, and the arm coasts
            return
        if self._path_plan is not goal.result:
            trajectory = goal.result.trajectory
            self._path_plan = goal.result
            self._path = KDTree(interpolated(trajectory.times, trajectory.states, 60)[:, 0])
            self._on_path = False
            self._at_end = False
            self._least_scaling = 1.0
        self._least_scaling = min(self._least_scaling, *self._scalings)
        width = PATH_WIDTH
        if self._on_path and len(rig.links) > 1:
            # Each controller skips its own share of a command's delay. While two of them move, the
            # slower one is off the path by its travel in that time.
            speeds = sorted(np.linalg.norm(velocity[link.columns]) for link in rig.links)
            width += self._skipped(self._least_scaling) * speeds[-2]
        if rig.velocities:
            # Its command begins at the sagging arm. Its feedback works against a push and against
            # the encoders' rounding, by at most as much as those.
            behaviour = rig.sim.behaviour
            turning = np.array([joint.kind != "prismatic" for joint in rig.arm.joints[: len(q)]])
            q = q - (behaviour.sag - rig.push) * turning
            width = VELOCITY_PATH_WIDTH + (rig.push + behaviour.resolution / 2) * np.sqrt(len(q))
        on_path = distance_to_polyline(q[None], self._path.data, self._path)[0] < width
        if rig.velocities and not self._on_path:
            # It may still be off its command, by travel that it missed before this path began.
            # An arm that is still at the edge of the width has not joined the path yet.
            commanded = rig.supervisor.executor.commanded()[: len(q)]
            on_path &= np.linalg.norm(q - commanded) < width - VELOCITY_PATH_WIDTH / 2
        # From its end, the command may go on by as much as the arm sags.
        if on_path and np.linalg.norm(q - self._path.data[-1]) < width:
            self._at_end = True
        if self._at_end:
            on_path |= np.abs(q - self._path.data[-1]).max() <= LARGEST_CORRECTION
        obeys = rig.supervisor.report.status is not Status.NOT_FOLLOWING
        if self._on_path and not on_path and obeys and rig.state is not State.HALTED:
            rig.note("the arm left its path")
        self._on_path = on_path

    def _forget_path(self):
        self._path_plan = None
        self._path = None
        self._least_scaling = 1.0  # since that path began
        self._on_path = False
        self._at_end = False

    def _check_branch(self, tip, q):
        """Through a singularity, the Jacobian's orientation flips from one cycle to the next."""
        last = self._jacobians.pop(tip, None)
        if not self._follows_poses or self._rig.now < self._follows_from:
            return
        if self._rig.velocities:
            # This controller has no reference to judge. The sum of its setpoints is off the command
            # by the arm's sag, and by whatever the controller has missed.
            q = self._rig.supervisor.executor.commanded()
        q = q[self._rig.arm.controlled.columns(tip)]
        J = tip.jacobian(q)
        if J.shape[1] < 6:
            J = J.T
        if last is not None and np.linalg.det(J @ last.T) < 0 and not self._may_cross(tip, q):
            self._rig.note("change of branch")
        # A stream may find the arm at a singularity, or braking through one.
        if last is not None or np.linalg.svd(J)[1][-1] > 2e-3:
            self._jacobians[tip] = J

    def _may_cross(self, tip, q):
        return self._follows_twist and tip is self._rig.chain and not is_edge_of_reach(tip, q)


class PauseRules:
    """A pause brings the arm to rest, and keeps it there until a resume, a stop or a cancel."""

    def __init__(self, rig):
        self._rig = rig
        self._since = None  # the start of the present pause
        self._rests_at = None

    @property
    def is_paused(self):
        return self._since is not None

    def on_pause(self):
        if self._since is None:
            self._since = self._rig.now

    def on_end(self):
        self._since = None
        self._rests_at = None

    def on_cancel(self, ticket):
        supervisor = self._rig.supervisor
        if supervisor.arbiter.owner is Owner.GOAL and supervisor.goal.ticket is ticket:
            self.on_end()

    def on_cycle(self, reference):
        rig = self._rig
        if self._since is None:
            if rig.state is State.PAUSED:
                rig.note("a pause that nobody has asked for")
            return
        if rig.state not in (State.BRAKING, State.PAUSED, State.HALTED):
            rig.note("a pause has ended by itself")
        if rig.state is State.BRAKING and rig.now - self._since > LONGEST_BRAKE:
            rig.note("a pause does not bring the arm to rest")
        active = all(link.sim.behaviour.active for link in rig.links)
        if rig.state is not State.PAUSED or not active:
            self._rests_at = None
        elif self._rests_at is None:
            self._rests_at = reference[0]
        elif (reference[0] != self._rests_at).any():
            rig.note("motion in a pause")
            self._rests_at = None


@dataclass(eq=False)
class _Request:
    ticket: object
    goal: object = None  # once the supervisor has answered
    excuses: set = field(default_factory=set)  # the statuses for which a reason has arisen
    interrupted: bool = False  # a stop or a cancel has come, so it must not arrive


class GoalRules:
    """Every goal ends, and with its true status.

    The events say what they do to the goals, and these rules compare that with each outcome:

    - OK needs an arm at the goal, which was neither stopped nor canceled.
    - STOPPED, CANCELED and PREEMPTED each need their reason, and so does BUSY once it has moved.
    - One that has moved never ends for JOINT_LIMITS, so it can always go on after a pause.
    - No goal starts after its stop or its cancel, and none stays open while the arm stands still.
    """

    def __init__(self, rig):
        self._rig = rig
        self._open = {}  # the requests without an outcome, by their tickets
        self._moved_at = 0.0
        self._position = None  # of the reference, after the last cycle

    @property
    def is_requesting(self):
        return any(request.goal is None for request in self._open.values())

    def expect(self, ticket):
        """Begin to watch a ticket whose request will be read later."""
        return self._open.setdefault(ticket, _Request(ticket))

    @contextmanager
    def request(self, ticket):
        """Watch a request. The block sets its `goal`, unless the client leaves."""
        request = self.expect(ticket)
        try:
            yield request
        finally:
            if request.goal is None:
                del self._open[ticket]
        if request.goal.result.sent:
            self._moved_at = self._rig.now
            if request.interrupted:
                self._rig.note("a goal outlived its stop or its cancel")
            for other in self._open.values():
                if other.ticket.number < ticket.number:
                    other.excuses.add(Status.PREEMPTED)
        self.check_outcomes()

    def on_stop(self):
        self.check_outcomes()
        for request in self._open.values():
            request.excuses.add(Status.STOPPED)
            request.interrupted = True

    def on_cancel(self, ticket):
        self.check_outcomes()
        if request := self._open.get(ticket):
            request.excuses.add(Status.CANCELED)
            request.interrupted = True
            if request.goal:  # the cancel of a running goal is a stop
                self._excuse_waiting(Status.STOPPED)

    def on_worker_failed(self, ticket, status):
        if request := self._open.get(ticket):
            request.excuses.add(status)

    def on_cycle(self, before, reference):
        rig = self._rig
        # A position controller's reference moves between two cycles, when a setpoint arrives.
        if not np.array_equal(self._position, reference[0]) or rig.pause_rules.is_paused:
            self._moved_at = rig.now
        self._position = reference[0]
        self.on_tick()
        self.check_outcomes()
        started = [request for request in self._open.values() if request.goal]
        if started and rig.state not in (State.MOVING, State.BRAKING, State.PAUSED):
            rig.note("a goal has no outcome, though the node has no motion")
        if started and rig.now - self._moved_at > LONGEST_STANDSTILL:
            rig.note("a goal has no outcome, though the arm stands still")
            self._moved_at = rig.now

    def check_outcomes(self):
        for ticket, request in list(self._open.items()):
            if request.goal and request.goal.outcome:
                del self._open[ticket]
                self._check_outcome(request, request.goal.outcome.status)

    def check_all_ended(self):
        self.check_outcomes()
        if self._open:
            self._rig.note(f"{len(self._open)} goals have not ended")

    def on_tick(self):
        """A fault is a stop, also for the goals that are being planned."""
        rig = self._rig
        if rig.supervisor.report.status in _FAULTS and rig.state in (State.BRAKING, State.HALTED):
            self._excuse_waiting(Status.STOPPED)

    def _excuse_waiting(self, status):
        for request in self._open.values():
            if request.goal is None:
                request.excuses.add(status)

    def _check_outcome(self, request, status):
        rig = self._rig
        needs_excuse = {Status.STOPPED, Status.CANCELED, Status.PREEMPTED}
        if request.goal.result.sent:
            needs_excuse |= {Status.BUSY, Status.JOINT_LIMITS}
        if status in needs_excuse - request.excuses:
            rig.note(f"a goal ended as {status.name} for no reason")
        if status is not Status.OK:
            return
        rig.counts["goals arrived"] += 1
        if request.interrupted:
            rig.note("a goal ended as OK after its stop or its cancel")
        elif (distance := self._distance_to(request.goal.request.goal)) > ARRIVED:
            rig.note(f"a goal ended as OK {distance:.3f} m from its target")

    def _distance_to(self, goal):
        """From the true tool to where the goal asks for it."""
        rig = self._rig
        if goal.target is not None:
            target = goal.target
        else:
            named = goal.positions if isinstance(goal, JointGoal) else goal.legs[-1].target
            present = dict(zip(rig.chain.joint_names, rig.q, strict=False))
            target = rig.chain.fk([named.get(name, q) for name, q in present.items()])
        return np.linalg.norm(rig.pose[:3, 3] - target[:3, 3])
