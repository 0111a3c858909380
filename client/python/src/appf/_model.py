"""Models and options on the wire."""

import codecs
import datetime as dt
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from appf.v1 import model_pb2, options_pb2

Model = str | os.PathLike[str] | Mapping[str, Any] | model_pb2.Model
"""The path or the text of a model file, its content as a mapping, or a message."""


def model_source(model: Model) -> dict[str, Any]:
    """Returns the field of CreateSessionRequest that carries the model."""
    if isinstance(model, model_pb2.Model):
        return {"model": model}
    if isinstance(model, Mapping):
        return {"model_text": json.dumps(model, default=_plain, ensure_ascii=False)}
    if isinstance(model, str) and any(mark in model for mark in ("\n", "{", ": ")):
        return {"model_text": model}
    data = Path(model).read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return {"model_text": data.decode("utf-16" if wide else "utf-8-sig", errors="replace")}


def _plain(value: Any) -> Any:
    if isinstance(value, dt.date | np.datetime64):
        return str(value)
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a model cannot hold {value!r}: write expressions as text")


def options_message(paper: Mapping[str, Any] | None, **fields: Any) -> options_pb2.Options:
    knobs = _with_enums(options_pb2.PaperOptions, paper) if paper else None
    return _with_enums(options_pb2.Options, {**fields, "paper": knobs})  # type: ignore[no-any-return]


def _with_enums(message_type: Any, fields: Mapping[str, Any]) -> Any:
    """Builds a message whose enums are given as the command line's words, such as `two-step`."""
    known, values = message_type.DESCRIPTOR.fields_by_name, dict(fields)
    for name, value in fields.items():
        if name not in known:
            raise ValueError(f"{name!r} is not one of the options: {', '.join(known)}")
        if known[name].enum_type and isinstance(value, str):
            words = {
                v.name.partition("_")[2].lower().replace("_", "-"): v.number
                for v in known[name].enum_type.values
                if v.number
            }
            if value not in words:
                raise ValueError(f"{name} is {value!r}, and must be one of {', '.join(words)}")
            values[name] = words[value]
    return message_type(**values)
