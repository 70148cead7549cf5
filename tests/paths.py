from pathlib import Path

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
"""Public plants and reference values, which a clone does not have. Tests that read them skip without it."""
CASES = ROOT / "tests" / "cases"
