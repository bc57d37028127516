"""Finding the limit that binds a trajectory.

Each moment counts for the limit that is nearest then. To go r times as fast takes r times the
velocity, r² times the acceleration and r³ times the jerk. So 1% more of a limit saves about 1%,
1/2% or 1/3% of the time for which it binds, and its moments are weighted like that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_node.binding_limit import JOINT_LIMITS, TOOL_SPEED, WAYPOINT_SPEED, BindingLimit
from ik_node.model.chain import Chain
from ik_node.model.group import JointGroup
from ik_node.model.poses import Array
from ik_node.trajectory.limits import Limits
from ik_node.trajectory.trajectory import Trajectory

_KINDS = (*JOINT_LIMITS, TOOL_SPEED, WAYPOINT_SPEED)
_ORDERS = np.array([1, 2, 3, 1, 1])  # of the derivative that each kind limits
_MOMENTS = (np.arange(100) + 0.5) / 100  # as shares of the duration
_JERK_STEP = 1e-4  # s
_STILL = 1e-6  # rad/s or m/s


@dataclass(frozen=True, eq=False)
class WaypointSpeeds:
    """The speed and the angular speed of a chain's tool, up to each of these times."""

    chain: Chain
    times: Array
    speeds: Array


def binding_limit(
    trajectory: Trajectory,
    joints: JointGroup,
    limits: Limits,
    capped: Sequence[Chain],
    max_tool_speed: float,
    asked: WaypointSpeeds | None = None,
) -> BindingLimit | None:
    """Return the limit that costs the trajectory the most time, or None if nothing moves.

    The tools of the `capped` chains keep to `max_tool_speed`, unless that is 0.
    """
    times = trajectory.duration * _MOMENTS
    states = trajectory.sample(times)
    _, v, a = states.swapaxes(0, 1)
    is_moving = np.abs(v).max(axis=1) > _STILL
    if not is_moving.any():
        return None
    jerk = (trajectory.sample(times + _JERK_STEP)[:, 2] - a) / _JERK_STEP
    of_joints = np.abs([v / limits.velocity, a / limits.plan_acceleration, jerk / limits.jerk])
    shares = dict.fromkeys(_KINDS, np.zeros(len(times)))
    shares.update(zip(JOINT_LIMITS, of_joints.max(axis=2), strict=True))
    if max_tool_speed and capped:
        speeds = [tool_speeds(chain, joints, states)[:, 0] for chain in capped]
        shares[TOOL_SPEED] = np.max(speeds, axis=0) / max_tool_speed
    if asked:
        allowed = asked.speeds[asked.times[:-1].searchsorted(times)]
        shares[WAYPOINT_SPEED] = (tool_speeds(asked.chain, joints, states) / allowed).max(axis=1)

    nearest = (np.array(list(shares.values())) ** (1 / _ORDERS[:, None])).argmax(axis=0)
    kind = int((np.bincount(nearest[is_moving], minlength=len(_KINDS)) / _ORDERS).argmax())
    if _KINDS[kind] not in JOINT_LIMITS:
        return BindingLimit(_KINDS[kind])
    joint = np.bincount(of_joints[kind, is_moving & (nearest == kind)].argmax(axis=1)).argmax()
    return BindingLimit(_KINDS[kind], joints.joint_names[joint])


def tool_speeds(chain: Chain, joints: JointGroup, states: Array) -> Array:
    """Return the speed and the angular speed of the chain's tool in k states of these joints."""
    q, v, _ = states[:, :, joints.columns(chain)].swapaxes(0, 1)
    twists = chain.jacobian(q) @ v[..., None]
    return np.asarray(np.linalg.norm(twists.reshape(-1, 2, 3), axis=2))
