"""The rows of a frame that columns of numbers cannot say: lists of detections, covariances, and one detection a row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from appf._frames import Cells
from appf._names import Names
from appf._requests import flat_matrix, is_missing, number
from appf._table import Table
from appf.v1.observation_pb2 import Observation, Report

_LISTS = (list, tuple, np.ndarray)


def has_lists(cells: Cells) -> bool:
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return cells.ndim > 1
    return any(isinstance(cell, _LISTS) for cell in cells)


def observation_of(row: Mapping[str, Any], sensor: str, names: Names) -> Observation:
    """Returns a row with a report for each sensor that has a value in it. Noise for a missing value is dropped."""
    observation, cells = Observation(), {name: cell for name, cell in row.items() if not is_missing(cell)}
    readings: dict[str, dict[str, Any]] = {}
    for name, cell in cells.items():
        if name in names.parameters:
            observation.parameters[name] = number(name, cell)
        elif name in names.measures:
            owner, measure = names.owner(name, sensor)
            readings.setdefault(owner, {})[measure] = cell
    for owner, measures in readings.items():
        report = observation.reports.add(sensor=owner)
        _add_readings(report, measures)
        if not report.values and not report.candidates:
            continue
        for measure in measures:
            if (sd := cells.get(f"{owner}.{measure}.sd", cells.get(f"{measure}.sd"))) is not None:
                report.sd[measure] = number(f"{measure}.sd", sd)
        if (matrix := cells.get(f"{owner}.covariance")) is not None:
            report.covariance.measures.extend(measure for measure in names.sensors[owner] if measure in measures)
            report.covariance.matrix.extend(_matrix(f"{owner}.covariance", matrix))
    return observation


def _add_readings(report: Report, measures: Mapping[str, Any]) -> None:
    lengths = {len(cell) if isinstance(cell, _LISTS) else None for cell in measures.values()}
    if len(lengths) > 1:
        raise ValueError(f"{' and '.join(measures)} must be lists of one length, with an entry for each detection")
    if lengths == {None}:
        report.values.update({name: number(name, cell) for name, cell in measures.items()})
        return
    for detection in zip(*measures.values(), strict=True):
        report.candidates.add(values={name: number(name, x) for name, x in zip(measures, detection, strict=True)})


def _matrix(name: str, cell: Any) -> list[float]:
    try:
        return flat_matrix(list(cell))
    except (TypeError, ValueError):
        raise ValueError(f"{name} is {cell!r}, which is not a matrix such as [[4, 1], [1, 9]]") from None


def join_scans(table: Table, sensors: Sequence[str], names: Names) -> None:
    """Makes one row of the adjacent rows of one time, track and sensor. All of the table's values must be extras.

    A row with no values is an empty scan of the sensor that it names, or else of every sensor with clutter.
    """
    firsts: list[int] = []
    scans: list[Observation] = []
    times, tracks = table.times.tolist(), table.tracks.tolist()
    unfinished: dict[tuple[int, str], Observation] = {}
    for row, observation in table.extras.items():
        if row and times[row] != times[row - 1]:
            unfinished = {}
        reports = observation.reports or [Report(sensor=s) for s in names.cluttered if sensors[row] in ("", s)]
        if not reports:
            firsts.append(row)
            scans.append(observation)
        for report in reports:
            if report.sensor in names.cluttered and report.values:
                report.candidates.add(values=report.values)
                report.ClearField("values")
            if (scan := unfinished.get((tracks[row], report.sensor))) is not None:
                _join(scan, observation.parameters, report, row)
                continue
            firsts.append(row)
            scans.append(Observation(parameters=observation.parameters, reports=[report]))
            if report.sensor in names.cluttered:
                unfinished[tracks[row], report.sensor] = scans[-1]
    table.times, table.places, table.tracks = table.times[firsts], table.places[firsts], table.tracks[firsts]
    table.extras = dict(enumerate(scans))


def _join(scan: Observation, parameters: Mapping[str, float], report: Report, row: int) -> None:
    for name, value in parameters.items():
        if scan.parameters.get(name, value) != value:
            raise ValueError(f"row {row + 1}: {name} is {value:g}, and {scan.parameters[name]:g} in the same scan")
        scan.parameters[name] = value
    whole = scan.reports[0]
    if not report.candidates:
        return
    if not whole.candidates:
        whole.CopyFrom(report)
    elif set(whole.candidates[0].values) != set(report.candidates[0].values):
        raise ValueError(f"row {row + 1}: this detection has other measures than the first of its scan")
    elif dict(whole.sd) != dict(report.sd) or whole.covariance != report.covariance:
        raise ValueError(f"row {row + 1}: this detection has other noise than the first of its scan")
    else:
        whole.candidates.extend(report.candidates)
