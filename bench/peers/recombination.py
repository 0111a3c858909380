"""Times PyRecombine. A script for its own environment, with the arguments and output of `probe recombine`."""

import argparse
import json
import time

import numpy as np
import pyrecombine


def main() -> None:
    parser = argparse.ArgumentParser()
    for flag in ("-dim", "-points", "-degree", "-repeats"):
        parser.add_argument(flag, type=int)
    parser.add_argument("file")
    options = parser.parse_args()
    columns = np.fromfile(options.file, "<f8").reshape(1 + options.dim, options.points)
    points, seconds = np.ascontiguousarray(columns[1:].T), []
    for _ in range(options.repeats):
        start = time.process_time()
        indices, weights = pyrecombine.recombine(points, weights=columns[0], degree=options.degree)
        seconds.append(time.process_time() - start)
    print(json.dumps({"seconds": seconds, "indices": indices.tolist(), "weights": weights.tolist()}))


if __name__ == "__main__":
    main()
