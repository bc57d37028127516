"""A user's task beside two poses: the step against Pink with the same task, and the solve.

The task sets the height of the left elbow. Each library gets it as its own manual has it.
"""

import time
from types import SimpleNamespace

import numpy as np
import pink
import pinocchio as pin
from tqdm import tqdm

from bench import page
from bench.peers import TOLERANCE
from bench.step_peers import DT, POSTURE_COST, Runner
from bench.tasks import COURSES, course_for, follow, one_core, reduced
from ik_node import PoseTask, PostureTask, Robot, Task, TaskSolver
from support.robots import random_q
from support.two_hands import TWO_HANDS, TaskRig

SOLVES = 200


class HeightByDifferences(Task):
    def error(self, kinematics, target):
        return kinematics.pose(self.links[0])[2, 3] - target


class Height(HeightByDifferences):
    def jacobian(self, kinematics, target):
        return kinematics.jacobian(self.links[0])[2]


class PinkHeight(pink.Task):
    def __init__(self, link):
        super().__init__(cost=1.0)
        self.link = link
        self.target = 0.0

    def compute_error(self, configuration):
        T = configuration.get_transform_frame_to_world(self.link)
        return T.translation[2:] - self.target

    def compute_jacobian(self, configuration):
        T = configuration.get_transform_frame_to_world(self.link)
        return T.rotation[2:] @ configuration.get_frame_jacobian(self.link)[:3]

    def __repr__(self):
        return f"PinkHeight({self.link!r})"


def run():
    rigs = {robot.name: _with_elbow(robot) for robot in TWO_HANDS}
    with one_core():
        steps = [row for name, rig in tqdm(rigs.items(), leave=False) for row in _steps(name, rig)]
    solves = [[name, *_solves(rig)] for name, rig in rigs.items()]
    step_header = ["`step`", "posture", "Pink", "ik_node", "with finite differences"]
    solve_header = ["`solve`", "solved", "mean ms", "solved with finite differences", "mean ms"]
    return f"{page.table(step_header, steps)}\n\n{page.table(solve_header, solves)}"


def _with_elbow(robot):
    """A rig whose third task is only there to judge the elbow: the fourth joint from the hand."""
    hands = robot.rig()
    joint = hands.robot.chain(tip=robot.hands[0]).joint_names[-4]
    elbow = hands.element.find(f"joint[@name='{joint}']/child").get("link")
    return TaskRig(reduced(hands), [*hands.tasks, PoseTask(elbow)])


def _steps(name, rig):
    courses = [course_for(rig, np.random.default_rng(i)) for i in range(COURSES)]
    contenders = [(_pink, PinkHeight), (_ik_node, Height), (_ik_node, HeightByDifferences)]
    for with_posture in (True, False):
        results = [
            follow({each: _Runner(*each, course, with_posture) for each in contenders})
            for course in courses
        ]
        us = {each: np.mean([result[each][0] for result in results]) for each in contenders}
        cells = []
        for each in contenders:
            mm = 1e3 * max(
                _error(rig, q, poses)
                for result, course in zip(results, courses, strict=True)
                for q, poses in zip(result[each][1], np.array(course["targets"]), strict=True)
            )
            lead = f", **{us[contenders[0]] / us[each]:.3g}×**" if each[0] is _ik_node else ""
            cells.append(f"{us[each]:.1f} ({mm:.2g}){lead}")
        yield [name, "yes" if with_posture else "no", *cells]


def _solves(rig):
    goals = [rig.targets(q) for q in random_q(rig, np.random.default_rng(0), SOLVES)]
    for kind in (Height, HeightByDifferences):
        solver = TaskSolver(rig.robot, [*rig.tasks[:2], kind(rig.tasks[2].link)])
        start = time.process_time()
        answers = [solver.solve([left, right, elbow[2, 3]]).q for left, right, elbow in goals]
        seconds = time.process_time() - start
        right = [
            rig.inside(q) and max(_error(rig, q, poses), *rig.errors(q, poses)[:2, 1]) <= TOLERANCE
            for q, poses in zip(answers, goals, strict=True)
        ]
        yield f"{np.mean(right):.1%}"
        yield f"{1e3 * seconds / SOLVES:.2f}"


def _error(rig, q, poses):
    """Metres from a hand to its target, or from the elbow to its height."""
    height = abs(rig.poses(q)[2][2, 3] - poses[2][2, 3])
    return max(height, *rig.errors(q, poses)[:2, 0])


class _Runner(Runner):
    """Its step takes the hands' poses, and the elbow's height."""

    def __init__(self, contender, kind, course, with_posture):
        course = SimpleNamespace(**course)
        self._step, as_pose, self._places = contender(course, kind(course.hands[2]), with_posture)
        self._targets = [
            ((as_pose(left), as_pose(right)), float(elbow[2, 3]))
            for left, right, elbow in np.array(course.targets)
        ]


def _ik_node(course, height_task, with_posture):
    q = np.array(course.start)
    tasks = [*map(PoseTask, course.hands[:2]), height_task]
    postures = [q] if with_posture else []
    solver = TaskSolver(Robot.from_urdf(course.urdf), tasks + [PostureTask() for _ in postures])

    def step(poses, height):
        nonlocal q
        q = solver.step([*poses, height, *postures], q, DT).q
        return q

    return step, np.array, [solver.joint_names.index(name) for name in course.joints]


def _pink(course, height_task, with_posture):
    model = pin.buildModelFromXML(course.urdf)
    places = [model.joints[model.getJointId(name)].idx_q for name in course.joints]
    q = np.zeros(model.nq)
    q[places] = course.start
    configuration = pink.Configuration(model, model.createData(), q)
    tasks = [*(pink.FrameTask(hand, 1.0, 1.0) for hand in course.hands[:2]), height_task]
    if with_posture:
        tasks.append(pink.PostureTask(POSTURE_COST))
        tasks[-1].set_target(q)

    def step(poses, height):
        tasks[0].set_target(poses[0])
        tasks[1].set_target(poses[1])
        height_task.target = height
        configuration.integrate_inplace(pink.solve_ik(configuration, tasks, DT, "daqp"), DT)
        return configuration.q

    return step, pin.SE3, places
