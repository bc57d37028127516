"""Our solver and its peers, each through its fastest interface.

A contender turns a target and a seed into a call with no arguments left to convert, so that only
the solve and the reading of its answer are on the clock. The call returns q, or None.
Every peer gets the chain with its fixed joints already folded, which is quickest for it.
"""

import math
import tempfile

import numpy as np
from scipy.spatial.transform import Rotation
from transforms3d.euler import mat2euler

from ik_node import Solver

TOLERANCE = 1e-5
TIMEOUT = 0.005


class Unsupported(Exception):
    """The solver cannot take this chain."""


def ik_node(chain, mode="speed"):
    solve = Solver(chain, mode=mode).solve

    def prepare(T, seed):
        def call():
            solution = solve(T, seed)
            return solution.q if solution.success else None

        return call

    return prepare


def trac_ik(chain):
    import pytracik

    # Its epsilon bounds each axis on its own; this keeps the norms within the tolerance.
    epsilon = TOLERANCE / math.sqrt(3)
    speed = pytracik.SolveType.Speed
    solver = pytracik.TRAC_IK("l0", "tip", _urdf(chain, continuous=True), TIMEOUT, epsilon, speed)
    solve = pytracik.ik

    def prepare(T, seed):
        arguments = (solver, seed, *T[:3, 3].tolist(), *_quaternion(T))

        def call():
            result = solve(*arguments)
            return result[1:] if result[0] >= 0 else None

        return call

    return prepare


def optik(chain):
    from optik import Robot, SolverConfig

    if any(segment.prismatic for segment in chain._segments):
        raise Unsupported("a prismatic joint aborts the process")
    with tempfile.NamedTemporaryFile("w", suffix=".urdf") as file:
        print(_urdf(chain, continuous=False), file=file, flush=True)
        robot = Robot.from_urdf_file(file.name, "l0", "tip")
    robot.set_parallelism(1)
    config = SolverConfig(max_time=TIMEOUT, tol_f=TOLERANCE**2)
    solve = robot.ik

    def prepare(T, seed):
        target = T.tolist()
        start = seed.tolist()

        def call():
            result = solve(config, target, start)
            return result and result[0]

        return call

    return prepare


def cartan(chain):
    import cartan

    zero = np.zeros(len(chain.joint_names))
    home = chain.fk(zero)
    axes = []
    for column in chain.jacobian(zero).T:
        v = column[:3].copy()
        w = column[3:].copy()
        point = home[:3, 3] + np.cross(w, v)
        axes.append(
            cartan.ScrewAxis.revolute(w, point) if w.any() else cartan.ScrewAxis.prismatic(v)
        )
    limits = [cartan.JointLimits(*pair) for pair in finite_limits(chain)]
    model = cartan.KinematicChain(cartan.SE3.from_matrix(home), axes, limits)
    # It has no clock; this much work takes about as long as the others' timeout.
    config = cartan.IkConfig(
        position_tol=TOLERANCE,
        orientation_tol=TOLERANCE,
        max_total_work_units=2000,
        max_total_iterations=2000,
    )
    solve = cartan.solve_ik_speed

    def prepare(T, seed):
        target = cartan.SE3.from_matrix(T)

        def call():
            result = solve(model, target, seed, config)
            return result.q if result.converged else None

        return call

    return prepare


def toolbox(chain):
    from roboticstoolbox import ET, ETS
    from roboticstoolbox.ets.fknm import IK_LM_c as solve

    parts = []
    for segment, limits in zip(chain._segments, [*finite_limits(chain), None], strict=True):
        T = np.eye(4)
        T[:3, :3] = segment.rotation
        T[:3, 3] = segment.position
        parts.append(ET.SE3(T))
        if limits:
            parts.append((ET.tz if segment.prismatic else ET.Rz)(qlim=limits))
    ets = ETS(parts)
    mask = np.ones(6)
    tolerance = TOLERANCE**2 / 2

    def prepare(T, seed):
        arguments = (ets._fknm, T, seed, 30, 100, tolerance, True, mask, 0.1, "chan")

        def call():
            result = solve(*arguments)
            return result[0] if result[1] else None

        return call

    return prepare


def _urdf(chain, continuous):
    limits = finite_limits(chain)
    links = [f"l{j}" for j in range(len(limits) + 1)] + ["tip"]
    parts = [f'<link name="{link}"/>' for link in links]
    for j, segment in enumerate(chain._segments):
        kind = "fixed"
        bounds = ""
        if j < len(limits):
            endless = continuous and chain.upper[j] == math.inf
            kind = "prismatic" if segment.prismatic else "continuous" if endless else "revolute"
            bounds = '<limit lower="{}" upper="{}" effort="1" velocity="1"/>'.format(*limits[j])
        xyz, rpy = (" ".join(map(str, v)) for v in (segment.position, mat2euler(segment.rotation)))
        parts.append(
            f'<joint name="j{j}" type="{kind}"><origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="0 0 1"/>'
            f'<parent link="{links[j]}"/><child link="{links[j + 1]}"/>{bounds}</joint>'
        )
    return f'<robot name="folded">{"".join(parts)}</robot>'


def _quaternion(T):
    return Rotation.from_matrix(T[:3, :3]).as_quat().tolist()


def finite_limits(chain):
    """Two turns for a continuous joint, so that a solver need not wrap it."""
    return list(
        zip(
            *np.nan_to_num([chain.lower, chain.upper], posinf=math.tau, neginf=-math.tau).tolist(),
            strict=True,
        )
    )


PEERS = {"TRAC-IK": trac_ik, "OptIK": optik, "cartan": cartan, "Toolbox": toolbox}
