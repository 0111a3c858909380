"""Streams the range-only example through a running `appf serve`, and prints its modes.

Usage: python track.py [HOST:PORT]
"""

import csv
import sys
from pathlib import Path

import appf


def main(address: str = "127.0.0.1:50051") -> None:
    example = Path(__file__).parent.parent / "range-only"
    with (example / "observations.csv").open(newline="") as file:
        rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    with appf.Client(address) as client, client.create(example / "model.yaml") as session:
        for estimate in session.stream(rows, query=appf.Query(modes=True)):
            modes = (f"{mode.weight:.0%} at {mode.mean.round()}" for mode in estimate.modes)
            print(f"time {estimate.time:g}:", ", ".join(modes))


if __name__ == "__main__":
    main(*sys.argv[1:])
