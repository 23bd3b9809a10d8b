"""The busiest destinations from New York in 2013, and how many aircraft flew there."""

import subprocess
import sys
import tempfile
from pathlib import Path

from save_flights import read_flights

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        read_flights().to_parquet(Path(folder, "flights.parquet"))
        for question in (
            "heavy-hitters flights.parquet --key dest --top 6",
            "distinct flights.parquet --key tailnum",
        ):
            print(f"\n$ sparksketch {question}", flush=True)
            command = [sys.executable, "-m", "sparksketch", *question.split()]
            if code := subprocess.call(command, cwd=folder):
                sys.exit(code)
