"""Child processes and their processor time."""

import resource
import sys
from collections.abc import Sequence
from pathlib import Path
from subprocess import PIPE, Popen, TimeoutExpired


def children_seconds() -> float:
    """Returns the user and system seconds of the children that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(command: Sequence[object], text: str = "", timeout: float = 300) -> tuple[str, float]:
    """Returns a command's output, and the user and system seconds of its whole process."""
    words, before = list(map(str, command)), children_seconds()
    with Popen(words, stdin=PIPE, stdout=PIPE, stderr=PIPE, text=True) as child:
        try:
            output, errors = child.communicate(text, timeout)
        except TimeoutExpired:
            child.terminate()  # Unlike a kill, this lets it stop the servers that it started.
            child.communicate()
            raise RuntimeError(f"{' '.join(words)}: not finished after {timeout:g} s") from None
    if child.returncode:
        raise RuntimeError(f"{' '.join(words)}: {errors.strip()[-300:]}")
    return output, children_seconds() - before


# A child inherits its parent's peak memory, so a small interpreter stands between the two.
LAUNCHER = """
import os, sys, time
start = time.monotonic()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, file=sys.stderr)
sys.exit(status != 0)
"""


def measure(command: list[str], output: Path) -> tuple[float, float, float]:
    """Returns a command's wall seconds, CPU seconds and peak megabytes."""
    with output.open("w") as file, Popen([sys.executable, "-c", LAUNCHER, *command], stdout=file, stderr=PIPE) as child:
        remarks = child.communicate()[1].decode()
    if child.returncode:
        raise RuntimeError(f"{' '.join(command)}: {remarks}")
    wall, cpu, memory = map(float, remarks.splitlines()[-1].split())
    return wall, cpu, memory
