"""The joint configuration in which a simulated arm starts."""

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array


def start_configuration(chain: Chain) -> Array:
    """Return zero, or a bent configuration if zero is near a singularity, as it is on most arms.

    The result is well inside the joint limits, and is the same on every call.
    """

    def least_singular_value(q: Array) -> float:
        return float(np.linalg.svd(chain.jacobian(q), compute_uv=False)[-1])

    margin = np.minimum((chain.upper - chain.lower) / 5, 0.35)
    lower = chain.lower + margin
    upper = chain.upper - margin
    candidates = np.random.default_rng(0).uniform(-1.6, 1.6, (100, len(margin))).clip(lower, upper)
    scores = np.array([least_singular_value(q) for q in candidates])
    good_score = float(np.quantile(scores, 0.7))
    zero = np.clip(0.0, lower, upper)
    if least_singular_value(zero) >= 0.7 * good_score:
        return np.asarray(zero)
    # The one with the highest tool is the least likely to be inside the floor or the arm itself.
    return np.asarray(max(candidates[scores >= good_score], key=lambda q: float(chain.fk(q)[2, 3])))
