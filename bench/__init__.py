"""The benchmarks. `python -m bench [section ...]` runs them and rewrites docs/performance.md."""

import sys
from pathlib import Path

PROJECT = Path(__file__).parents[1]

# Robots and judges are shared with the tests.
sys.path.append(str(PROJECT / "test"))
