"""A differential step by each library, written as its own manual has it.

A contender takes a `Course`, and returns `step(left, right)` with the two targets for each moment
already in its own types. A step sets the targets, solves, integrates, and returns the new joints.

This file imports no more than NumPy by itself: run as a program, it serves a `Runner` in PlaCo's
environment, which cannot hold the others' Pinocchio.
"""

import gc
import os
import pickle
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

DT = 0.01  # s
POSTURE_COST = 1e-3  # beside 1 for a pose, as in Pink's manual; PlaCo's weight is its square


class Runner:
    """Follows one course, some steps at a time. A course has the `urdf`, its `hands`, its `joints`
    in the order of `start`, their `speeds`, and N×2×4×4 `targets`. The posture is `start`."""

    def __init__(self, name, backend, course):
        contender = {"ik_node": _ik_node, "Pink": _pink, "mink": _mink, "PlaCo": _placo}[name]
        self._step, self._targets, self._places = contender(SimpleNamespace(**course), backend)

    def run(self, first, last):
        """The seconds that these steps take, and the joint values after each."""
        step = self._step
        targets = self._targets[first:last]
        gc.disable()
        start = time.perf_counter()
        answers = [step(left, right) for left, right in targets]
        seconds = time.perf_counter() - start
        gc.enable()
        return seconds, np.array(answers)[:, self._places].tolist()


def _ik_node(course, _):
    from ik_node import PoseTask, PostureTask, Robot, TaskSolver

    solver = TaskSolver(Robot.from_urdf(course.urdf), [*map(PoseTask, course.hands), PostureTask()])
    q = posture = np.array(course.start)

    def step(left, right):
        nonlocal q
        q = solver.step([left, right, posture], q, DT).q
        return q

    places = [solver.joint_names.index(name) for name in course.joints]
    return step, [tuple(map(np.array, pair)) for pair in course.targets], places


def _pink(course, backend):
    import pink
    import pinocchio as pin

    model = pin.buildModelFromXML(course.urdf)
    places = [model.joints[model.getJointId(name)].idx_q for name in course.joints]
    q = np.zeros(model.nq)
    q[places] = course.start
    configuration = pink.Configuration(model, model.createData(), q)  # it has both kinds of limit
    tasks = [pink.FrameTask(hand, 1.0, 1.0) for hand in course.hands]
    tasks.append(pink.PostureTask(POSTURE_COST))
    tasks[2].set_target(q)

    def step(left, right):
        tasks[0].set_target(left)
        tasks[1].set_target(right)
        configuration.integrate_inplace(pink.solve_ik(configuration, tasks, DT, backend), DT)
        return configuration.q

    return step, [[pin.SE3(np.array(T)) for T in pair] for pair in course.targets], places


def _mink(course, backend):
    import mink
    import mujoco

    model = mujoco.MjModel.from_xml_string(course.urdf)
    places = [model.joint(name).qposadr[0] for name in course.joints]
    q = np.zeros(model.nq)
    q[places] = course.start
    configuration = mink.Configuration(model, q)
    tasks = [mink.FrameTask(hand, "body", 1.0, 1.0) for hand in course.hands]
    tasks.append(mink.PostureTask(model, POSTURE_COST))
    tasks[2].set_target(q)
    speeds = dict(zip(course.joints, course.speeds, strict=True))
    limits = [mink.ConfigurationLimit(model), mink.VelocityLimit(model, speeds)]

    def step(left, right):
        tasks[0].set_target(left)
        tasks[1].set_target(right)
        velocity = mink.solve_ik(configuration, tasks, DT, backend, limits=limits)
        configuration.integrate_inplace(velocity, DT)
        return configuration.q

    targets = [[mink.SE3.from_matrix(np.array(T)) for T in pair] for pair in course.targets]
    return step, targets, places


def _placo(course, _):
    import placo

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "robot.urdf").write_text(course.urdf)
        robot = placo.RobotWrapper(folder, placo.Flags.ignore_collisions)
    start = dict(zip(course.joints, course.start, strict=True))
    for name, value in start.items():
        robot.set_joint(name, value)
    robot.update_kinematics()
    solver = placo.KinematicsSolver(robot)
    solver.mask_fbase(True)
    solver.dt = DT
    solver.enable_joint_limits(True)
    solver.enable_velocity_limits(True)
    tasks = [solver.add_frame_task(hand, np.eye(4)) for hand in course.hands]
    for hand, task in zip(course.hands, tasks, strict=True):
        task.configure(hand, "soft", 1.0, 1.0)
    posture = solver.add_joints_task()
    posture.set_joints(start)
    posture.configure("posture", "soft", POSTURE_COST**2)
    state = robot.state

    def step(left, right):
        tasks[0].T_world_frame = left
        tasks[1].T_world_frame = right
        solver.solve(True)
        robot.update_kinematics()
        return state.q.copy()

    places = [robot.get_joint_offset(name) for name in course.joints]
    return step, [tuple(map(np.array, pair)) for pair in course.targets], places


def _serve():
    """Each pickled request is the arguments of a new `Runner`, or those of its `run`."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # for what the library prints
    while sys.stdin.buffer.peek():
        arguments = pickle.load(sys.stdin.buffer)
        answer = None
        if isinstance(arguments[0], str):
            runner = Runner(*arguments)
        else:
            answer = runner.run(*arguments)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
