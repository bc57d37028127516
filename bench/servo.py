"""The time of `Servo.step`, beside mink's step, which neither smooths nor checks its result."""

from functools import partial

import mink
import mujoco
import numpy as np

from bench import page
from bench.tasks import one_core, reduced
from bench.trials import race
from ik_node import PoseTask, Servo, TaskSolver
from support.following import circle
from support.rig import UR, UR_READY
from support.two_hands import TWO_HANDS, TaskRig

RATES = (50, 100, 200, 500)  # Hz
SECONDS = 2 * np.pi  # for one circle


def run():
    two_hands = TWO_HANDS[0]
    one = TaskRig(UR.path.read_text(), [PoseTask(UR.tip)])
    cases = [(UR.name, one, UR_READY), (two_hands.name, two_hands.rig(), None)]
    with one_core():
        rows = [row for case in cases for row in _rows(*case)]
    return page.table(["a step, µs", *(f"{rate} Hz" for rate in RATES)], rows)


def _rows(name, whole, start):
    rig = TaskRig(reduced(whole), [task for task in whole.tasks if isinstance(task, PoseTask)])
    if start is None:
        start = (rig.lower + rig.upper) / 2
    chains = [rig.robot.chain(tip=task.link) for task in rig.tasks]
    models = {"chains": chains, "a `TaskSolver`": TaskSolver(rig.robot, rig.tasks)}
    poses = [chain.fk(start[list(map(rig.names.index, chain.joint_names))]) for chain in chains]
    # Two hands go round at different speeds, or they would carry something.
    circles = [circle(T, speed) for T, speed in zip(poses, (0.1, -0.07), strict=False)]
    rows = {kind: [f"{name}: {kind}"] for kind in ("mink", *models)}
    for rate in RATES:
        targets = [[at(i / rate) for at in circles] for i in range(round(SECONDS * rate))]
        calls = {"mink": _mink_calls(rig, start, targets, 1 / rate)}
        for kind, model in models.items():
            servo = Servo(model, start)
            calls[kind] = [partial(servo.step, target, 1 / rate) for target in targets]
        micros = {kind: times.mean() for kind, (times, _) in race(calls).items()}
        for kind, row in rows.items():
            ratio = "" if kind == "mink" else f" (**{micros[kind] / micros['mink']:.2f}×**)"
            row.append(f"{micros[kind]:.0f}{ratio}")
    return rows.values()


def _mink_calls(rig, start, targets, dt):
    model = mujoco.MjModel.from_xml_string(rig.urdf)
    q = np.zeros(model.nq)
    q[[model.joint(name).qposadr[0] for name in rig.names]] = start
    configuration = mink.Configuration(model, q)
    tasks = [mink.FrameTask(task.link, "body", 1.0, 1.0) for task in rig.tasks]
    speeds = dict(zip(rig.names, rig.speeds, strict=True))
    limits = [mink.ConfigurationLimit(model), mink.VelocityLimit(model, speeds)]

    def step(poses):
        for task, pose in zip(tasks, poses, strict=True):
            task.set_target(pose)
        velocity = mink.solve_ik(configuration, tasks, dt, "daqp", limits=limits)
        configuration.integrate_inplace(velocity, dt)

    return [partial(step, list(map(mink.SE3.from_matrix, poses))) for poses in targets]
