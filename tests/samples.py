"""The files of the simulated sample."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
PRICES, SECTORS = (ROOT / "data" / f"simulated_{name}.csv" for name in ("prices", "sectors"))
BOOKS = ROOT / "tests" / "cases" / "books"
