import pytest

from support.robots import BENCH
from support.soak import FAULTY, Soak


@pytest.mark.parametrize("seed", range(10))
def test_random_goals_streams_stops_and_faults_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed)
    assert soak.violations == []
    assert soak.counts["goals sent"] > 10 and soak.counts["stream commands"] > 10


@pytest.mark.parametrize("seed", [38, 649, 898, 1104, 1363, 1483])
def test_further_episodes_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed)
    assert soak.violations == [] and soak.sent > 0


@pytest.mark.parametrize("seed", [64, 120, 474, 481, 484, 871, 903, 1524, 1629])
def test_faults_in_quick_succession_break_no_rule(seed):
    soak = Soak(BENCH[seed % len(BENCH)], seed, FAULTY, length=25)
    assert soak.violations == [] and soak.sent > 0
