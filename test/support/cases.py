"""The folder of small descriptions and limits files, each of which stands for a kind of fault."""

from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"
