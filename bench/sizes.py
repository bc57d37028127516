"""How time and memory grow with each kind of input."""

import struct
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from tqdm import tqdm
from visualization_msgs.msg import MarkerArray

from bench import page
from ik_node import Robot
from ik_node.cli.tables.pose_table import read_pose_table
from ik_node.ros.convert.messages import positions_of, unpack
from ik_node.ros.scene.marker_editor import MarkerEditor
from support.markers import clutter
from support.shaped import gantry, joint, link

_REPEATS = 7


def description(_, links):
    joints = (joint(f"l{i // 2}", f"l{i}", "revolute") for i in range(1, links))
    text = "".join([*(link(f"l{i}") for i in range(links)), *joints])
    return partial(Robot.from_urdf, f'<robot name="tree">{text}</robot>')


def xacro(folder, calls):
    body = link("l${i}") + joint("base", "l${i}", "revolute")
    macro = f'<xacro:macro name="limb" params="i">{body}</xacro:macro>'
    limbs = "".join(f'<xacro:limb i="{i}"/>' for i in range(calls))
    file = folder / f"{calls}.xacro"
    namespace = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
    file.write_text(f'<robot name="star" {namespace}>{link("base")}{macro}{limbs}</robot>')
    return partial(Robot.from_urdf, file)


def mesh(folder, triangles):
    """A wavy sheet."""
    side = round((triangles / 2) ** 0.5)
    x, y = np.meshgrid(*[np.linspace(0, 0.1, side + 1)] * 2)
    p = np.dstack([x, y, 0.01 * np.sin(200 * x) * np.sin(200 * y)])
    a = p[:-1, :-1]
    b = p[1:, :-1]
    c = p[1:, 1:]
    d = p[:-1, 1:]
    corners = np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 9)
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *row, 0) for row in corners)
    file = folder / f"{triangles}.stl"
    file.write_bytes(bytes(80) + struct.pack("<I", len(corners)) + facets)
    return partial(gantry, f'<mesh filename="{file}"/>')


def markers(_, count):
    data = serialize_message(clutter(count))

    def apply():
        array = unpack(MarkerArray, data, "obstacles", len(data))
        assert not MarkerEditor(gantry()[0], lambda *_: ("base", np.eye(4))).apply(array)

    return apply


def joint_states(_, joints):
    message = JointState(name=[f"joint_{i}" for i in range(joints)], position=[0.0] * joints)
    data = serialize_message(message)
    return lambda: positions_of(unpack(JointState, data, "joint_states"), "joint_states")


def pose_table(folder, rows):
    file = folder / f"{rows}.csv"
    file.write_text("x,y,z,roll,pitch,yaw\n" + "0.4,0.2,0.3,3.1,0,0.5\n" * rows)
    return partial(read_pose_table, file, False)


INPUTS = [
    ("a description", description, 100, "links"),
    ("xacro", xacro, 100, "macro calls"),
    ("a collision mesh", mesh, 20_000, "triangles"),
    ("a marker array", markers, 100, "markers"),
    ("joint states", joint_states, 50, "joints"),
    ("a pose table", pose_table, 1000, "rows"),
]


def run():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, make, usual, unit in tqdm(INPUTS, "sizes"):
            calls = [make(Path(folder), size) for size in (usual, 10 * usual)]
            seconds = np.min([list(map(_seconds, calls)) for _ in range(_REPEATS)], axis=0)
            memory = list(map(_peak_bytes, calls))
            ratios = (f"{large / small:.1f}×" for small, large in (seconds, memory))
            rows.append([f"{name} of {usual:,} {unit}", f"{1e3 * seconds[0]:.3g} ms", *ratios])
    return page.table(["input", "time", "ten times as much: time", "memory"], rows)


def _seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
