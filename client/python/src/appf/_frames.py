"""Frames of pandas, which is imported only when one is asked for."""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from appf._results import Estimate

if TYPE_CHECKING:
    import pandas as pd


class _Rows:
    """A frame's rows as mappings. The index is the time unless a column is."""

    def __init__(self, frame: "pd.DataFrame") -> None:
        import pandas as pd

        if "time" not in frame.columns:
            if isinstance(frame.index, pd.RangeIndex) and frame.index.name != "time":
                raise ValueError("the frame needs a column named time, or times as its index")
            frame = frame.assign(time=frame.index)
        self._frame = frame

    def __len__(self) -> int:
        return len(self._frame)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names = [str(name) for name in self._frame.columns]
        return (dict(zip(names, row, strict=True)) for row in self._frame.itertuples(index=False, name=None))


def rows_of(source: Any) -> Any:
    """Returns the rows of a frame, and any other source as it is."""
    pandas = sys.modules.get("pandas")
    return _Rows(source) if pandas and isinstance(source, pandas.DataFrame) else source


def _posteriors(e: Estimate) -> list[dict[str, Any]]:
    """Returns the columns that describe the state, for each row that an estimate has."""
    if e.scene is not None:
        targets = [{"id": t.id, "existence": t.existence, **_posteriors(t.posterior)[0]} for t in e.scene.targets]
        return [{**target, "expected_count": e.scene.expected_count} for target in targets or [{}]]
    return [
        {
            **dict(zip(e.state, e.mean, strict=True)),
            **{f"{name}.sd": sd for name, sd in zip(e.state, e.sd, strict=True)},
            **{f"regime.{name}": probability for name, probability in e.regimes.items()},
        }
    ]


def to_frame(estimates: Iterable[Estimate], *, dates: bool = False) -> "pd.DataFrame":
    """Returns a row for each estimate: time, status, each state, `STATE.sd`, log_likelihood, particles, warnings.

    Regimes add `regime.NAME`, and `check=True` adds `error`. With `dates`, times are dates in UTC.
    An estimate of many targets has a row for each, with id, existence and expected_count, or one row if it lists none.
    """
    import pandas as pd

    rows = [
        {
            "time": pd.Timestamp(e.time_nanos, unit="ns", tz="UTC") if dates and e.time_nanos is not None else e.time,
            "status": e.status,
            **columns,
            **({} if e.error is None else {"error": e.error}),
            "log_likelihood": e.log_likelihood,
            "particles": e.diagnostics.particles,
            "warnings": " ".join(e.warnings),
        }
        for e in estimates
        for columns in _posteriors(e)
    ]
    return pd.DataFrame(rows)


def frame_like(source: "pd.DataFrame", estimates: Iterable[Estimate]) -> "pd.DataFrame":
    """Returns estimates with the index, and the kind of time, of the frame that they came from."""
    import pandas as pd

    times = source["time"] if "time" in source.columns else source.index
    return to_frame(estimates, dates=pd.api.types.is_datetime64_any_dtype(times)).set_axis(source.index)
