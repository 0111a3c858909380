"""Finds the `appf` program."""

import importlib.metadata
import os
import shutil
from pathlib import Path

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
