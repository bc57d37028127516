"""Random lines through and beside singularities, and a judge that follows them in small steps.

The lines and the judge use only Pinocchio and SciPy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pinocchio as pin
from scipy.optimize import brentq, minimize
from scipy.spatial.transform import Rotation

from ik_node import Waypoint
from support.judge import Judge
from support.paths import quintics, velocity_limits
from support.rig import Rig
from support.robots import BENCH, DEMO, UR5, WILD, random_q

TRAVEL = np.pi  # the default of max_joint_travel
_NAMES = ("ur5e", "abb_irb2400", "iiwa14", "fanuc_m10ia", "kuka_kr16", "abb_irb120")
ARMS = [DEMO, *([arm for arm in BENCH + WILD if arm.name in _NAMES] or [UR5])]
KINDS = ("through", "beside", "to", "from")


class Follower:
    """Newton's method on one arm."""

    def __init__(self, arm):
        self.judge = Judge.of(arm)
        self.chain = arm.chain()
        self._columns = [joint.idx_v for joint in self.judge._joints]

    def jacobian(self, q):
        judge = self.judge
        full = judge.configuration(q)
        J = pin.computeFrameJacobian(judge.model, judge.data, full, judge._frames[1])
        return J[:, self._columns]

    def solve(self, target, q):
        for _ in range(12):
            error = pin.log6(np.linalg.solve(self.judge.fk(q), target)).vector
            if np.abs(error).max() < 1e-8:
                return q
            q = q + np.linalg.lstsq(self.jacobian(q), error, rcond=1e-7)[0]
        return None

    def follow(self, start, target):
        """The joint values along the line, at most 0.02 rad apart, or None if there are none."""
        pose_at = line(self.judge.fk(start), target)
        rows = [start]
        done = 0.0
        step = longest = 1 / 200
        while done < 1:
            q = self.solve(pose_at(min(done + step, 1)), rows[-1])
            if q is None or np.abs(q - rows[-1]).max() > 0.02:
                if (step := step / 2) < 1e-8:
                    return None
                continue
            if not self.is_inside(q) or np.abs(q - start).max() > TRAVEL:
                return None
            rows.append(q)
            done += step
            step = min(1.5 * step, longest)
        return np.array(rows)

    def is_inside(self, q):
        return bool(((self.chain.lower <= q) & (q <= self.chain.upper)).all())

    def singular(self, rng):
        """A configuration in which the wrist, the elbow or the shoulder is singular."""
        while True:
            q = random_q(self.chain, rng)
            if len(q) > 6:
                q = minimize(lambda q: self._sigma(q) ** 2, q, method="BFGS", tol=1e-14).x
            else:
                q = self._root_along(q, np.eye(6)[rng.choice([1, 2, 4, 4])])
            if q is not None and self.is_inside(q) and self._sigma(q) < 1e-5:
                return q

    def _sigma(self, q):
        return np.linalg.svd(self.jacobian(q), compute_uv=False)[-1]

    def _root_along(self, q, direction):
        def determinant(t):
            return np.linalg.det(self.jacobian(q + t * direction))

        if determinant(-0.5) * determinant(0.5) >= 0:
            return None
        return q + brentq(determinant, -0.5, 0.5, xtol=1e-14) * direction


follower_of = cache(Follower)


def line(first, last):
    """The pose at each share of the line between two poses, and beyond them."""
    turn = Rotation.from_matrix(last[:3, :3] @ first[:3, :3].T).as_rotvec()

    def pose_at(share):
        T = first + share * (last - first)
        T[:3, :3] = pin.exp3(share * turn) @ first[:3, :3]
        return T

    return pose_at


def random_line(arm, kind, rng):
    """A start and a target. Lines beside a singularity miss it by 1 µm to 3 cm, or as many rad.

    So do half of those that lead to one or from one.
    """
    follower = follower_of(arm)
    fk = follower.judge.fk
    while True:
        singular = follower.singular(rng)
        away = singular + rng.normal(0, rng.choice([0.05, 0.2]), len(singular))
        misses = kind == "beside" or (kind != "through" and rng.random() < 0.5)
        miss = misses * 10 ** rng.uniform(-6, -1.5) * rng.normal(size=len(singular)) / 2
        near = singular + miss
        if not (follower.is_inside(away) and follower.is_inside(near)):
            continue
        if kind == "from":
            return near, fk(away)
        return away, line(fk(away), fk(near))(1 if kind == "to" else rng.uniform(1.3, 2))


@dataclass
class Trial:
    kind: str
    judged: np.ndarray | None  # the judge's joint values, if it follows the line
    message: str
    duration: float | None  # None if we refuse the line
    faults: list


def trial(seed):
    """Give the node one line: as a `straight_line` goal, or as a path at 10 cm/s."""
    rng = np.random.default_rng(seed)
    arm = ARMS[seed % len(ARMS)]
    kind = KINDS[rng.integers(len(KINDS))]
    start, target = random_line(arm, kind, rng)
    judged = follower_of(arm).follow(start, target)
    rig = Rig(arm, start)
    if rng.random() < 0.5:
        goal = rig.go(target, straight_line=True)
    else:
        goal = rig.follow_path([Waypoint(target, speed=0.1)])
    message = (goal.outcome or goal.result.outcome).message
    if not goal.result.sent:
        return Trial(kind, judged, message, None, [] if judged is None else ["refused"])
    whole = goal.result.trajectory
    found = rig.violations + line_faults(arm, whole.times, whole.states, target)
    travel = np.ptp(whole.states[:, 0], axis=0).max()
    if judged is not None and travel > np.ptp(judged, axis=0).max() + 0.5:
        found.append(f"a joint turns by {travel:.1f} rad, and the judge's by less")
    return Trial(kind, judged, message, whole.duration, found)


def line_faults(arm, times, states, target):
    """The default limits that a motion passes, and whether it leaves the line to the target."""
    follower = follower_of(arm)
    chain = follower.chain
    spline = quintics(times, states)
    t = np.linspace(0, times[-1], 2 + int(1000 * times[-1]))
    q = spline(t)
    poses = np.array([follower.judge.fk(row) for row in q[::-10]])
    first = follower.judge.fk(q[0])
    along = (target - first)[:3, 3]
    turn = Rotation.from_matrix(target[:3, :3] @ first[:3, :3].T).as_rotvec()
    moved = (poses - first)[:, :3, 3]
    turned = Rotation.from_matrix(poses[:, :3, :3] @ first[:3, :3].T).as_rotvec()
    shares = (moved @ along + 1e-3 * turned @ turn) / (along @ along + 1e-3 * turn @ turn)
    shares = shares.clip(0, 1)[:, None]
    shares[0] = 1.0  # the end
    excesses = {
        "position": np.maximum(chain.lower - q, q - chain.upper),
        "velocity": np.abs(spline(t, 1)) - velocity_limits(arm),
        "acceleration": np.abs(spline(t, 2)) - 3.0,
        "jerk": np.abs(spline(t, 3)) - 30.003,
        "the tolerance in metres": np.linalg.norm(moved - shares * along, axis=1) - 1e-4,
        "the tolerance in radians": np.linalg.norm(turned - shares * turn, axis=1) - 1e-3,
    }
    return [f"past {name} by {by.max():.2g}" for name, by in excesses.items() if by.max() > 1e-9]
