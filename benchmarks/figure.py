"""What a benchmark reports, and where it finds real data."""

import os
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(os.environ.get("CUTBANK_BENCHMARK_DATA", Path(__file__).resolve().parents[2] / "shared"))


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    target: str = ""
