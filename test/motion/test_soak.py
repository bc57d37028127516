import pytest

from support.robots import BENCH
from support.soak import Soak


@pytest.mark.parametrize("seed", range(10))
def test_random_goals_streams_stops_and_faults_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed)
    assert soak.violations == []
    assert soak.counts["goals sent"] > 10 and soak.counts["stream commands"] > 10
