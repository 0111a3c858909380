"""A whole set of observations, as the columns that a job sends."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from appf._requests import Observation, Report, by_name, flat_matrix, is_missing
from appf._time import nanos
from appf.v1 import job_pb2, observation_pb2

if TYPE_CHECKING:
    import pandas as pd

Observations: TypeAlias = (
    "pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any] | Observation | observation_pb2.Observation]"
    " | job_pb2.ObservationTable"
)
"""A frame with the columns of an observation file, the same as a mapping of arrays, or rows whose values have names.

A column `track` separates tracks. A frame's index is the time unless a column is.
"""


def table_message(observations: Observations) -> job_pb2.ObservationTable:
    if isinstance(observations, job_pb2.ObservationTable):
        return observations
    if isinstance(observations, str | bytes) or hasattr(observations, "__fspath__"):
        raise TypeError("the observations must be in memory: read a file with pandas.read_csv or the like")
    table, pandas = job_pb2.ObservationTable(), sys.modules.get("pandas")
    source: Any = observations
    if hasattr(source, "items"):
        columns = {str(name): values for name, values in source.items()}
        index = source.index if pandas and isinstance(source, pandas.DataFrame) else None
        if pandas and index is not None and (index.name == "time" or not isinstance(index, pandas.RangeIndex)):
            columns.setdefault("time", index)
    else:
        columns = _gather(table, source)
    if "time" not in columns:
        raise ValueError("the observations need a column named time, or a frame with times as its index")
    for name, values in columns.items():
        if len(values) != len(columns["time"]):
            raise ValueError(f"{name} has {len(values)} values for {len(columns['time'])} times")
    table.time_nanos.extend(_times(columns.pop("time")))
    if "track" in columns:
        names, positions = _labels(columns.pop("track"))
        if "" in names:
            raise ValueError(f"row {np.argmax(positions == names.index('')) + 1} has no track")
        table.track_names.extend(names)
        table.tracks.extend(positions.tolist())
    _add_columns(table, columns)
    return table


def _add_columns(table: job_pb2.ObservationTable, columns: dict[str, Any]) -> None:
    sensors, owners = _labels(columns.pop("sensor")) if "sensor" in columns else ([""], np.zeros(1, dtype=np.intp))
    for name, cells in columns.items():
        values = _numbers(name, cells)
        for position, sensor in enumerate(sensors):
            rows = np.flatnonzero((owners == position) & ~np.isnan(values))
            if len(rows):
                listed = rows.tolist() if len(rows) < len(values) else []
                table.columns.add(name=name, sensor=sensor, values=values[rows].tolist(), rows=listed)


def _times(cells: Any) -> list[int]:
    if getattr(getattr(cells, "dtype", None), "tz", None):
        cells = getattr(cells, "dt", cells).tz_convert(None)
    times = np.asarray(cells) if hasattr(cells, "dtype") else np.asarray(cells, dtype=object)
    if times.dtype.kind in "Mm" and not np.isnat(times).any():
        exact = times.astype(f"{times.dtype.kind}8[ns]")
        if (exact.astype(times.dtype) == times).all():
            return list(exact.astype(np.int64).tolist())
    elif times.dtype.kind in "iu" and np.abs(times.astype(float)).max(initial=0) < 9e9:
        return list((times.astype(np.int64) * 10**9).tolist())
    elif times.dtype == np.float64 and np.abs(times).max(initial=0) < 1e6:
        # These are close enough together that rounding finds the decimal which `nanos` reads.
        return list(np.rint(times * 1e9).astype(np.int64).tolist())
    return [nanos(time) for time in times]


def _labels(cells: Iterable[Any]) -> tuple[list[str], NDArray[np.intp]]:
    """Returns the distinct labels in order of appearance, with "" for none, and each row's position among them."""
    seen: dict[str, int] = {}
    positions = [seen.setdefault("" if is_missing(cell) else str(cell), len(seen)) for cell in cells]
    return list(seen), np.array(positions, dtype=np.intp)


def _numbers(name: str, cells: Any) -> NDArray[np.float64]:
    if np.ma.isMaskedArray(cells):
        cells = cells.astype(float).filled(np.nan)
    values = np.asarray(cells)
    if values.ndim != 1:
        raise ValueError(f"{name} must have one number in each row")
    if values.dtype.kind in "fiub":
        return values.astype(np.float64)
    return np.array([by_name({name: cell}, ()).get(name, np.nan) for cell in cells], dtype=np.float64)


def _gather(table: job_pb2.ObservationTable, rows: Iterable[Any]) -> dict[str, list[Any]]:
    """Returns the columns of some rows, and puts in the table what columns cannot say."""
    records: list[Mapping[str, Any]] = []
    for position, row in enumerate(rows):
        cells = row._asdict() if hasattr(row, "_asdict") else row
        if isinstance(row, Observation):
            table.extras[position].CopyFrom(_observation(row))
            cells = {"time": row.time}
        elif isinstance(row, observation_pb2.Observation):
            table.extras[position].CopyFrom(row)
            cells = {"time": np.timedelta64(row.time_nanos, "ns") if row.HasField("time_nanos") else None}
        elif isinstance(cells, Sequence) and len(cells) == 2 and hasattr(cells[1], "items"):
            cells = {"time": cells[0], **cells[1]}
        elif not hasattr(cells, "items"):
            raise ValueError(f"row {position + 1} must name its values, as in {{'time': 1, 'range': 5.2}}")
        records.append(dict(cells.items()))
    names = dict.fromkeys(name for record in records for name in record) or {"time": None}
    return {str(name): [record.get(name) for record in records] for name in names}


def _observation(observation: Observation) -> observation_pb2.Observation:
    message = observation_pb2.Observation(parameters=_named(observation.parameters))
    for report in (Report(observation.values), *observation.reports):
        values = _named(report.values)
        scan: Any = () if report.candidates is None else report.candidates
        candidates = [_named(candidate) for candidate in scan]
        if values or candidates or report.sensor:
            added = message.reports.add(sensor=report.sensor or "", values=values, sd=_named(report.sd))
            added.candidates.extend(observation_pb2.Candidate(values=candidate) for candidate in candidates)
            if report.covariance is not None:
                added.covariance.measures.extend(candidates[0] if candidates else values)
                added.covariance.matrix.extend(flat_matrix(report.covariance))
    return message


def _named(values: Any) -> dict[str, float]:
    if values is not None and not hasattr(values, "items"):
        raise ValueError("a job's observations must give their values by name")
    return by_name(values, ())
