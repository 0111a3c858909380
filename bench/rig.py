"""The programs under test, and where a benchmark finds and leaves its files."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench import process
from bench.cases import Case, Run

MODELS = Path(__file__).with_name("models")


@dataclass(frozen=True)
class Rig:
    binaries: Path
    environments: Path
    cases: Path
    docs: Path
    scratch: Path

    def filter(self, case: Case, *flags: object, timeout: float = 60) -> Run:
        """Runs `appf filter`. The time is that of the whole process, start-up and output included."""
        command = [self.binaries / "appf", "filter", case.model_file, case.observation_file, "--format", "jsonl"]
        output, seconds = process.run([*command, *flags], timeout=timeout)
        return Run(np.array([json.loads(line)["mean"] for line in output.splitlines()]), seconds)

    def probe(self, *arguments: object) -> dict[str, Any]:
        result: dict[str, Any] = json.loads(process.run([self.binaries / "probe", *arguments])[0])
        return result

    def replay(self, case: Case, *flags: object) -> dict[str, Any]:
        """Runs a case through the engine alone."""
        return self.probe("track", "-observations", case.observation_file, *flags, case.model_file)
