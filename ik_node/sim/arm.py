"""An arm behind the simulated controller, with the faults of real ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.config.controller_kinds import Quantity
from ik_node.config.motion_settings import setting
from ik_node.model.joint import Joint
from ik_node.model.poses import Array
from ik_node.sim.controller import Derivatives, SimulatedController, TrajectoryMessage
from ik_node.sim.servos import Servos


@dataclass(frozen=True)
class Behaviour:
    """The imperfections of a simulated arm. Each field is a parameter of `sim_arm`."""

    lag: float = setting(
        0.0, "The time constant with which the joints follow, in s.", (0.0, 5.0), live=True
    )
    sag: float = setting(
        0.0, "How far each turning joint hangs below its command, in rad.", (-1.0, 1.0), live=True
    )
    noise: float = setting(0.0, "The encoders' standard deviation.", (0.0, 1.0), live=True)
    resolution: float = setting(0.0, "The encoders' step; 0 is exact.", (0.0, 1.0), live=True)
    report_velocities: bool = setting(True, "Whether velocities are measured.", live=True)
    speed: float = setting(1.0, "Speed scaling, which slows the controller.", (0.0, 1.0), live=True)
    active: bool = setting(
        True, "An inactive controller drops every command, and publishes no state.", live=True
    )
    restart: str = setting(
        "measured",
        "The state from which the controller blends to a first point that lies ahead.",
        ("measured", "desired"),
        live=True,
    )
    trajectory_replacement: bool = setting(
        False,
        "Whether the controller has `allow_trajectory_replacement`, as after ros2_controllers 6.9.",
    )
    path_tolerance: float = setting(
        0.0,
        "The controller abandons a trajectory if a joint is this far off; 0 is never.",
        (0.0, 10.0),
        live=True,
    )


class SimulatedArm:
    """One controller and the joints that follow it.

    With `servos`, the joints move by physics, and not by the behaviour's `lag` and `sag`.

    Attributes:
        now: The time in the controller's clock.
        q: The true positions.
        v: The true velocities.
        measured: What the encoders read in the latest cycle.
        stops: For a gripper's joint without physics, by its index: the lowest and highest
            positions that obstacles leave it.
    """

    def __init__(
        self,
        joints: Sequence[Joint],
        q: Array,
        behaviour: Behaviour,
        seed: int = 0,
        servos: Servos | None = None,
    ) -> None:
        self._servos = servos
        self._takes_velocities = False
        self.behaviour = behaviour
        self.now = 0.0
        self.q = q.copy()
        self.v = np.zeros_like(q)
        self.stops: dict[int, tuple[float, float]] = {}
        self._turning = np.array([joint.kind != "prismatic" for joint in joints])
        self._random = np.random.default_rng(seed)
        self.controller = SimulatedController(
            names=[joint.name for joint in joints],
            continuous=[joint.kind == "continuous" for joint in joints],
            q=q + self.sag,
        )
        self.controller.allow_trajectory_replacement = behaviour.trajectory_replacement or None
        self.measured = self.measure()

    @property
    def sag(self) -> Array:
        """How far the command must lie from the joints to hold them."""
        return self._servos.sag() if self._servos else self.behaviour.sag * self._turning

    def receive(self, message: TrajectoryMessage) -> str | None:
        """Keep a trajectory for the next cycle. Returns why the controller drops it, or None."""
        return self.controller.receive(message, self.now) if self.behaviour.active else None

    def receive_now(self, message: TrajectoryMessage) -> str | None:
        """Start a trajectory at once, as a controller with very short cycles would."""
        self.step(0.0)
        fault = self.receive(message)
        self.step(0.0)
        return fault

    def receive_setpoint(
        self, quantity: Quantity, values: Sequence[float], names: Sequence[str] | None = None
    ) -> str | None:
        """Take a position or a velocity for each joint, as a forward controller does.

        It does not interpolate, keeps the last setpoint for ever, and forgets what comes while it
        is inactive. Without `names`, the values are in the controller's joint order.

        Returns:
            Why the controller drops the message, or None.
        """
        if not np.isfinite(values).all():
            return f"it has a {quantity.value} that is not finite"
        if not self.behaviour.active or not len(values):
            return None
        own = self.controller.names
        names = own if names is None else list(names)
        if len(values) != len(names):
            return f"it has {len(values)} values for {len(names)} joints"
        if sorted(names) != sorted(own):
            return f"it names the joints {names}, and the controller has {own}"
        ordered = np.array([values[names.index(name)] for name in own], dtype=float)
        if quantity is Quantity.POSITION:
            self.controller.hold(ordered)
            return None
        if self._servos and not (self._takes_velocities and ordered.any()):
            self.controller.hold(self.q)  # a velocity drive owes no travel that it has missed
        self._takes_velocities = True
        self.controller.coast(ordered)
        return None

    def step(self, dt: float) -> None:
        """Run the controller's next cycle, `dt` after the last, and let the arm follow."""
        behaviour = self.behaviour
        controller = self.controller
        self.now += dt
        controller.speed_scaling = behaviour.speed
        controller.path_tolerance = behaviour.path_tolerance
        controller.interpolate_from_desired_state = behaviour.restart == "desired"
        if self._servos:
            self._step_servos(self._servos, dt)
        else:
            self._step_without_physics(dt)

    def _step_servos(self, servos: Servos, dt: float) -> None:
        """Read, update and write, as ros2_control does."""
        controller = self.controller
        self.q, self.v = servos.state_after(dt)
        self.measured = self.measure()
        if not self.behaviour.active:
            controller.hold(controller.reference[0])
        controller.update(self.now, dt, self.measured)
        # A velocity drive integrates its error, so it does not sag.
        servos.command(controller.output[0] + (servos.sag() if self._takes_velocities else 0.0))

    def _step_without_physics(self, dt: float) -> None:
        behaviour = self.behaviour
        controller = self.controller
        last_command = controller.reference[0]
        sag = self.sag
        if not behaviour.active:
            controller.hold(self.q + sag)
        # The arm has moved on since the last reading, so extrapolate that.
        controller.update(self.now, dt, [self.measured[0] + dt * self.v, *self.measured[1:]])
        command, velocity, _ = controller.reference
        if behaviour.lag == 0:
            self.q = command - sag
            self.v = velocity * behaviour.speed
        elif dt > 0:
            gap = np.zeros_like(self.q)
            if behaviour.active:
                gap = (last_command + command) / 2 - sag - self.q
            self.v = gap * -math.expm1(-dt / behaviour.lag) / dt
            self.q = self.q + self.v * dt
        for i, (lowest, highest) in self.stops.items():
            if not lowest <= self.q[i] <= highest:
                self.q[i] = min(max(self.q[i], lowest), highest)
                self.v[i] = 0.0
        self.measured = self.measure()

    def measure(self) -> Derivatives:
        """Read the encoders."""
        behaviour = self.behaviour
        q = self.q
        if behaviour.noise:
            q = q + self._random.normal(0.0, behaviour.noise, len(q))
        if behaviour.resolution:
            q = np.round(q / behaviour.resolution) * behaviour.resolution
        return [q, self.v] if behaviour.report_velocities else [q]
