"""A pick-and-place cycle, and random motions whose time must not rise with a limit or a blend."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ik_node import RequestError, Waypoint, plan_path, time_path
from ik_node.motion.goals.goal import MotionRequest
from ik_node.motion.goals.joint_goal import JointGoal
from ik_node.motion.goals.plan_result import PlanResult
from ik_node.motion.goals.planner import GoalPlanner
from support import paths
from support.following import shifted
from support.rig import UR, UR_READY, Rig
from support.robots import PANDA, UR5, random_q

ARMS = (UR, PANDA, UR5)
FACTORS = (1.01, 1.1, 2.0)  # by which a limit is raised
RADII = (2e-4, 2e-3, 0.01, 0.1)  # m


def cycle(blend_radius):
    """For the UR from `UR_READY`: down 15 cm to pick, up, 51 cm across, down to place, and back."""
    above_pick = UR.chain().fk(UR_READY)
    above_place = shifted(above_pick, -0.1, 0.5)
    waypoints = []
    for here, there in ((above_pick, above_place), (above_place, above_pick)):
        waypoints += [
            Waypoint(shifted(here, z=-0.15)),
            Waypoint(here, blend_radius=blend_radius),
            Waypoint(there, "joint", blend_radius=blend_radius),
        ]
    return waypoints


def random_limits(rng):
    """They span from where the jerk binds all the time to where it hardly does."""
    ranges = {
        "velocity_scale": (0.1, 0.5),
        "max_acceleration": (1, 20),
        "max_jerk": (5, 1000),
        "max_tool_speed": (0.1, 3),
    }
    return {name: float(np.exp(rng.uniform(*np.log(ends)))) for name, ends in ranges.items()}


def raised(limits, rng):
    """Yield the limits with each in turn raised."""
    for name, value in limits.items():
        yield limits | {name: value * float(rng.choice(FACTORS))}


def random_path(rng, least=1):
    """An arm, its start, at least so many waypoints of any kind, and the path through them."""
    while True:
        arm = ARMS[rng.integers(len(ARMS))]
        q = random_q(arm.chain(), rng)
        size = rng.choice([0.02, 0.15])
        waypoints = paths.random_waypoints(arm.chain(), q, rng, 3, size, rng.random() < 0.3)
        with suppress(RequestError):  # an arc whose points are too close
            if len(waypoints) >= least and (path := plan_path(arm.chain(), q, waypoints)).success:
                return arm, q, waypoints, path


def path_times_with_raised_limits(rng):
    """The times of a random path with each limit raised, as shares of its time before."""
    *_, path = random_path(rng)
    limits = random_limits(rng)
    before = time_path(path, **limits).duration
    return [time_path(path, **higher).duration / before for higher in raised(limits, rng)]


def goal_times_with_raised_limits(rng, straight_line):
    """The same for a goal of the node: a direct move, or a straight line."""
    q = UR_READY + rng.uniform(-1, 1, 6) * rng.choice([0.003, 0.05, 0.4])
    target = UR.chain().fk(q) if straight_line else q

    def duration(limits):
        goal = Rig(UR, UR_READY, **limits).go(target, straight_line=straight_line)
        return goal.result.trajectory.duration

    limits = random_limits(rng)
    before = duration(limits)
    return [duration(higher) / before for higher in raised(limits, rng)]


def takeover_times_with_raised_limits(rng):
    """The same for a direct move that takes over from another, always from the same state."""
    first = UR_READY + rng.uniform(-0.4, 0.4, 6)
    second = (first, UR_READY)[rng.integers(2)] + rng.uniform(-1, 1, 6) * rng.choice([0.05, 0.4])
    share = rng.uniform(0.1, 0.9)
    limits = random_limits(rng)
    running = Rig(UR, UR_READY, **limits).go(first).result.trajectory
    remaining = running.part(running.next_cut(share * running.duration))
    request = MotionRequest(JointGoal(dict(zip(UR.chain().joint_names, second, strict=True))))

    def duration(limits):
        rig = Rig(UR, UR_READY, **limits)
        executor = rig.supervisor.executor
        handover = replace(
            executor.handover(), remaining=remaining, velocity_scale=limits["velocity_scale"]
        )
        planner = GoalPlanner(
            request, rig.arm, handover, executor.validator, rig.supervisor.settings
        )
        return planner.plan(PlanResult()).trajectory.duration

    before = duration(limits)
    return [duration(higher) / before for higher in raised(limits, rng)]


def times_with_blends(rng):
    """The times of a random corner with each of the `RADII`, as shares of its time without one."""
    while True:
        arm, q, waypoints, _ = random_path(rng, least=2)
        first, second = (replace(each, dwell=0) for each in waypoints[:2])
        planned = [
            plan_path(arm.chain(), q, [replace(first, blend_radius=radius), second])
            for radius in (0, *RADII)
        ]
        if all(path.success for path in planned):
            break
    limits = random_limits(rng)
    stop, *blends = (time_path(path, **limits).duration for path in planned)
    return [blend / stop for blend in blends]
