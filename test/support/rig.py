"""The supervisor and a simulated arm, joined in simulated time, with a judge between them."""

from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from ik_node import Solver, Status
from ik_node.config.arm import Arm
from ik_node.config.controller_kinds import CONTROLLER_KINDS, Quantity
from ik_node.config.motion_settings import MotionSettings
from ik_node.control.interfaces.link import ControllerState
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
from ik_node.sim.controller import Message, Point
from ik_node.solver.tolerance import parse_tolerance
from support.motion_judge import blend, interpolated, jerks, jumps, limits_passed, rate_passed
from support.robots import UR5, bench_arm
from support.velocity_judge import VelocityJudge

TICK = 0.01
LARGEST_SAG = 0.03  # rad or m, as the manual has it
AT_THE_ARM = 0.035  # rad or m from the measured arm at which a motion may begin, for its sag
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


class Wires:
    """The topics to and from a simulated controller, as the supervisor's `ControllerLink`."""

    def __init__(self, rig, sim, columns, controller_state, reports_scaling, late):
        self.sim, self.columns = sim, columns
        self.listening = self.delivering = True
        self.other_goal = False
        self.late = late  # a command takes up to this long to arrive
        self.states = deque(maxlen=1)
        self.published = deque(maxlen=30)  # the times and the positions, of a position controller
        self.velocity_judge = VelocityJudge(rig.arm.limits[columns])
        self.on_use = None  # a way to pause the node in the middle of its work
        self._rig, self._has_state, self._reports_scaling = rig, controller_state, reports_scaling
        self._under_way, self._random = deque(), np.random.default_rng(columns[0])

    def now(self):
        self._use()
        return self._rig.now

    def check(self):
        if not self.listening:
            raise Refusal(Status.NOT_READY, "nobody listens")

    def take_state(self):
        self._use()
        return self.states.popleft() if self.states else None

    def why_no_state(self):
        return None if self._has_state else "nobody publishes controller_state"

    def other_goal_running(self):
        return self.other_goal

    def prepare(self, points):
        self._use()

        def publish(stamp):
            rig = self._rig
            rounded = [Point(round(time, 9), *state) for time, state in points]
            message = Message(self.sim.controller.names, rounded, round(stamp, 9))
            rig.on_command(message, self)
            if self.delivering and (self.late or stamp):
                self._under_way.append((rig.now + self._random.uniform(0, self.late), message))
            elif self.delivering:
                rig.note(self.sim.receive_now(message))

        return publish

    def publish_setpoint(self, values):
        quantity = CONTROLLER_KINDS[self._rig.supervisor.settings.controller_type].setpoint.quantity
        if quantity is Quantity.VELOCITY:
            self._rig.on_velocities(values, self)
        else:
            self._rig.on_positions(values, self)
        self._rig.note(self.sim.receive_setpoint(quantity, values))

    def _use(self):
        if self.on_use:
            self.on_use()

    def cycle(self, dt):
        """Deliver what has arrived, run the controller, and publish its state."""
        rig, sim = self._rig, self.sim
        while self._under_way and self._under_way[0][0] < rig.now:
            rig.note(sim.receive(self._under_way.popleft()[1]))
        sim.step(dt)
        if self._has_state and sim.behaviour.active:
            factor = sim.behaviour.speed if self._reports_scaling else None
            reference = np.array(sim.controller.reference[:2])
            self.states.append(ControllerState(sim.now, reference, sim.measured[0], factor))


class Rig:
    """`violations` lists every command that was dropped, and every limit that a command or the
    controller's reference passed. `jump` is the reference's largest.

    `step` is the controller's cycle. Other keywords are the node's settings or the arm's behaviour.
    `controllers` maps several to their joints. `wires` and `sim` are the first of `links`, and each
    further one has its clock `clock_step` ahead.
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
        clock_offset=100.0,
        clock_step=0.0,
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
        start, self.links = np.zeros(len(self.arm.joint_names)), []
        start[: self.arm.n] = 0 if q is None else q
        for columns in self.arm.controllers.values():
            sim = SimulatedArm(
                [self.arm.joints[i] for i in columns], start[columns], Behaviour(**kw)
            )
            sim.now = clock_offset + clock_step * len(self.links)
            self.links.append(Wires(self, sim, columns, controller_state, reports_scaling, late))
        self.wires, self.sim = self.links[0], self.links[0].sim
        self.supervisor = Supervisor(self.arm, settings, self.tolerance, self.links, self)
        self.solver = Solver(self.chain, mode="closest", timeout=1.0, scene=self.scene)
        self.now, self.step, self.state_period = 0.0, step, 1 / state_rate
        self.reporting = self.recording = True
        self.report = lambda q: q  # what the joint states make of the measured positions
        self.worker = None  # does a slow job, and lets time pass meanwhile
        self.commands, self.positions, self.violations, self.trace = [], [], [], []
        self.velocities = []
        self.sent, self.jump = 0, 0.0
        self.speed_limit = self.arm.limits.velocity * settings.velocity_scale
        self._next_state = 0.0
        self._ticked_at = -np.inf
        self._spawned = []
        self._tick_due, self._joint_states = False, deque(maxlen=5)
        self.run(0.3)

    @property
    def q(self):
        return self.joined(lambda sim: sim.q)[: self.arm.n]

    @property
    def pose(self):
        return self.chain.fk(self.q[: len(self.chain.joint_names)])

    def poses(self, q=None):
        """Of the tips."""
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
        self.worker, ticket = worker or self.worker, ticket or self.supervisor.arbiter.ticket()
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
        start, i = self.now, 0
        while i < round(seconds * rate):
            (partial(self.send, topic) if topic else self.follow)(pose_at(i / rate))
            i = max(i + 1, int((self.now - start) * rate))
            self.run(start + i / rate - self.now)
            i = max(i, int((self.now - start) * rate - 1e-6))

    def stop(self, status=Status.STOPPED):
        self.supervisor.advance(self.now)
        self.supervisor.stop(status, "stopped")

    def resume(self):
        self.supervisor.resume(self.supervisor.arbiter.ticket())

    # Time

    async def next_tick(self):
        self.run(TICK)

    async def on_worker(self, job):
        return self.worker(job) if self.worker else job()

    def spawn(self, task):
        self._spawned.append(task)

    def log_error(self, error):
        raise error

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

    def pause(self, seconds, backlog=False):
        """The node stands still. With a `backlog`, it then ticks before it has read its queues,
        and finds a state from the pause's beginning."""
        self._cycle()
        first = [list(link.states) for link in self.links]
        for _ in range(round(seconds / self.step) - 1):
            self._cycle()
        for link, states in zip(self.links, first, strict=True):
            link.states.extend(states * backlog)
        self._tick_due = backlog

    def pause_while_reading(self, seconds):
        """The node takes a joint state from its queue, and stands still before it sees the time."""
        self._cycle()
        taken = self._joint_states.popleft()
        self.pause(seconds)
        self._deliver(taken)

    def history(self, since=0.0):
        """The times and the true postures."""
        times, postures = map(np.array, zip(*self.trace, strict=True))
        return times[times >= since], postures[times >= since]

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

    # The judge

    def note(self, violation):
        if violation:
            self.violations.append(f"{violation} at {self.now:.2f}")

    def on_cycle(self, before, reference):
        for link in self.links:
            if link.velocity_judge.moving and self.state in (State.IDLE, State.HALTED):
                self.note("a velocity at rest")
            if not link.sim.behaviour.active:
                link.velocity_judge.inactive_at = self.now
            elif not (self.positions or self.velocities):
                own = np.array([before, reference])[..., link.columns]
                step = jumps([0, self.step], own, link.sim.behaviour.speed)
                self.jump = max(self.jump, float(step[0]))
                self._judge(link, own[1:], own[0, 0])

    def on_command(self, message, link):
        self.sent += 1
        points = message.points
        if not message.stamp:  # the controller blends to the first point, by default from the arm
            first, *points = points
            point = np.array([first.positions, first.velocities][: 1 + bool(len(first.velocities))])
            self._judge(link, blend(np.array([link.sim.q, link.sim.v]), point, first.time))
        if len(points) > 1:
            times = np.array([point.time for point in points])
            states = np.array([[p.positions, p.velocities, p.accelerations] for p in points])
            self._judge(link, interpolated(times, states))
            jerk_limit = self.arm.limits.jerk[link.columns]
            for violation in rate_passed("jerk", jerks(times, states), jerk_limit):
                self.note(violation)
            if self.recording:
                self.commands.append((self.now, times, states))

    def on_positions(self, q, link):
        """They are a tick apart, so their differences give the rates. They may begin anew where
        the arm is: after a silence, or if they rested further from the arm than it sags."""
        self.positions.append(q)
        published = link.published
        silent = published and self.now - published[-1][0] > 1.5 * TICK
        measured = link.sim.measured[0]
        resting = len(published) > 1 and (published[-1][1] == published[-2][1]).all()
        left = resting and np.abs(published[-1][1] - measured).max() > LARGEST_SAG
        if (silent or left) and np.abs(q - measured).max() < AT_THE_ARM:
            published.clear()
        published.append((self.now, q))
        limits = self.arm.limits[link.columns]
        speed = np.broadcast_to(self.speed_limit, len(self.arm.joints))[link.columns]
        rates = np.array([position for _, position in published])[-4:]
        bounds = {"velocity": speed, "acceleration": limits.acceleration, "jerk": limits.jerk}
        for name, limit in bounds.items():
            rates = np.diff(rates, axis=0) / TICK
            for violation in rate_passed(name, rates[-1:], limit):
                self.note(violation)

    def on_velocities(self, velocity, link):
        self.velocities.append(velocity)
        speed = np.broadcast_to(self.speed_limit, len(self.arm.joints))[link.columns]
        for violation in link.velocity_judge.violations(self.now, velocity, speed):
            self.note(violation)

    def _judge(self, link, path, start=None):
        speed = np.broadcast_to(self.speed_limit, len(self.arm.joints))[link.columns]
        for violation in limits_passed(path, self.arm.limits[link.columns], speed, start):
            self.note(violation)
