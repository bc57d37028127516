"""Cases that run only with `--slow`."""

import pytest


def slow_after(count, cases):
    """For `parametrize` with one name: the first few cases always run."""
    cases = list(cases)
    return cases[:count] + [pytest.param(case, marks=pytest.mark.slow) for case in cases[count:]]
