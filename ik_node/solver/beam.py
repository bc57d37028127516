"""A beam search for continuous joint values along a sequence of poses.

One descent after another may run into a joint limit, or leave a singularity on the wrong side. So
many *candidates* follow the poses side by side. After each *stage* of a few rows, the cheapest
candidate in each region of joint space is kept. The spare places go to copies that *drift*: they
move where the pose leaves the joints free, which is along a self-motion or through a singularity.
"""

import math

from ik_node.model.frames import Indices
from ik_node.model.poses import Array
from ik_node.simd.compiled import FLOAT, INTEGER, entry, indices, inlined, kernel, packed, reads
from ik_node.simd.lanes import LANES, WIDTH, bits
from ik_node.simd.memory import INDEX, Pointer, stack
from ik_node.solver.follow import COASTING, COST, DRIFT, JOINTS, UPPER, follow
from ik_node.solver.state import has_pose_last_row, is_pose, memory_size, pose_of, prepare

STAGE = 8  # rows

# Two candidates that are kept differ by a spacing in some joint. It grows until few enough do.
_LEAST_SPACING = 0.1  # rad or m
_MOST_SPACING = 1.5  # if there are still too many, the dearest are left out
_SPACING_FACTOR = 1.3
_DRIFT_COST = 1e-4  # for each stage, so that the joints drift only where that helps


@entry(reads(3))
def load_are_poses(targets: Array) -> bool:
    """Whether `load_search` can take all the targets as they are."""
    for i in range(len(targets)):
        R, p = pose_of(targets[i])
        if not (has_pose_last_row(targets[i]) and bits(is_pose(R, p))):
            return False
    return True


@entry(
    packed(1),
    reads(3),
    INTEGER,
    FLOAT,
    reads(2),
    packed(3),
    packed(3),
    indices(2),
    packed(2),
    nogil=True,
)
def load_search(
    table: Array,
    targets: Array,
    strict: int,
    share: float,
    drifts: Array,
    beams: Array,
    rows: Array,
    parents: Indices,
    track: Array,
) -> bool:
    """Fill `track` with the cheapest rows. Returns False if every candidate was given up.

    Args:
        table: The problem.
        targets: N poses.
        strict: Whether each pose must be met, and each step short.
        share: The largest share of the beam that is kept after a stage.
        drifts: Random rows of a drift for each joint, and then a value for COASTING.
        beams: Two arrays of candidates. The first has the starts, and then infinite costs.
        rows: Memory for N rows of each candidate in the beam, which sets its width.
        parents: Memory for each stage's candidates: their numbers in the stage before.
        track: N rows.
    """
    state = prepare(table, stack(memory_size(table), LANES))
    width = len(rows)
    order = stack(beams.shape[1], INDEX)
    spacing = _LEAST_SPACING
    old = beams[0]
    for stage in range(len(parents)):
        most = int(share * width) if stage else width
        spacing = max(spacing / _SPACING_FACTOR, _LEAST_SPACING)
        kept, spacing = _select(old, state.n, most, spacing, order)
        new = beams[1 - stage % 2, :width]
        _branch(old, order, kept, drifts, stage, new, parents[stage])
        first = stage * STAGE
        poses = targets[first : first + STAGE]
        for i in range(0, width, WIDTH):
            follow(state, poses, bool(strict), new[i : i + WIDTH], rows[i : i + WIDTH, first:])
        old = new
        if old[_cheapest(old), COST] == math.inf:
            return False

    i = _cheapest(old)
    for stage in range(len(parents) - 1, -1, -1):
        for row in range(stage * STAGE, min((stage + 1) * STAGE, len(targets))):
            for column in range(track.shape[1]):
                track[row, column] = rows[i, row, column]
        i = parents[stage, i]
    return True


@kernel
def _select(beam: Array, n: int, most: int, spacing: float, order: Pointer) -> tuple[int, float]:
    """Choose the candidates to keep. Returns how many `order` lists, and the spacing it took."""
    count = 0
    for i in range(len(beam)):  # sort by cost
        if beam[i, COST] < math.inf:
            at = count
            while at and beam[order[at - 1], COST] > beam[i, COST]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = i
            count += 1
    while True:
        kept = 0
        for i in range(count):
            k = 0
            while k < kept and _are_apart(beam, order[i], order[k], n, spacing):
                k += 1
            if k == kept:
                order[kept] = order[i]
                kept += 1
        if kept <= most or spacing > _MOST_SPACING:
            return min(kept, most), spacing
        count = kept
        spacing *= _SPACING_FACTOR


@inlined
def _are_apart(beam: Array, a: int, b: int, n: int, spacing: float) -> bool:
    """Whether two candidates differ in q, or in how far they may still go."""
    column = JOINTS
    end = JOINTS + (UPPER + 1) * n
    while column < end and not abs(beam[a, column] - beam[b, column]) > spacing:  # may be inf − inf
        column += 1
    return column < end


@kernel
def _branch(
    old: Array, order: Pointer, kept: int, drifts: Array, stage: int, new: Array, parents: Indices
) -> None:
    """Fill `new` with the kept candidates, and then with copies that drift in opposite pairs."""
    n = drifts.shape[1] - 1
    for i in range(len(new)):
        pair, side = divmod(i - kept, 2)
        parents[i] = order[i if i < kept else pair % kept]
        for column in range(new.shape[1]):
            new[i, column] = old[parents[i], column]
        sign = 0.0 if i < kept else 1.0 - 2.0 * side
        drift = drifts[(stage * len(new) + pair) % len(drifts)]
        for j in range(n):
            new[i, JOINTS + DRIFT * n + j] = sign * drift[j]
        new[i, COASTING] = abs(sign) * drift[n]
        new[i, COST] += abs(sign) * _DRIFT_COST


@kernel
def _cheapest(beam: Array) -> int:
    best = 0
    for i in range(len(beam)):
        if beam[i, COST] < beam[best, COST]:
            best = i
    return best
