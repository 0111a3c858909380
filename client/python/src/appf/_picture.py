"""The pictures of `appf plot`."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from appf._binary import binary, environment
from appf._model import model_source


@dataclass(frozen=True)
class Picture:
    """A PNG or SVG image, which a notebook shows."""

    data: bytes = field(repr=False)
    format: str

    def _repr_png_(self) -> bytes | None:
        return self.data if self.format == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self.format == "svg" else None


def picture(
    model: str | os.PathLike[str] | Mapping[str, Any],
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    **flags: Any,
) -> Picture:
    """Filters a file or a frame, and draws the run exactly as `appf plot` does. It needs no server and no matplotlib.

    Keywords are that command's flags, such as `kind="density"`, `until=[1, 10]`, `rename={"lat": "latitude"}`,
    `sort=True`, or `truth=` a file or a frame. `out` also writes the picture to a .png or .svg file. The
    command's remarks become warnings, and its errors ValueError.
    """
    with tempfile.TemporaryDirectory() as folder:
        target = Path(out or Path(folder, "picture.png"))
        command = [binary(), "plot", f"--out={target}"]
        if flags.get("truth") is not None:
            flags["truth"] = _table(flags["truth"], Path(folder, "truth"))
        for name, value in flags.items():
            values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else value
            for item in values if isinstance(values, list | tuple) else [values]:
                if item is not None:
                    command.append(f"--{name.replace('_', '-')}={item}")
        command += ["--", _model(model, Path(folder, "model")), _table(data, Path(folder, "frame"))]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment(), check=False)
        said = done.stderr.replace(folder + os.sep, "").replace("appf: ", "").strip()
        if done.returncode:
            raise ValueError(said)
        for remark in said.splitlines():
            warnings.warn(remark, stacklevel=2)
        return Picture(target.read_bytes(), target.suffix[1:].lower())


def _model(model: Any, spare: Path) -> str:
    """Returns a model's own file, beside which its tables lie, or else writes one."""
    if isinstance(model, str | os.PathLike) and os.path.isfile(model):
        return os.fspath(model)
    source = model_source(model)
    text = source.get("model_text")
    if text is None:
        raise TypeError(f"a picture takes a model's path, text or mapping, not {type(model).__name__}")
    for name, content in source.get("model_files", {}).items():
        table = (spare.parent / name).resolve()
        if not table.is_relative_to(spare.parent.resolve()):
            raise ValueError(f"the table's file {name!r} must lie in the model's folder, or below it")
        table.parent.mkdir(parents=True, exist_ok=True)
        table.write_bytes(content)
    spare.write_text(text, encoding="utf-8")
    return str(spare)


def _table(data: Any, spare: Path) -> str:
    if isinstance(data, str | os.PathLike):
        return os.fspath(data)
    if hasattr(data, "write_csv"):  # polars
        data.write_csv(spare)
    elif hasattr(data, "to_csv"):  # pandas, whose index is the time unless it only counts the rows
        timed = "time" not in data.columns and (data.index.name or type(data.index).__name__ != "RangeIndex")
        data.to_csv(spare, index=bool(timed), index_label="time")
    else:
        raise TypeError(f"a picture takes a file, or a frame of pandas or polars, not {type(data).__name__}")
    return str(spare)
