"""Child processes and their processor time."""

import resource
import subprocess
from collections.abc import Sequence


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(command: Sequence[object], text: str = "", timeout: float = 120) -> tuple[str, float]:
    """Returns a command's output, and the user and system seconds of its whole process."""
    words, before = list(map(str, command)), _children_seconds()
    try:
        done = subprocess.run(words, input=text, capture_output=True, text=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"{' '.join(words)}: not finished after {timeout:g} s") from None
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)}: {done.stderr.strip()[-300:]}")
    return done.stdout, _children_seconds() - before
