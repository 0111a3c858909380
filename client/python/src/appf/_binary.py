"""Finds and runs the `appf` program."""

import importlib.metadata
import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from appf._errors import remark

_NAME = "appf.exe" if os.name == "nt" else "appf"


def binary() -> str:
    """Returns the program that APPF_BINARY names, else the one installed with this package, else the PATH's.

    A notebook's PATH often lacks the folder of its own environment, so the package's record comes first.
    """
    if named := os.environ.get("APPF_BINARY"):
        return named
    try:
        recorded = [Path(str(file.locate())) for file in importlib.metadata.files("appf") or [] if file.name == _NAME]
    except importlib.metadata.PackageNotFoundError:
        recorded = []
    # `pip install --target` puts programs beside the package, and records another place.
    for path in [*recorded, Path(__file__).parents[1] / "bin" / _NAME]:
        if path.is_file():
            return str(path)
    if found := shutil.which("appf"):
        return found
    raise FileNotFoundError("the appf program was not found: install this package from a wheel, or set APPF_BINARY")


def environment() -> dict[str, str]:
    """Returns this process's variables without those that configure a shared server, such as APPF_DATA_DIR."""
    return {name: value for name, value in os.environ.items() if not name.startswith("APPF_")}


def flag_words(flags: Mapping[str, Any]) -> list[str]:
    """Spells keywords as flags. A list repeats its flag, a mapping gives KEY=VALUE pairs, and None is left out."""
    words = []
    for name, value in flags.items():
        values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else value
        for item in values if isinstance(values, list | tuple) else [values]:
            if item is not None:
                words.append(f"--{name.replace('_', '-')}={item}")
    return words


def run(arguments: Sequence[str], given: bytes = b"", folder: str = "") -> bytes:
    """Returns a command's output. Its remarks become warnings and its error ValueError, without a temporary folder."""
    done = subprocess.run([binary(), *arguments], input=given, capture_output=True, env=environment(), check=False)
    said = done.stderr.decode(errors="replace").replace("appf: ", "").strip()
    if folder:
        said = said.replace(folder + os.sep, "")
    if done.returncode:
        raise ValueError(said)
    for line in said.splitlines():
        remark(line)
    return done.stdout
