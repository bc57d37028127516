import pytest

from support.rig import UR, UR_READY, Rig


@pytest.fixture
def rig():
    """An ideal UR5. No test may leave a command that is dropped or that passes a limit."""
    rig = Rig(UR, UR_READY)
    yield rig
    assert rig.violations == []
