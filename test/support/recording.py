"""Records what the real controller makes of a set of commands, and replays them to ours.

`python -m support.recording`, run in test/ where ros2_control is installed, rewrites the files.
Those of the newest controller need IK_NODE_NEWEST_CONTROLLER too. Names choose some of the files.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from rclpy.duration import Duration
from rclpy.time import Time
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ik_node.ros.runtime.control_msgs import controller_state_type
from ik_node.sim.controller import Point, SimulatedController, TrajectoryMessage
from support.robots import DEMO
from support.ros import Client, seconds
from support.ros2_control import CONTROLLER, NEWEST, RealController, version

FOLDER = Path(__file__).parents[1] / "sim/recordings"
JOINTS = ["base_yaw", "tool_roll"]
START = [0.0, 3.0]
PERIOD = 0.01
URDF = DEMO.path.read_text().replace('"tool_roll" type="revolute"', '"tool_roll" type="continuous"')


def command(stamp, points):
    """The stamp is in seconds from the sending, or None for zero. A point is (time, p, v, a)."""
    return {"stamp": stamp, "points": points}


def rest(time, *q):
    return [time, list(q), [0.0, 0.0], [0.0, 0.0]]


OUT = [rest(0.0, *START), [0.3, [0.15, 2.9], [0.9, -0.5], [1.0, 0.5]], rest(0.7, 0.4, 2.7)]
BACK = [[0.0, [0.1, 2.9], [0.8, -0.5], [0.0, 0.0]], rest(0.5, 0.2, 2.8)]
TOLERANT = {"constraints": {joint: {"trajectory": 0.03} for joint in JOINTS}}
REPLACEMENT = "allow_trajectory_replacement"  # a script with this setting needs the newest one
ON = [[0.0, [0.24, 2.85], [0.9, -0.55], [0.0, 0.0]], rest(0.4, 0.42, 2.74)]
FROM_BEFORE = [[-0.05, *BACK[0][1:]], rest(0.45, 0.2, 2.8)]

# The controller's settings, and at which cycle it gets a command or a speed scaling factor.
SCRIPTS = {
    "stamped": ({}, {2: command(-0.05, OUT)}),
    "stamped_ahead": ({}, {2: command(0.1, OUT[1:])}),
    "late": ({}, {2: command(-0.35, OUT), 20: command(-0.6, BACK)}),
    "replaced": ({}, {2: command(None, OUT[1:]), 35: command(-0.05, BACK)}),
    "replaced_with_a_blend": ({}, {2: command(None, OUT[1:]), 35: command(None, BACK[1:])}),
    "replaced_from_the_desired_state": (
        {"interpolate_from_desired_state": True},
        {2: command(None, OUT[1:]), 35: command(None, BACK[1:])},
    ),
    "linear_and_cubic": (
        {},
        {2: command(None, [[0.2, [0.1, 3.0]]]), 30: command(None, [p[:3] for p in OUT[1:]])},
    ),
    "scaled": ({}, {0: 0.5, 3: command(-0.1, OUT), 30: 0.0, 40: command(-0.1, BACK), 55: 1.0}),
    "across_a_turn": (
        {},
        {
            2: command(None, [rest(0.3, 0.0, -3.0)]),
            50: command(-0.05, [rest(0, 0, 9.5), rest(0.3, 0, 9.7)]),
        },
    ),
    "given_up": (TOLERANT, {2: command(-0.05, OUT)}),
    "negative_times": ({}, {2: command(None, OUT[1:]), 35: command(0.0, FROM_BEFORE)}),
    "newest_stamped": ({REPLACEMENT: True}, {2: command(-0.05, OUT), 35: command(-0.05, BACK)}),
    "newest_stamped_ahead": ({REPLACEMENT: True}, {2: command(None, OUT), 17: command(0.25, ON)}),
    "newest_with_a_blend": (
        {REPLACEMENT: True},
        {2: command(None, OUT), 35: command(None, BACK[1:])},
    ),
    "newest_negative_times": (
        {REPLACEMENT: True},
        {2: command(None, OUT), 35: command(0.0, FROM_BEFORE)},
    ),
    "newest_turned_off": ({REPLACEMENT: False}, {2: command(None, OUT), 35: command(-0.05, BACK)}),
}
CYCLES = 90


def record(name):
    settings, script = SCRIPTS[name]
    overlay = NEWEST if REPLACEMENT in settings else None
    with Client() as client:
        rate = round(1 / PERIOD)
        real = RealController(client, URDF, JOINTS, START, rate, settings, overlay=overlay)
        topic = f"{CONTROLLER}/joint_trajectory"
        client.publish(topic, JointTrajectory())  # which it drops, but connects the topic
        states = client.listen(controller_state_type(), f"{CONTROLLER}/controller_state")
        client.spin(0.5)
        states.clear()
        origin = time.time()
        events = []
        for cycle in range(CYCLES):
            client.wait(lambda cycle=cycle: len(states) > cycle)
            event = script.get(cycle)
            now = time.time()
            if isinstance(event, dict):
                client.publish(topic, _message(event, now))
            elif event is not None:
                real.scale(event)
            if event is not None:
                events.append([now - origin, event])
    cycles = [
        {
            "time": round(seconds(state.header.stamp) - origin, 7),
            "progress": round(seconds(state.reference.time_from_start), 7),
            "reference": _rounded(state.reference, "positions", "velocities", "accelerations"),
            "feedback": _rounded(state.feedback, "positions", "velocities"),
            "output": _rounded(state.output, "positions")[0],
            "speed_scaling": state.speed_scaling_factor,
        }
        for state in states
    ]
    versions = {"controller_manager": version("controller_manager")}
    versions[CONTROLLER] = version(CONTROLLER, overlay)
    return {"versions": versions, "settings": settings, "events": events, "cycles": cycles}


def _message(event, now):
    message = JointTrajectory(joint_names=JOINTS)
    if event["stamp"] is not None:
        message.header.stamp = Time(seconds=now + event["stamp"]).to_msg()
    for seconds_in, *values in event["points"]:
        fields = zip(("positions", "velocities", "accelerations"), values, strict=False)
        point = JointTrajectoryPoint(**{key: list(map(float, value)) for key, value in fields})
        point.time_from_start = Duration(seconds=seconds_in).to_msg()
        message.points.append(point)
    return message


def _rounded(point, *fields):
    return [np.round(getattr(point, field), 7).tolist() for field in fields]


def replay(recording):
    """Yields each recorded cycle, and our controller after the same commands and feedback."""
    ours = SimulatedController(JOINTS, [False, True], np.array(START))
    settings = recording["settings"]
    ours.interpolate_from_desired_state = settings.get("interpolate_from_desired_state", False)
    ours.allow_trajectory_replacement = settings.get(REPLACEMENT)
    if "constraints" in settings:
        ours.path_tolerance = settings["constraints"][JOINTS[0]]["trajectory"]
    events = list(recording["events"])
    for cycle in recording["cycles"]:
        while events and events[0][0] < cycle["time"]:
            sent, event = events.pop(0)
            if isinstance(event, dict):
                stamp = 0.0 if event["stamp"] is None else sent + event["stamp"]
                ours.receive(
                    TrajectoryMessage(JOINTS, [Point(*p) for p in event["points"]], stamp), sent
                )
            else:
                ours.speed_scaling = event
        ours.update(cycle["time"], PERIOD, list(np.array(cycle["feedback"])))
        yield cycle, ours


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    possible = [name for name in SCRIPTS if NEWEST or REPLACEMENT not in SCRIPTS[name][0]]
    for name in sys.argv[1:] or possible:
        text = json.dumps(record(name), separators=(",", ":"))
        (FOLDER / f"{name}.json").write_text(text.replace('{"time"', '\n{"time"') + "\n")
