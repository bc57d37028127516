"""MoveIt's compute_ik: the poses that it solves, and its round trip beside an empty service's."""

import importlib.util
import time

import numpy as np
from sensor_msgs.msg import JointState
from tqdm import tqdm

from bench import PROJECT, page
from support.judge import Judge
from support.robots import BENCH, random_q
from support.ros import NODE, Client, arm_parameters, stamped

POSES = 1000
TURN = 50
TOLERANCE = 1e-5 + 1e-12  # m and rad


def run():
    if not all(map(importlib.util.find_spec, ("moveit_msgs", "control_msgs"))):
        print("without moveit_msgs and control_msgs, the section `moveit` keeps its figures")
        return None
    with Client() as empty:
        empty.start("bench.empty_service", {"moveit": True}, cwd=PROJECT, lifetime=900)
        rows = [_measure(arm, empty) for arm in tqdm(BENCH, desc="compute_ik", leave=False)]
    heads = ["solved", "median µs", "an empty service, µs", "ratio"]
    return page.table(["arm", *heads, "from random states: solved", *heads[1:]], rows)


def _measure(arm, empty):
    with Client() as ours:
        ours.start(NODE, arm_parameters(arm) | {"moveit_interfaces": True})
        return [arm.name, *_calls(arm, ours, empty, False), *_calls(arm, ours, empty, True)]


def _calls(arm, ours, empty, seeded):
    from moveit_msgs.srv import GetPositionIK

    chain = arm.chain()
    judge = Judge.of(arm)
    rng = np.random.default_rng(0)
    targets = [judge.fk(q) for q in random_q(chain, rng, POSES)]
    requests = []
    for target, seed in zip(targets, random_q(chain, rng, POSES).tolist(), strict=True):
        requests.append(request := GetPositionIK.Request())
        fields = request.ik_request
        fields.group_name = "manipulator"
        fields.pose_stamped = stamped(target, arm.base)
        if seeded:
            fields.robot_state.joint_state = JointState(name=chain.joint_names, position=seed)

    calls = {ours: [], empty: []}
    for client in calls:
        client.call(GetPositionIK, "compute_ik", requests[0])
    for first in range(0, POSES, TURN):
        for client, made in calls.items():
            service = client.service(GetPositionIK, "compute_ik")
            made += [_call(client, service, each) for each in requests[first : first + TURN]]
    answers = (answer for answer, _ in calls[ours])
    solved = sum(_solves(chain, judge, *pair) for pair in zip(answers, targets, strict=True))
    node, floor = (np.reshape([t for _, t in made], (-1, TURN)) for made in calls.values())
    ratio = np.median(node.mean(axis=1) / floor.mean(axis=1))
    medians = (f"{1e6 * np.median(times):,.0f}" for times in (node, floor))
    return [f"{solved:,}", *medians, f"{ratio:.2f}×"]


def _call(client, service, request):
    started = time.perf_counter()
    future = service.call_async(request)
    while not future.done():
        client.executor.spin_once()
    return future.result(), time.perf_counter() - started


def _solves(chain, judge, answer, target):
    if answer.error_code.val != answer.error_code.SUCCESS:
        return False
    joints = answer.solution.joint_state
    q = np.array([joints.position[joints.name.index(name)] for name in chain.joint_names])
    within = (chain.lower <= q).all() and (q <= chain.upper).all()
    return bool(within and max(judge.errors(q, target)) <= TOLERANCE)
