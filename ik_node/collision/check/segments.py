"""The compiled check of straight segments in joint space. It is a proof, not a set of samples.

Over a short interval, each point of a body stays near the chord between its two ends: within
a·h²/8, for an acceleration a and a duration h. So a pair is proved apart if the convex hull of the
body at both ends keeps that much more distance. Where that fails, the interval is halved, until it
succeeds or the middle turns out to be too close. The time runs from 0 to 1 along a segment.
"""

import math
from typing import NamedTuple

from ik_node.collision.check.broad import (
    body_box,
    body_pose,
    box_memory,
    close_bodies,
    fill_joint_values,
    known_pose,
    pose_moving_bodies,
    relative,
    set_box,
)
from ik_node.collision.check.configurations import first_close_pair
from ik_node.collision.check.constraint import DEPTH
from ik_node.collision.check.constraint_segments import call_constraint_sweep
from ik_node.collision.check.motion_bounds import acceleration_bound
from ik_node.collision.check.narrow import call_distance
from ik_node.collision.check.table import BODY_ROW, NO_PAIR, SCENE_TABLE, SceneTable
from ik_node.model.frames import FRAME, POSE, POSE_SIZE, ROOT, RigidPose, pose_frames
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, caller, entry, inlined, kernel, packed
from ik_node.simd.lanes import maximum, minimum
from ik_node.simd.memory import INDEX, NUMBER, Pointer, as_array, at_address, layout, stack, view

_BEND = 0.04  # m off its chord that a body may be in the first intervals
_EXTRA_PROVED = 0.75  # the share of the extra clearance that is proved between samples
_MOST_HALVINGS = 48
_MOST_INTERVALS = 200_000  # about 0.1 s of work, after which the segment counts as blocked
_BLOCKED = -1


class Margins(NamedTuple):
    """The metres that each pair must keep beyond its clearance.

    A segment passes if it keeps `sampled` everywhere, and fails if it has less than `proved`
    anywhere. In between, it may do either. An extra clearance comes on top. That is `extra`, but
    may rise from less at the segment's ends.
    """

    sampled: float
    proved: float
    extra: float = 0.0
    extra_at_start: float = 0.0
    extra_at_end: float = 0.0
    extra_rise: float = 0.0  # over the whole segment
    extra_shares: float = 0  # the address of each pair's share of the extra clearance, 0 or 1


class _Segment(NamedTuple):
    scene: SceneTable
    margins: Margins
    start: Pointer  # the value of each frame's joint
    end: Pointer


class _Pair(NamedTuple):
    a: int
    b: int
    acceleration: float  # a bound on that of a's points, as seen from b
    ends: Pointer  # T_b_a at both ends of the interval that is being proved


MARGINS = layout(Margins)
MARGINS_SIZE = len(Margins._fields)

_ARGUMENTS = (FLOAT, packed(1), packed(1), packed(1))
call_sweep = caller(INTEGER, *_ARGUMENTS)


@entry(*_ARGUMENTS, nogil=True)
def load_sweep(address: float, q_start: Array, q_end: Array, margins: Array) -> int:
    """The number of a pair that comes too close on a segment, or NO_PAIR.

    It assumes that at one of the ends no body is inside another.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    frames = at_address(scene.frames, FRAME)
    bodies = at_address(scene.bodies, BODY_ROW)
    frame_count = int(scene.frame_count)
    moving = int(scene.moving_count)
    start = stack(frame_count, NUMBER)
    end = stack(frame_count, NUMBER)
    T_frames = stack(frame_count, POSE)
    T_before = stack(moving, POSE)  # of the moving bodies, at both ends of an interval
    T_after = stack(moving, POSE)
    ends = stack(2, POSE)
    accelerations = stack(moving, NUMBER)
    boxes = stack(box_memory(scene), NUMBER)
    close = stack(int(scene.row_length), INDEX)

    fill_joint_values(scene, q_start, start)
    fill_joint_values(scene, q_end, end)
    segment = _Segment(scene, view(margins, 0, MARGINS)[0], start, end)
    margin = segment.margins.sampled + segment.margins.extra
    highest = 0.0
    for a in range(moving):
        accelerations[a] = _acceleration(segment, a, ROOT)
        highest = max(highest, accelerations[a])
    intervals = 1 + int(min(math.sqrt(highest / (8 * _BEND)), _MOST_INTERVALS))
    h = 1 / intervals
    work_left = _MOST_INTERVALS

    pose_frames(frames, frame_count, start, end, 0.0, T_frames)
    pose_moving_bodies(scene, T_frames, T_after)
    for interval in range(intervals):
        T_before, T_after = T_after, T_before
        pose_frames(frames, frame_count, start, end, (interval + 1) * h, T_frames)
        pose_moving_bodies(scene, T_frames, T_after)
        for a in range(moving):
            low, high = body_box(bodies[a], T_before[a])
            later_low, later_high = body_box(bodies[a], T_after[a])
            bend = accelerations[a] * h * h / 8
            set_box(
                scene, boxes, a, minimum(low, later_low) - bend, maximum(high, later_high) + bend
            )
        for a in range(moving - 1, -1, -1):
            for i in range(close_bodies(scene, boxes, a, margin, close)):
                b = close[i]
                ends[0] = relative(T_before[a], known_pose(scene, T_before, b))
                ends[1] = relative(T_after[a], known_pose(scene, T_after, b))
                observer = int(bodies[b].frame)
                acceleration = _acceleration(segment, a, observer) if observer else accelerations[a]
                pair = _Pair(a, b, acceleration, ends)
                work_left = _sweep_pair(segment, pair, interval * h, (interval + 1) * h, work_left)
                if work_left == _BLOCKED:
                    return int(a * int(scene.row_length) + b)
    return NO_PAIR


@entry(FLOAT, packed(2), packed(1), FLOAT, nogil=True)
def load_sweep_rows(address: float, path: Array, margins: Array, sweep: float) -> tuple[int, int]:
    """The first row from which the segment to the next is blocked, and by what, if anything.

    That is the number of a pair or of a constraint. `sweep` is the address of `load_sweep`.
    """
    scene = at_address(address, SCENE_TABLE)[0]
    sampled, proved = view(margins, 0, MARGINS)[0][:2]
    pair = first_close_pair(address, path[0], proved)
    if pair != NO_PAIR:
        return 0, pair
    for row in range(len(path) - 1):
        pair = call_sweep(sweep, (address, path[row], path[row + 1], margins))
        if pair != NO_PAIR:
            return row, pair
        if scene.constraint_count:
            arguments = (address, path[row], path[row + 1], 1 - sampled / DEPTH, 1 - proved / DEPTH)
            index = call_constraint_sweep(scene.constraint_sweep_kernel, arguments)
            if index != NO_PAIR:
                return row, int(scene.moving_count * scene.row_length) + index
    return 0, NO_PAIR


@inlined
def _sweep_pair(segment: _Segment, pair: _Pair, t: float, until: float, work_left: int) -> int:
    """Prove a pair apart between two times. Returns the work that is left, or _BLOCKED."""
    scene, margins, _, _ = segment
    a, b, acceleration, ends = pair
    number = a * int(scene.row_length) + b
    clearance = at_address(scene.clearances, NUMBER)[number]
    share = at_address(margins.extra_shares, NUMBER)[number] if margins.extra else 0.0
    later_times = stack(_MOST_HALVINGS, NUMBER)  # the ends of the intervals that are still to come
    later_poses = stack(_MOST_HALVINGS, POSE)
    depth = 0
    while work_left > 0 and depth < _MOST_HALVINGS:
        work_left -= 1
        middle = (t + until) / 2
        bend = acceleration * (until - t) ** 2 / 8
        extra = share * max(_extra(margins, t), _extra(margins, middle), _extra(margins, until))
        required = clearance + margins.proved + _EXTRA_PROVED * extra + bend
        # Pieces that are finer than the bend would gain less than a shorter interval does.
        if _are_apart(scene, a, b, ends, 2, required, 2 * bend):
            if depth == 0:
                return work_left
            depth -= 1
            t = until
            until = later_times[depth]
            ends[0] = ends[1]
            ends[1] = later_poses[depth]
        else:
            later_times[depth] = until
            later_poses[depth] = ends[1]
            depth += 1
            until = middle
            ends[1] = _pose_at(segment, a, b, middle)
            required = clearance + margins.sampled + share * _extra(margins, middle)
            if not _are_apart(scene, a, b, view(ends, 1, POSE), 1, required, 0.0):
                break
    return _BLOCKED


@inlined
def _are_apart(
    scene: SceneTable, a: int, b: int, T_b_a: Pointer, poses: int, required: float, coarsest: float
) -> bool:
    bodies = at_address(scene.bodies, BODY_ROW)
    numbers = as_array(T_b_a, poses * POSE_SIZE)
    unused = as_array(stack(6, NUMBER), 6)
    arguments = (bodies[a].tree, bodies[b].tree, numbers, required, required, coarsest, unused)
    return bool(call_distance(scene.distance_kernel, arguments) >= required)


@kernel
def _pose_at(segment: _Segment, a: int, b: int, t: float) -> RigidPose:
    """T_b_a at the time t."""
    scene = segment.scene
    bodies = at_address(scene.bodies, BODY_ROW)
    count = 1 + int(max(bodies[a].frame, bodies[b].frame))
    T_frames = stack(count, POSE)
    pose_frames(at_address(scene.frames, FRAME), count, segment.start, segment.end, t, T_frames)
    return relative(body_pose(scene, T_frames, a), body_pose(scene, T_frames, b))


@inlined
def _extra(margins: Margins, t: float) -> float:
    from_start = margins.extra_at_start + t * margins.extra_rise
    return min(margins.extra, from_start, margins.extra_at_end + (1 - t) * margins.extra_rise)


@inlined
def _acceleration(segment: _Segment, a: int, observer: int) -> float:
    """A bound on the acceleration of any point of body a, as seen from the frame `observer`."""
    frames = at_address(segment.scene.frames, FRAME)
    body = at_address(segment.scene.bodies, BODY_ROW)[a]
    f = int(body.frame)
    return acceleration_bound(frames, segment.start, segment.end, f, body.reach, observer)
