"""From the track of a sequence to a `Batch`, with a reason for each row that is not met."""

import numpy as np

from ik_node.cause import Cause
from ik_node.model.poses import Array
from ik_node.solver.batch import solved_batch
from ik_node.solver.follow import ANGLE, DISTANCE, IS_MET, STEPS
from ik_node.solver.obstacles import compiled_check
from ik_node.solver.reason import Reason
from ik_node.solver.request import Request
from ik_node.solver.solution import Batch
from ik_node.status import Status


def batch_of(request: Request, track: Array) -> Batch:
    """The results of a track. With a scene, a row that collides is a failure."""
    n = len(request.seed)
    tail = track[:, n:]
    batch = solved_batch(track[:, :n].copy(), tail[:, STEPS], tail[:, DISTANCE], tail[:, ANGLE])
    missed = np.flatnonzero(tail[:, IS_MET] == 0).tolist()
    reasons = {i: _why_missed(request, batch, i) for i in missed}
    for i, reason in (reasons | _collisions(request, batch.q)).items():
        batch.success[i] = False
        batch.status[i] = reason.status
        batch.message[i] = reason.message
        batch.cause[i] = reason.cause
    return batch


def _why_missed(request: Request, batch: Batch, i: int) -> Reason:
    chain = request.chain
    distance = batch.position_error[i]
    off = f"the tool stays {distance:.3g} m and {batch.orientation_error[i]:.3g} rad from the pose"
    at_limit = (batch.q[i] == chain.lower) != (batch.q[i] == chain.upper)  # and not locked
    if at_limit.any():
        joint = chain.joint_names[at_limit.argmax()]
        message = f"on this branch, {off}, with joint {joint!r} at its limit"
        return Reason(Status.JOINT_LIMITS, message, Cause(joint=joint))
    if request.tolerance.orients and distance <= request.tolerance.farthest:
        return Reason(Status.ORIENTATION_UNREACHABLE, f"on this branch, {off}")
    return Reason(Status.OUT_OF_REACH, f"on this branch, {off}")


def _collisions(request: Request, q: Array) -> dict[int, Reason]:
    if request.scene is None:
        return {}
    check = compiled_check(request.scene, request.chain)
    suspects = np.flatnonzero(~check.are_free(q)).tolist() if check else range(len(q))
    contacts = {i: request.contact(q[i]) for i in suspects}
    return {
        i: Reason(Status.IN_COLLISION, f"{bodies[0]!r} touches {bodies[1]!r}", Cause(bodies=bodies))
        for i, bodies in contacts.items()
        if bodies
    }
