"""The topics between the supervisor and a simulated controller, in simulated time."""

from collections import deque
from functools import partial

import numpy as np

from ik_node import Status
from ik_node.config.controller_kinds import CONTROLLER_KINDS, Quantity
from ik_node.control.interfaces.link import ControllerState
from ik_node.refusal import Refusal
from ik_node.sim.controller import Point, TrajectoryMessage
from support.command_judge import CommandJudge
from support.velocity_judge import VelocityJudge


class Wires:
    """The supervisor's `ControllerLink`. It shows the rig everything that is published."""

    def __init__(
        self, rig, sim, columns, *, controller_state, reports_scaling, late, state_publish_rate
    ):
        self.sim = sim
        self.columns = columns
        self.listening = True
        self.delivering = True
        self.other_goal = False
        self.answering = True  # whether the controller's parameters can be reached
        self.state_publish_rate = state_publish_rate  # Humble's parameter
        self.late = late  # a command takes up to this long to arrive
        self.states = deque(maxlen=1)
        self.judge = CommandJudge(rig.arm.limits[columns], sim)
        self.velocity_judge = VelocityJudge(rig.arm.limits[columns])
        self.on_use = None  # a way to pause the node in the middle of its work
        self._rig = rig
        self._has_state = controller_state
        self._reports_scaling = reports_scaling
        self._under_way = deque()
        self._requests = deque()  # for parameters: when each arrives, its name and what it does
        self._latest = {}  # the request for each name whose answer is still wanted
        self._published_at = -np.inf
        self._random = np.random.default_rng(columns[0])

    @property
    def published(self):
        """The latest times and positions that a position controller was sent."""
        return self.judge.published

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

    def get_parameter(self, name, on_value):
        def serve():
            values = {
                "allow_trajectory_replacement": self.sim.controller.allow_trajectory_replacement,
                "state_publish_rate": self.state_publish_rate,
            }
            return partial(on_value, values[name])

        self._request(name, serve)

    def set_parameter(self, name, value, on_success):
        def serve():
            setattr(self.sim.controller, name, value)
            return on_success

        self._request(name, serve)

    def _request(self, name, serve):
        self._latest[name] = serve
        if self.answering:
            self._requests.append((self._rig.now + self.late / 2, name, serve))

    def prepare(self, runs):
        self._use()
        points = [
            point for run in runs for point in zip(run.times.tolist(), run.states, strict=True)
        ]

        def publish(stamp):
            rig = self._rig
            rounded = [Point(round(time, 9), *state) for time, state in points]
            message = TrajectoryMessage(self.sim.controller.names, rounded, round(stamp, 9))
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
        rig = self._rig
        sim = self.sim
        while self._under_way and self._under_way[0][0] < rig.now:
            rig.note(sim.receive(self._under_way.popleft()[1]))
        while self._requests and self._requests[0][0] < rig.now:
            _, name, serve = self._requests.popleft()
            answer = serve()
            if self._latest[name] is serve:
                answer()
        sim.step(dt)
        rate = self.state_publish_rate
        due = rate is None or (rate and rig.now - self._published_at > 1 / rate - 1e-9)
        if self._has_state and sim.behaviour.active and due:
            self._published_at = rig.now
            factor = sim.behaviour.speed if self._reports_scaling else None
            reference = np.array(sim.controller.reference[:2])
            self.states.append(ControllerState(sim.now, reference, sim.measured[0], factor))
