"""Paths through waypoints: their accuracy, their planning time, and random ones under a judge."""

import gc
import time
import tracemalloc

import numpy as np
from sensor_msgs.msg import JointState
from tqdm import tqdm
from trajectory_msgs.msg import JointTrajectory

from bench import page
from ik_node import plan_path, time_path
from ik_node.action import FollowPath
from ik_node.msg import MotionState
from support import paths, splicing
from support.cluttered import CLUTTER, HOMES, scene_of
from support.collision_judge import SRDF, CollisionJudge
from support.rig import UR, UR_READY
from support.robots import BENCH, PANDA, UR5, random_q
from support.ros import Cell, waypoint_message
from support.ros2_control import CONTROLLER, MISSING, RealCell

RANDOM = 200
STOPS = 6
START = UR.chain().fk(UR_READY)


def run():
    return "\n\n".join([_square(), _helices(), _under_load(), _random()])


def _square():
    rows = []
    for name, kind in ({"simulated": Cell} | ({} if MISSING else {"real": RealCell})).items():
        with splicing.lagging_ur(kind) as cell:
            watched, _, seconds, speed_error, off = splicing.square(cell)
        figures = f"{seconds:.2f}", f"{100 * speed_error:.3f}", f"{1e3 * off:.4f}"
        rows.append(
            [name, *figures, f"{1e3 * watched.jump:.3f}", ", ".join(watched.passed) or "none"]
        )
    heads = [
        "the square; controller",
        "s",
        "speed error %",
        "off, mm",
        "jump, mrad",
        "limits passed",
    ]
    return page.table(heads, rows)


def _helices():
    def planned(waypoints):
        return time_path(plan_path(UR.chain(), UR_READY, waypoints))

    rows = []
    for name, count, turns in (
        ("1,000", 1000, 4),
        ("10,000", 10_000, 4),
        ("10,000, long", 10_000, 40),
    ):
        waypoints = paths.helix(START, count, turns)
        seconds = []
        for _ in range(3):
            started = time.perf_counter()
            duration = planned(waypoints).duration
            seconds.append(time.perf_counter() - started)
        tracemalloc.start()
        planned(waypoints)
        rows.append((name, duration, min(seconds), tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    _, _, first_time, first_memory = rows[0]
    cells = [
        [
            name,
            f"{runs:.1f}",
            f"{t:.2f} ({t / first_time:.1f}×)",
            f"{t / runs:.1%}",
            f"{mb:.1f} ({mb / first_memory:.1f}×)",
        ]
        for name, runs, t, mb in rows
    ]
    return page.table(["the helix; waypoints", "runs, s", "planned in, s", "of that", "MB"], cells)


def _under_load():
    """With `plan_only`, so that there is a motion to stop meanwhile."""
    waypoints = list(map(waypoint_message, paths.helix(START, 10_000, 40)))
    delays = {False: [], True: []}
    commands = []
    rng = np.random.default_rng(0)
    with splicing.lagging_ur(Cell) as cell:
        goal = FollowPath.Goal(waypoints=waypoints, plan_only=True, start=cell.joints(UR_READY))
        cell.node.create_subscription(
            JointTrajectory,
            f"{CONTROLLER}/joint_trajectory",
            lambda _: commands.append(time.monotonic()),
            10,
            raw=True,
        )
        started = time.monotonic()
        assert cell.follow_path(waypoints[:1000], plan_only=True).success
        one_helix = time.monotonic() - started
        cell.trigger("stop")
        gc.freeze()  # a pause of this process would count as the node's
        for i in tqdm(range(2 * STOPS), "stops", leave=False):
            loaded = bool(i % 2)
            yaw = -3.0 if cell.q[0] > 0 else 3.0
            cell.send_goal(
                joints=JointState(name=["shoulder_pan_joint"], position=[yaw]),
                velocity_scale=0.03,
                max_joint_travel=9.0,
            )
            cell.wait_for(MotionState.MOVING)
            sent = cell.path_action.send_goal_async(goal) if loaded else None
            cell.spin(0.1 + (i // 2 + rng.random()) * 0.6 * loaded)
            called = time.monotonic()
            cell.solve(START)
            count = len(commands)
            solved = time.monotonic()
            cell.trigger("stop")
            cell.wait_for(MotionState.HALTED)
            delays[loaded].append((1e3 * (solved - called), 1e3 * (commands[count] - solved)))
            if sent:
                cell.result(cell.result(sent).cancel_goal_async())
                cell.result(sent.result().get_result_async())
    rows = [
        [
            name,
            *(f"{np.median(each):.0f}, {max(each):.0f}" for each in np.transpose(delays[loaded])),
        ]
        for name, loaded in (("no path", False), ("while the long helix is read and planned", True))
    ]
    table = page.table(
        [f"median and worst of {STOPS}, ms", "a solve", "from `~/stop` to the brake"], rows
    )
    text = f"Through the node, `plan_only` answers for 1,000 waypoints in {one_helix:.2f} s."
    return f"{text}\n\n{table}"


def _random():
    arms = [arm for arm in BENCH if len(arm.chain().lower) >= 6]
    broken = []
    ratios = []
    refused = 0
    seed = 0
    with tqdm(total=RANDOM, desc="random paths", leave=False) as bar:
        while (seed := seed + 1) - refused <= RANDOM:
            rng = np.random.default_rng(seed)
            cluttered = seed % 4 == 0
            arm = (UR5, PANDA)[seed // 4 % 2] if cluttered else arms[rng.integers(len(arms))]
            chain = arm.chain()
            scene = scene_of(arm, arm.robot()) if cluttered else None
            q = HOMES[arm] if cluttered else random_q(chain, rng)
            waypoints = paths.random_waypoints(chain, q, rng, 5, 0.15, speeds=seed % 3 > 0)
            if not (path := plan_path(chain, q, waypoints, scene=scene)).success:
                refused += 1
                continue
            found, run = paths.faults(arm, waypoints, time_path(path))
            if (
                cluttered
                and CollisionJudge(arm, SRDF[arm], CLUTTER).first_collision(run.q) is not None
            ):
                found.append("a collision")
            broken += [f"\n- {arm}, seed {seed}: {fault}" for fault in found]
            if seed % 3 == 0:
                quickest = time_path(path, max_jerk=1e5)
                ratios.append(
                    quickest.duration / paths.toppra_time(quickest, paths.velocity_limits(arm))
                )
            bar.update()
    return (
        f"{len(ratios)} paths with no speed take {np.median(ratios):.2f}× toppra's time, and "
        f"at worst {max(ratios):.2f}×. Of {RANDOM} random paths ({refused} more were refused), "
        "these pass a limit, jerk included, leave their way, change branch or collide: "
        f"**{len(broken) or 'none'}**.{''.join(broken)}"
    )
