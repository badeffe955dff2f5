"""Places that the tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"  # not part of the project; tests that need it skip without it
