"""The public `Servo`: the node's followers in a plain loop, without ROS or a controller."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene
from ik_node.config.arm_joints import ArmJoints
from ik_node.config.motion_settings import MotionSettings
from ik_node.config.setting_checks import checked_settings
from ik_node.errors import RequestError
from ik_node.model.chain import Chain, tree_of
from ik_node.model.joint import Joint
from ik_node.model.poses import Array, checked_array
from ik_node.motion.ideal_arm import IdealArm
from ik_node.motion.streams.follower import Follower
from ik_node.motion.streams.pose_space import PoseSpace
from ik_node.motion.streams.servo import StreamMessage, StreamServo
from ik_node.motion.streams.space import Space
from ik_node.motion.streams.task_jogger import TaskJogger
from ik_node.motion.streams.task_space import TaskSpace
from ik_node.motion.streams.tool_jogger import ToolJogger
from ik_node.motion.streams.twist_space import TwistSpace
from ik_node.solver.checks import as_float, check_scene, checked_target, is_exact_pose
from ik_node.solver.tolerance import parse_tolerance
from ik_node.status import Status
from ik_node.tasks.solver import TaskSolver, parts_of
from ik_node.tasks.targets import checked_values
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.validator import TrajectoryValidator

S = TypeVar("S", bound=StreamServo)

MIN_DT = 1e-5  # s
MAX_DT = 1.0  # s; more is likely to be in milliseconds
MAX_TWIST = 1e3  # m/s or rad/s

_PRECISION = 1e-5  # m and rad
_FAR_OUTSIDE = 0.5  # rad or m past a limit; a real arm's calibration may put it less far outside


class ServoStep(NamedTuple):
    """The command at the end of a step.

    Attributes:
        q: The joint positions, in the order of the servo's `joint_names`.
        velocities: The joints' velocities.
        accelerations: Their accelerations.
        status: `Status.OK` while the target can be followed, even if the arm is not yet there.
        message: The status in words.
        cause: The task, the bodies or the joint that hold the arm back, where known.
    """

    q: Array
    velocities: Array
    accelerations: Array
    status: Status
    message: str
    cause: Cause


class Servo:
    """Follows poses or twists within the limits of position, velocity, acceleration and jerk.

    It reads no clock: each step says how much time passes. Use it from one thread.

    Args:
        model: A `Chain`, a list of chains with one base, or a `TaskSolver`.
        start: The joint positions at which the arm rests.
        scene: If given, every command is collision-free in it. It may change between steps. The
            default is a `TaskSolver`'s own.
        velocity_scale: The share of each joint's velocity limit to use, from 0.01 to 1.
        max_acceleration: The limit of every joint, in rad/s² or m/s².
        max_jerk: The limit of every joint, in rad/s³ or m/s³.
        max_joint_travel: A target whose solution turns a joint further is not followed, in rad.
        on_contact: "stop" before an obstacle, or "slide" along it.
        position_priority: For chains, reach the position even if the orientation cannot be reached.
            The default is true with fewer than six joints.

    Attributes:
        joint_names: The order of `start`, and of the joints in each result.

    Raises:
        RequestError: An argument is invalid.
    """

    def __init__(
        self,
        model: Chain | Sequence[Chain] | TaskSolver,
        start: ArrayLike,
        *,
        scene: Scene | None = None,
        velocity_scale: float = MotionSettings.velocity_scale,
        max_acceleration: float = MotionSettings.max_acceleration,
        max_jerk: float = MotionSettings.max_jerk,
        max_joint_travel: float = MotionSettings.max_joint_travel,
        on_contact: str = MotionSettings.on_contact,
        position_priority: bool | None = None,
    ) -> None:
        check_scene(scene)
        given = {
            "velocity_scale": velocity_scale,
            "max_acceleration": max_acceleration,
            "max_jerk": max_jerk,
            "max_joint_travel": max_joint_travel,
            "on_contact": on_contact,
        }
        self._settings = settings = checked_settings(MotionSettings(), given)
        self._is_one_chain = isinstance(model, Chain)
        self._space: PoseSpace | TaskSpace
        self._twist_space: TwistSpace | TaskSpace
        chains: tuple[Chain, ...] = ()
        speeds = {}
        if isinstance(model, TaskSolver):
            if position_priority:
                raise RequestError(
                    "position_priority is for chains; with a TaskSolver, put a PoseTask with "
                    "position_only before one of a later priority"
                )
            parts = parts_of(model)
            self._space = TaskSpace(parts)
            self._twist_space = TaskSpace(parts, exact=True)
            self._twist_count = self._space.pose_count
            scene = parts.scene if scene is None else scene
            tree = parts.tree
            named = zip(model.joint_names, parts.kernels.problem.speeds.tolist(), strict=True)
            speeds = {name: {"max_velocity": speed} for name, speed in named if speed < np.inf}
        else:
            chains = _checked_chains(model)
            self._space = PoseSpace(*chains)
            self._twist_space = TwistSpace(chains[0])
            self._twist_count = 1 if len(chains) == 1 else 0
            tree = tree_of(chains[0])
        group = self._space.joints
        self.joint_names = group.joint_names
        joints = tuple(tree.joints[name] for name in self.joint_names)
        limits = Limits.of(joints, settings.max_acceleration, settings.max_jerk, speeds)
        if len(chains) > 1:
            self._space = PoseSpace(*chains, speeds=limits.velocity)

        q = _checked_start(start, joints)
        if scene is not None:  # this raises if the scene belongs to another robot
            scene.contact(group, q)
        if position_priority is None:
            position_priority = all(len(chain.joint_names) < 6 for chain in chains)
        self._tolerance = parse_tolerance(_PRECISION, _PRECISION, False, position_priority)
        self._validator = TrajectoryValidator(group, chains, self.joint_names, scene, 0.0)
        self._arm = IdealArm(ArmJoints(joints, limits, len(joints)), q, self._validator, settings)
        self._servo: StreamServo | None = None

    def step(self, target: Any, dt: float) -> ServoStep:
        """Move towards a target for `dt` seconds. Call it in every cycle, also with an old target.

        Args:
            target: A 4×4 pose for a chain. Otherwise a list, with a target for each chain or task.
            dt: The time until the next step, in seconds.

        Returns:
            The command after `dt`. A target that cannot be reached shows in its status.

        Raises:
            RequestError: An argument is invalid. No time passes then.
        """
        seconds = _checked_dt(dt)
        space = self._space
        if isinstance(space, TaskSpace):
            values = space.values_of(target)
        else:
            values = _checked_poses([target] if self._is_one_chain else target, len(space.chains))
        return self._follow(self._servo_of(Follower, space), values, seconds)

    def step_twist(self, twist: ArrayLike, dt: float) -> ServoStep:
        """Move the tool at a velocity for `dt` seconds. Six zeros brake, with any model.

        Args:
            twist: The tool point's linear velocity and then its angular one, along the base's axes.
                For a `TaskSolver`, a row for each `PoseTask`, along the axes of that one's frame.
                Its other tasks keep their last targets.
            dt: The time until the next step, in seconds. Over 0.1 s, the arm falls short.

        Returns:
            The command after `dt`. What holds the tool back shows in its status.

        Raises:
            RequestError: An argument is invalid. No time passes then.
        """
        seconds = _checked_dt(dt)
        values = _checked_twists(twist, self._twist_count)
        if not isinstance(self._space, TaskSpace):
            return self._follow(self._servo_of(ToolJogger, self._twist_space), values[0], seconds)
        # A brake needs no targets, and calls no task.
        held = self._space.held_values(self._arm.state[0]) if values.any() else np.empty(0)
        jogger = self._servo_of(TaskJogger, self._twist_space)
        jogger.held = held
        return self._follow(jogger, values, seconds)

    def _servo_of(self, kind: type[S], space: Space) -> S:
        """The running servo, or a new one if that is of another kind."""
        if isinstance(self._servo, kind):
            return self._servo
        self._arm.brake(on_path=True)  # the new one may be unable to move
        servo = kind("", space, self._tolerance, self._validator, self._settings, self._arm.now)
        self._servo = servo
        return servo

    def _follow(self, servo: StreamServo, values: Array, dt: float) -> ServoStep:
        now = self._arm.now
        servo.on_message(StreamMessage("", values, stamp=now), now)
        self._arm.advance(servo, dt)
        state = self._arm.state
        report = servo.report
        return ServoStep(state[0], state[1], state[2], report.status, report.message, report.cause)


def _checked_chains(model: object) -> tuple[Chain, ...]:
    chains = tuple(model) if isinstance(model, list | tuple) else (model,)
    if not chains or not all(isinstance(chain, Chain) for chain in chains):
        raise RequestError(
            f"model must be a Chain, a list of chains or a TaskSolver, not {model!r:.80}"
        )
    if len({(tree_of(chain), chain.base) for chain in chains}) > 1:
        raise RequestError("the chains must be of one Robot, and have the same base")
    return chains


def _checked_start(start: ArrayLike, joints: Sequence[Joint]) -> Array:
    q = checked_values(start, len(joints), "start")
    for joint, position in zip(joints, q.tolist(), strict=True):
        if not joint.lower - _FAR_OUTSIDE <= position <= joint.upper + _FAR_OUTSIDE:
            raise RequestError(
                f"start has joint {joint.name!r} at {position:.4g}, far outside its limits of "
                f"{joint.lower:.4g} to {joint.upper:.4g}; positions are in radians and metres",
                Cause(joint=joint.name),
            )
    return q


def _checked_dt(dt: object) -> float:
    seconds = as_float(dt)
    if not MIN_DT <= seconds <= MAX_DT:
        raise RequestError(f"dt must be from {MIN_DT:g} to {MAX_DT:g} seconds, not {dt!r:.80}")
    return seconds


def _checked_poses(targets: Any, count: int) -> Array:
    is_list = isinstance(targets, list | tuple) or getattr(targets, "ndim", 0) == 3
    if not is_list or len(targets) != count:
        raise RequestError(f"target must be a list of {count} poses, not {targets!r:.80}")
    poses = np.empty((count, 4, 4))
    for i, target in enumerate(targets):
        is_exact = type(target) is np.ndarray and target.dtype == float and is_exact_pose(target)
        poses[i] = target if is_exact else checked_target(target)
    return poses


def _checked_twists(twists: ArrayLike, count: int) -> Array:
    rows = checked_array(twists, (6,), "twist", or_rows=True).reshape(-1, 6)
    if not rows.any():
        return np.zeros((1, 6))
    if not count:
        raise RequestError("a twist that is not zero needs one chain, or a PoseTask")
    if len(rows) != count:
        raise RequestError(f"there are {len(rows):,} twists for {count} tools")
    if np.abs(rows).max() > MAX_TWIST:
        raise RequestError(f"a twist must lie within ±{MAX_TWIST:g}, in m/s and rad/s")
    return rows
