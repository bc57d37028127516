"""`ik demo --bin-picking`, and its example under physics."""

import pytest

from support.bin_picking import EXAMPLE, bin_cell
from support.commands import Command

# A busy machine can starve the camera.
PATIENT = {"point_cloud_timeout": 30.0}


def test_the_example_is_short_and_has_30_candidates():
    text = EXAMPLE.read_text()
    assert len(text.splitlines()) < 25
    names = {}
    exec(text.partition("with Arm")[0], names)
    assert len({grasp.round(6).tobytes() for grasp in names["GRASPS"]}) == 30


@pytest.mark.slow
def test_under_physics_every_block_is_placed_and_nothing_else_is_touched():
    with bin_cell(**PATIENT) as run:
        result = run(seed=100)
    assert result.placed == 5, result.output
    assert result.stray_contacts == []
    assert result.grips == [f"block {number}" for number in range(1, 6)]


@pytest.mark.slow
def test_the_demo_empties_the_bin(tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {point_cloud_timeout: 30.0}}")
    with Command("ik demo --bin-picking --params-file p.yaml", tmp_path) as demo:
        assert demo.process.wait() == 0, demo.output
        assert "block 5: by grasp" in demo.output
