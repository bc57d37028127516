"""The plot of docs/method.md: the two update rules alone, with no limits and no restarts."""

from functools import partial
from itertools import islice, takewhile

import numpy as np

from bench import page
from ik_node import rotation_vector
from ik_node.solver.explore import DAMPING_DECREASE, DAMPING_INCREASE
from ik_node.solver.problem import unit_of_length
from ik_node.solver.step import DAMPING, MIN_DAMPING
from support.robots import UR5

STEPS = 25


def run():
    chain = UR5.chain()
    bent = np.array([0.3, -1.0, 1.0, -1.2, -1.3, 0.4])
    target = chain.fk(bent)
    straight = bent * (1, 0.6, 0.001, 0.6, 1, 1)
    beyond = target.copy()
    beyond[:3, 3] *= 1.3
    cases = {
        "From a near seed": (target, bent + 0.1),
        "From a nearly straight elbow": (target, straight),
        "Out of reach": (beyond, bent),
    }
    drawing, panels = page.figure(len(cases))
    for panel, (title, (pose, seed)) in zip(panels, cases.items(), strict=True):
        for name, rule in (("lm", _lm), ("newton", _newton)):
            errors = islice(rule(partial(_error, chain, pose), seed), STEPS + 1)
            panel.semilogy(list(takewhile(lambda e: e > 1e-14, errors)), ".-", label=name)
        panel.set(title=title, xlabel="step")
        panel.xaxis.get_major_locator().set_params(integer=True)
    panels[0].set_ylabel("|e|")
    panels[0].legend(frameon=False)
    return page.image(drawing, "convergence", "The error of Newton-Raphson and lm, step by step")


def _error(chain, target, q):
    """e and J, with lengths in the solver's unit."""
    weight = np.repeat([1 / unit_of_length(chain._segments), 1.0], 3)
    T = chain.fk(q)
    e = np.r_[target[:3, 3] - T[:3, 3], rotation_vector(target[:3, :3] @ T[:3, :3].T)]
    return weight * e, weight[:, None] * chain.jacobian(q)


def _newton(error, q):
    while True:
        e, J = error(q)
        yield np.linalg.norm(e)
        q = q + np.linalg.solve(J, e)


def _lm(error, q):
    """As the descent that settles on the closest pose, which takes back a step that does harm."""
    gain = DAMPING
    while True:
        e, J = error(q)
        yield np.linalg.norm(e)
        damping = gain * e @ e / 2 + MIN_DAMPING
        trial = q + J.T @ np.linalg.solve(J @ J.T + damping * np.eye(6), e)
        better = np.linalg.norm(error(trial)[0]) < np.linalg.norm(e)
        q, gain = (trial, gain * DAMPING_DECREASE) if better else (q, gain * DAMPING_INCREASE)
