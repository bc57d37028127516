"""A pick-and-place cycle against the least possible time, and whether anything higher slows it."""

import casadi
import numpy as np
from scipy.interpolate import CubicSpline
from tqdm import tqdm

from bench import page
from ik_node import plan_path, time_path
from ik_node.planning.waypoint_path import details_of
from support import cycles, paths
from support.rig import UR, UR_READY

BLEND_RADIUS = 0.05  # m
# velocity_scale, max_acceleration and max_jerk
LIMITS = [(0.3, 3, 30), (1, 3, 30), (1, 15, 30), (1, 15, 150), (1, 15, 1500)]
RANDOM = 100


def run():
    return "\n\n".join([_cycle(), _properties()])


def _cycle():
    with_stops, blended = (
        plan_path(UR.chain(), UR_READY, cycles.cycle(radius)) for radius in (0, BLEND_RADIUS)
    )
    rows = []
    for scale, acceleration, jerk in tqdm(LIMITS, "cycles", leave=False):
        limits = {"velocity_scale": scale, "max_acceleration": acceleration, "max_jerk": jerk}
        timed = time_path(blended, **limits)
        velocity = paths.velocity_limits(UR, scale)
        optimum = sum(
            least_time(section.s, section.q, velocity, acceleration, jerk)
            for section in details_of(blended).sections
        )
        rows.append(
            [
                f"{scale}, {acceleration}, {jerk}",
                f"{time_path(with_stops, **limits).duration:.2f}",
                f"{timed.duration:.2f}",
                f"{optimum:.2f}",
                f"**{timed.duration / optimum:.3f}**",
                f"{paths.toppra_time(timed, velocity, acceleration):.2f}",
                timed.binding_limit.kind,
            ]
        )
    heads = [
        "`velocity_scale`, `max_acceleration`, `max_jerk`",
        "with stops, s",
        "with blends, s",
        "the optimum, s",
        "ratio",
        "toppra, s",
        "binding limit",
    ]
    return page.table(heads, rows)


def least_time(knots, q, velocity, acceleration, jerk):
    """From rest to rest along the spline through `q`, as IPOPT finds it by multiple shooting.

    The path parameter s has a constant jerk from one node to the next. The limits hold at the
    nodes only, which can only make the optimum shorter.
    """
    spline = CubicSpline(knots, q)
    near_ends = 4 * (knots[1] - knots[0]) * np.linspace(0, 1, 14)[1:-1] ** 3
    s = np.unique(np.hstack([knots, near_ends, knots[-1] - near_ends]))
    dq = spline(s, 1)
    ddq = spline(s, 2)
    dddq = spline((s[:-1] + s[1:]) / 2, 3)

    problem = casadi.Opti()
    v = problem.variable(len(s))
    a = problem.variable(len(s))
    j = problem.variable(len(s) - 1)
    dt = problem.variable(len(s) - 1)
    problem.minimize(casadi.sum1(dt))
    problem.subject_to([v[0] == 0, a[0] == 0, v[-1] == 0, a[-1] == 0, v[1:-1] >= 0, dt >= 0])
    problem.subject_to((v[:-1] * dt + a[:-1] * dt**2 / 2 + j * dt**3 / 6) / np.diff(s) == 1)
    problem.subject_to(v[1:] == v[:-1] + a[:-1] * dt + j * dt**2 / 2)
    problem.subject_to(a[1:] == a[:-1] + j * dt)
    for k in range(q.shape[1]):
        shares = [dq[:, k] * v / velocity[k], (ddq[:, k] * v**2 + dq[:, k] * a) / acceleration]
        for end in (slice(None, -1), slice(1, None)):
            bending = dddq[:, k] * v[end] ** 3 + 3 * ddq[end, k] * v[end] * a[end]
            shares.append((bending + dq[end, k] * j) / jerk)
        problem.subject_to(problem.bounded(-1, casadi.vertcat(*shares), 1))

    # It starts from a slow quintic in time, and knows nothing of our timing.
    slow = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6], domain=[0, 10], window=[0, 1]) * s[-1]
    fine = np.linspace(0, 10, 10_000)
    times = np.interp(s, slow(fine), fine)
    problem.set_initial(dt, np.diff(times))
    for order, variable in enumerate((v, a, j), start=1):
        problem.set_initial(variable, slow.deriv(order)(times)[: variable.numel()])
    problem.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    return float(problem.solve().value(casadi.sum1(dt)))


def _properties():
    def worst(name, shares):
        """A row for the largest of each motion's shares."""
        most = np.max(shares, axis=1)
        return [name, len(most), int((most > 1.01).sum()), f"{most.max():.3f}"]

    def seeded(name, measure, count=RANDOM, **options):
        seeds = tqdm(range(count), name, leave=False)
        return [measure(np.random.default_rng(seed), **options) for seed in seeds]

    takeovers = cycles.takeover_times_with_raised_limits
    goals = cycles.goal_times_with_raised_limits
    rows = [
        worst("a higher limit, on a path", seeded("paths", cycles.path_times_with_raised_limits)),
        worst("on a direct move", seeded("moves", goals, RANDOM // 2, straight_line=False)),
        worst("on one that takes over in motion", seeded("takeovers", takeovers, RANDOM // 2)),
        worst("on a straight line", seeded("lines", goals, RANDOM // 2, straight_line=True)),
        worst("a blend", seeded("blends", cycles.times_with_blends)),
    ]
    return page.table(["the change", "motions", "slower by over 1%", "worst ratio"], rows)
