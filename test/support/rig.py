"""The supervisor and a simulated arm, joined in simulated time."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ik_node import Solver, Status
from ik_node.config.arm import Arm
from ik_node.config.motion_settings import MotionSettings
from ik_node.motion.arbiter import Origin
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.ik_request import IKRequest
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.goals.line_goal import LineGoal
from ik_node.motion.goals.path_goal import PathGoal
from ik_node.motion.goals.pose_goal import PoseGoal
from ik_node.motion.states import State
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import POSE, POSES
from ik_node.motion.supervisor import Supervisor
from ik_node.planning.waypoint import checked_legs
from ik_node.refusal import Refusal
from ik_node.sim.arm import Behaviour, SimulatedArm
from ik_node.solver.tolerance import parse_tolerance
from support.command_judge import TICK, timed_states
from support.motion_judge import jumps
from support.robots import UR5, bench_arm
from support.wires import Wires

UR = bench_arm("ur5e", UR5)
UR_READY = np.array([0.0, -1.3, 1.6, -1.87, -1.57, 0.0])
POOR = {"lag": 0.05, "noise": 2e-4, "report_velocities": False}


def finish(coroutine):
    """Run a coroutine whose waits all pass in simulated time."""
    try:
        coroutine.send(None)
    except StopIteration as done:
        return done.value
    raise AssertionError("the coroutine waited")


def has_arrived(goal, *remarks):
    """Whether the goal has succeeded, with these remarks alone beside its binding limit."""
    outcome = goal.outcome
    parts = ["arrived", *remarks, str(outcome.binding_limit)]
    return outcome.ok and outcome.message == "; ".join(parts)


class InjectedError(Exception):
    """An internal error that a test raises on purpose. Any other one fails the test."""


class Rig:
    """`violations` lists every command that was dropped, and every limit that a command or the
    controller's reference passed. `jump` is the reference's largest.

    `step` is the controller's cycle. Other keywords are the node's settings or the arm's behaviour.
    `controllers` maps several to their joints. `wires` and `sim` are the first of `links`, and each
    further one has its clock `clock_step` ahead. With `servos`, the arm moves by `physics`.
    """

    def __init__(
        self,
        model,
        q=None,
        *,
        scene=None,
        joints=(),
        tips=(),
        controllers=None,
        state_rate=100,
        step=TICK,
        tolerance=None,
        limits_file=None,
        controller_state=True,
        reports_scaling=True,
        late=0.0,
        state_publish_rate=None,
        clock_offset=100.0,
        clock_step=0.0,
        servos=None,
        **kw,
    ):
        robot = model.robot()
        self.chain = robot.chain(model.base, model.tip)
        own = {k: kw.pop(k) for k in list(kw) if k in MotionSettings.__dataclass_fields__}
        settings = MotionSettings(**own)
        self.scene = scene(robot) if scene else None
        tips = [self.chain if t == model.tip else robot.chain(model.base, t) for t in tips]
        controllers = controllers or (joints and {"controller": joints})
        self.arm = Arm.of(robot, self.chain, settings, limits_file, controllers, self.scene, tips)
        self.tolerance = tolerance or parse_tolerance(1e-5, 1e-5, position_priority=self.arm.n < 6)
        self.links = []
        start = np.zeros(len(self.arm.joint_names))
        start[: self.arm.n] = 0 if q is None else q
        self.physics = None
        if servos:
            from ik_node.sim.physics import Physics

            positions = dict(zip(self.arm.joint_names, start, strict=True))
            self.physics = Physics(self.arm.description, positions, servos)
        for columns in self.arm.controllers.values():
            own = [self.arm.joints[i] for i in columns]
            driven = self.physics and self.physics.joints([joint.name for joint in own])
            sim = SimulatedArm(own, start[columns], Behaviour(**kw), servos=driven)
            sim.now = clock_offset + clock_step * len(self.links)
            wires = Wires(
                self,
                sim,
                columns,
                controller_state=controller_state,
                reports_scaling=reports_scaling,
                late=late,
                state_publish_rate=state_publish_rate,
            )
            self.links.append(wires)
        self.wires = self.links[0]
        self.sim = self.wires.sim
        self.supervisor = Supervisor(self.arm, settings, self.tolerance, self.links, self)
        self.solver = Solver(self.chain, mode="closest", timeout=1.0, scene=self.scene)
        self.now = 0.0
        self.step = step
        self.state_period = 1 / state_rate
        self.reporting = True
        self.recording = True
        self.report = lambda q: q  # what the joint states make of the measured positions
        self.worker = None  # does a slow job, and lets time pass meanwhile
        self.violations = []
        self.logged = []  # the injected errors that the supervisor has logged
        self.trace = []
        self.commands = []
        self.positions = []
        self.velocities = []
        self.sent = 0
        self.jump = 0.0
        self.speed_limit = self.arm.limits.velocity * settings.velocity_scale
        self._next_state = 0.0
        self._ticked_at = -np.inf
        self._spawned = []
        self._timers = []
        self._tick_due = False
        self._joint_states = deque(maxlen=5)
        self.run(0.3)

    @property
    def q(self):
        return self.joined(lambda sim: sim.q)[: self.arm.n]

    @property
    def pose(self):
        return self.chain.fk(self.q[: len(self.chain.joint_names)])

    def poses(self, q=None):
        """The poses of the tips."""
        q = self.q if q is None else q
        return np.array([tip.fk(q[self.arm.controlled.columns(tip)]) for tip in self.arm.tips])

    def joined(self, read):
        """What `read` gives for each simulated controller, in the arm's order."""
        if len(self.links) == 1:
            return read(self.sim)
        order = np.argsort(np.concatenate([link.columns for link in self.links]))
        return np.concatenate([read(link.sim) for link in self.links], axis=-1)[..., order]

    @property
    def state(self):
        return self.supervisor.state

    @property
    def reference(self):
        return self.joined(lambda sim: np.array(sim.controller.reference))

    def behave(self, only=None, **changes):
        for link in self.links if only is None else [self.links[only]]:
            link.sim.behaviour = replace(link.sim.behaviour, **changes)

    def configure(self, **changes):
        self.supervisor.configure(replace(self.supervisor.settings, **changes), self.tolerance)

    # Requests

    def request(self, target, **options):
        return IKRequest(
            self.chain, self.solver, parse_tolerance(1e-5, 1e-5, **options), target, **options
        )

    def go(self, to, worker=None, ticket=None, straight_line=False, **options):
        """Request a goal: a `Goal`, an `IKRequest`, a 4×4 pose or joint values."""
        if isinstance(to, np.ndarray | list | tuple):
            to = np.asarray(to, dtype=float)
            names = self.arm.controlled.joint_names
            to = self.request(to) if to.ndim == 2 else dict(zip(names, to.tolist(), strict=True))
        if isinstance(to, dict):
            to = JointGoal(to)
        elif isinstance(to, IKRequest):
            to = LineGoal(to) if straight_line else PoseGoal(to)
        self.worker = worker or self.worker
        ticket = ticket or self.supervisor.arbiter.ticket()
        self.supervisor.advance(self.now)
        return finish(
            self.supervisor.start_goal(MotionRequest(to, **options), ticket, bool(worker))
        )

    def follow_path(self, waypoints, position_priority=False, **options):
        def tolerance(six):
            return parse_tolerance(1e-5, 1e-5, False, position_priority, six)

        waypoints = [
            replace(w, target=dict(zip(self.chain.joint_names, w.target, strict=True)))
            if np.ndim(w.target) == 1
            else w
            for w in waypoints
        ]
        legs = checked_legs(waypoints, self.arm.controlled.joint_names, tolerance)
        return self.go(PathGoal(self.chain, legs), **options)

    def follow(self, target):
        """A pose, or one for each tip. Returns the refusal, if any."""
        return self.send(POSE if target.ndim == 2 else POSES, target.reshape(-1, 4, 4))

    def send(self, topic, values, times=None):
        """A message on any stream. Returns the refusal, if any."""
        self.supervisor.advance(self.now)
        try:
            self.supervisor.announce(topic)
            message = StreamMessage(topic, np.array(values, dtype=float), None, times)
            return self.supervisor.on_stream(message, self.supervisor.arbiter.ticket(Origin.TOPIC))
        except Refusal as refusal:
            return refusal

    def set_joint_targets(self, targets):
        self.supervisor.advance(self.now)
        self.supervisor.set_joint_targets(targets, self.supervisor.arbiter.ticket(Origin.TOPIC))

    def deadman(self, held):
        self.supervisor.advance(self.now)
        self.supervisor.on_deadman(held)

    def stream(self, pose_at, seconds, rate=50, topic=None):
        """Poses that fall into a pause of the node are lost, but for the last."""
        send = partial(self.send, topic) if topic else self.follow
        start = self.now
        i = 0
        while i < round(seconds * rate):
            send(pose_at(i / rate))
            i = max(i + 1, int((self.now - start) * rate))
            self.run(start + i / rate - self.now)
            i = max(i, int((self.now - start) * rate - 1e-6))

    def stop(self, status=Status.STOPPED):
        self.supervisor.advance(self.now)
        self.supervisor.stop_on_request(status, "stopped")

    def request_pause(self):
        """As ~/pause. `pause` is a stall of the node."""
        self.supervisor.advance(self.now)
        self.supervisor.pause()

    def resume(self):
        self.supervisor.resume(self.supervisor.arbiter.ticket())

    # Time

    async def next_tick(self):
        self.run(TICK)

    async def on_worker(self, job):
        work = partial(job, lambda: None)
        return self.worker(work) if self.worker else work()

    def spawn(self, task):
        self._spawned.append(task)

    def log_error(self, error):
        if not isinstance(error, InjectedError):
            raise error
        self.logged.append(error)

    def after(self, seconds, action):
        """Do something later. That is the only way to end a pause in which `go` waits."""
        self._timers.append((self.now + seconds, action))

    def settle(self, within=60):
        end = self.now + within
        while self.state not in (State.IDLE, State.HALTED):
            assert self.now < end, f"still {self.state.name}: {self.supervisor.report.message}"
            self.run(TICK)

    def run(self, seconds):
        for _ in range(round(seconds / self.step)):
            if self._tick_due:  # before any message that came during a pause
                self._tick()
            self._cycle()
            while self._joint_states:
                self._deliver(self._joint_states.popleft())
            if self.now >= self._ticked_at + self.supervisor.tick_period - 1e-9:
                self._tick()
            while due := [timer for timer in self._timers if timer[0] <= self.now]:
                self._timers.remove(due[0])
                due[0][1]()

    def pause(self, seconds, backlog=False):
        """The node stands still. With a `backlog`, it then ticks before it has read its queues,
        and finds a state from the pause's beginning."""
        self._cycle()
        first = [list(link.states) for link in self.links]
        for _ in range(round(seconds / self.step) - 1):
            self._cycle()
        if backlog:
            for link, states in zip(self.links, first, strict=True):
                link.states.extend(states)
        self._tick_due = backlog

    def pause_while_reading(self, seconds):
        """The node takes a joint state from its queue, and stands still before it sees the time."""
        self._cycle()
        taken = self._joint_states.popleft()
        self.pause(seconds)
        self._deliver(taken)

    def history(self, since=0.0):
        """The times and the true joint positions."""
        times, positions = map(np.array, zip(*self.trace, strict=True))
        return times[times >= since], positions[times >= since]

    def _deliver(self, joint_state):
        self.supervisor.joint_states.update(self.now, self.arm.joint_names, *joint_state)

    def _tick(self):
        self._ticked_at = self.now
        self._tick_due = False
        self.supervisor.advance(self.now)
        self.supervisor.tick()
        while self._spawned:
            finish(self._spawned.pop()())

    def _cycle(self):
        before = self.reference
        self.now += self.step
        for link in self.links:
            link.cycle(self.step)
        self.on_cycle(before, self.reference)
        if self.recording:
            self.trace.append((self.now, self.joined(lambda sim: sim.q)))
        if self.reporting and self.now >= self._next_state - 1e-9:
            self._next_state = self.now + self.state_period
            measured = self.joined(lambda sim: sim.measured[0])
            self._joint_states.append((self.report(measured).tolist(), self.sim.now))

    # Recording what is sent, and what the judges say of it

    def note(self, violation):
        if violation:
            self.violations.append(f"{violation} at {self.now:.2f}")

    def on_cycle(self, before, reference):
        for link in self.links:
            if link.velocity_judge.moving and self.state in (State.IDLE, State.HALTED):
                self.note("a velocity at rest")
            if not link.sim.behaviour.active:
                link.velocity_judge.standing_at = self.now
            elif not (self.positions or self.velocities):
                own = np.array([before, reference])[..., link.columns]
                step = jumps([0, self.step], own, link.sim.behaviour.speed)
                self.jump = max(self.jump, float(step[0]))
                self._note_all(link.judge.reference(*own, self._speed_limit_of(link)))

    def on_command(self, message, link):
        self.sent += 1
        self._note_all(link.judge.trajectory(message, self._speed_limit_of(link)))
        if self.recording and (points := timed_states(message)):
            self.commands.append((self.now, *points))

    def on_positions(self, q, link):
        self.positions.append(q)
        self._note_all(link.judge.positions(self.now, q, self._speed_limit_of(link)))

    def on_velocities(self, velocity, link):
        self.velocities.append(velocity)
        speed_limit = self._speed_limit_of(link)
        self._note_all(link.velocity_judge.violations(self.now, velocity, speed_limit))

    def _note_all(self, violations):
        for violation in violations:
            self.note(violation)

    def _speed_limit_of(self, link):
        return np.broadcast_to(self.speed_limit, len(self.arm.joints))[link.columns]
