import subprocess
import sys

import numpy as np
import pytest

from ik_node import RequestError, Solver
from ik_node.solver import kernels
from support.planar import planar_chain, planar_pose
from support.robots import PROJECT

CHAIN = planar_chain([1, 1])
TARGET = planar_pose(np.cos(0.3) + np.cos(0.8), np.sin(0.3) + np.sin(0.8), 0.8)


def changed(row, column, value):
    T = TARGET.copy()
    T[row, column] = value
    return T


def read_only(values):
    return np.broadcast_to(values, values.shape)


FORMS = {
    "list": lambda a: a.tolist(),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "objects": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "unaligned": lambda a: np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape),
    "read-only": read_only,
    "rounded": lambda a: a.round(5),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_form_of_array_works_and_compiles_nothing(form):
    solver = Solver(CHAIN, position_tolerance=1e-4, orientation_tolerance=1e-4, timeout=5)
    target = form(TARGET)
    seed = form(np.array([0.2, 0.4]))
    np.testing.assert_allclose(solver.solve(target, seed).q, [0.3, 0.5], atol=1e-3)
    np.testing.assert_allclose(solver.solve_batch(form(TARGET[None])).q, [[0.3, 0.5]], atol=1e-3)
    assert len(kernels.load_round().signatures) == 1


def test_integers_are_not_read_as_doubles():
    assert Solver(CHAIN).solve(CHAIN.fk([1.0, -1.0]), np.array([1, -1])).iterations == 0


def test_the_arguments_are_left_alone():
    target = TARGET.copy()
    seed = np.array([9.0, -9.0])
    assert Solver(CHAIN).solve(target, seed).success
    assert (target == TARGET).all() and seed.tolist() == [9, -9]


@pytest.mark.parametrize("method", ["lm", "newton"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": np.eye(3)}, r"target must have shape \(4, 4\)"),
        ({"target": np.zeros(16)}, r"target must have shape \(4, 4\)"),
        ({"target": "here"}, "target must be"),
        ({"target": None}, "target must"),
        ({"target": changed(0, 3, np.nan)}, "target must be finite"),
        ({"target": changed(1, 1, np.inf)}, "target must be finite"),
        ({"target": changed(3, 3, np.nan)}, "target must be finite"),
        ({"target": changed(0, 3, 1e300)}, "target must lie within"),
        ({"target": changed(2, 2, -1)}, "mirrors"),
        ({"target": changed(0, 0, 2)}, "no rotation"),
        ({"target": TARGET.T}, "transposed"),
        ({"seed": np.zeros(3)}, r"seed must have shape \(2,\)"),
        ({"seed": np.zeros((2, 1))}, r"seed must have shape \(2,\)"),
        ({"seed": [0, [1, 2]]}, "seed must be"),
        ({"seed": np.array([0, np.nan])}, "seed must be finite"),
        ({"seed": np.array([np.inf, 0])}, "seed must be finite"),
        ({"tolerance": [0] * 5}, "six numbers"),
        ({"tolerance": [0, 0, 0, 0, 0, -1]}, "six numbers"),
        ({"tolerance": [0, 0, np.nan, 0, 0, 0]}, "six numbers"),
        ({"timeout": -1}, "timeout"),
        ({"timeout": np.nan}, "timeout"),
        ({"timeout": 11}, "at most 10 seconds"),
        ({"timeout": "1"}, "timeout"),
    ],
)
def test_a_bad_request_names_its_cause(method, options, cause):
    with pytest.raises(RequestError, match=cause):
        Solver(CHAIN, method=method).solve(**{"target": TARGET, **options})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"chain": "ur5"}, "Robot.chain"),
        ({"method": "gauss"}, "lm, newton"),
        ({"mode": "fast"}, "speed, closest"),
        ({"position_tolerance": 0}, "position_tolerance"),
        ({"orientation_tolerance": np.nan}, "orientation_tolerance"),
        ({"timeout": 0}, "timeout"),
        ({"scene": []}, "Scene"),
    ],
)
def test_a_bad_setting_names_its_cause(options, cause):
    with pytest.raises(RequestError, match=cause):
        Solver(**{"chain": CHAIN, **options})


def test_a_seed_too_large_to_compute_with_is_refused():
    with pytest.raises(RequestError, match="seed must lie within"):
        Solver(planar_chain([1], [(-1e30, 1e30)])).solve(planar_pose(1, 0), np.array([1e20]))


COUNT_LOADS = """
from ik_node.model.kinematics import evaluate
from ik_node.solver import compile_kernels, error, kernels, many, start_table
loaders = [evaluate, error.load_rotation_vector, kernels.load_round, kernels.load_newton]
loaders += [start_table.load_fill, many.load_many]
print(sum(load.cache_info().currsize for load in loaders))
compile_kernels()
print(sum(load.cache_info().currsize for load in loaders))
"""


def test_importing_compiles_nothing_and_compile_kernels_everything():
    output = subprocess.check_output([sys.executable, "-c", COUNT_LOADS], cwd=PROJECT, text=True)
    assert output.split() == ["0", "6"]
