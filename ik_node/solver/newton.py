"""The method "newton": Newton-Raphson from the seed, with no restarts."""

from dataclasses import replace

import numpy as np

from ik_node.solver import kernels
from ik_node.solver.chain_search import ChainSearch
from ik_node.solver.problem import FIRST, pack
from ik_node.solver.reason import SOLVED, Reason
from ik_node.solver.request import Request
from ik_node.solver.search import in_collision
from ik_node.solver.solution import Solution, solution_of
from ik_node.status import Status


def newton(request: Request) -> Solution:
    """Descend from the seed. After a failure, a full search tells whether a solution exists."""
    table = pack(request.chain, request.tolerance, FIRST)
    strict_table = pack(request.chain, request.tolerance.firm(), FIRST)
    q = np.empty(len(request.seed))
    request.budget.checkpoint()
    report = kernels.load_newton()(table, strict_table, request.target, request.seed, q)
    outcome, steps, _, _ = report
    if outcome > 0:
        bodies = request.contact(q)
        return solution_of(q, report, in_collision(bodies) if bodies else SOLVED)

    searched = ChainSearch(replace(request, scene=None), FIRST).run()
    if searched.status not in (Status.OK, Status.NOT_FOUND):
        return searched
    if outcome == kernels.SINGULAR:
        status = Status.SINGULAR
        when = f"after {steps} steps" if steps else "at the seed"
        message = f"the Jacobian is singular {when}"
    else:
        status = Status.NOT_FOUND
        message = f"Newton-Raphson did not converge in {steps} steps from this seed"
    if searched.success:
        message += "; method 'lm' solves this pose"
    return solution_of(q, report, Reason(status, message))
