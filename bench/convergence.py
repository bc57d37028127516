"""The plot of docs/method.md: the two update rules alone, with no limits and no restarts."""

import numpy as np

from bench import page
from ik_node import rotation_vector
from ik_node.solver.problem import unit_of_length
from ik_node.solver.step import DAMPING, LEAST_DAMPING
from support.robots import UR5

STEPS = 25


def run():
    chain = UR5.chain()
    bent = np.array([0.3, -1.0, 1.0, -1.2, -1.3, 0.4])
    target, straight = chain.fk(bent), bent * (1, 0.6, 0.001, 0.6, 1, 1)
    beyond = target.copy()
    beyond[:3, 3] *= 1.3
    cases = {
        "From a near seed": (target, bent + 0.1),
        "From a nearly straight elbow": (target, straight),
        "Out of reach": (beyond, bent),
    }
    drawing, panels = page.figure(len(cases))
    for panel, (title, case) in zip(panels, cases.items(), strict=True):
        for name, rule in (("lm", _lm), ("newton", _newton)):
            panel.semilogy(_errors(chain, *case, rule), ".-", label=name)
        panel.set(title=title, xlabel="step")
        panel.xaxis.get_major_locator().set_params(integer=True)
    panels[0].set_ylabel("|e|")
    panels[0].legend(frameon=False)
    return page.image(drawing, "convergence", "The error of Newton-Raphson and lm, step by step")


def _newton(J, e):
    return np.linalg.solve(J, e)


def _lm(J, e):
    return J.T @ np.linalg.solve(J @ J.T + (DAMPING * e @ e / 2 + LEAST_DAMPING) * np.eye(6), e)


def _errors(chain, target, q, rule):
    weight, errors = np.repeat([1 / unit_of_length(chain), 1.0], 3), []
    while len(errors) <= STEPS and min(errors, default=1) > 1e-9:
        T = chain.fk(q)
        e = weight * np.r_[target[:3, 3] - T[:3, 3], rotation_vector(target[:3, :3] @ T[:3, :3].T)]
        errors.append(np.linalg.norm(e))
        q = q + rule(weight[:, None] * chain.jacobian(q), e)
    return errors
