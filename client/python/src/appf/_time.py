"""Times as exact billionths of the model's unit."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Time = int | float | Decimal | str | dt.date | dt.timedelta | np.generic

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)


def nanos(time: Time) -> int:
    """Converts a number as its shortest decimal form spells it, and a date as seconds since 1970.

    A date without a zone is in UTC.
    """
    if time is None or str(time) in ("nan", "NaN", "NaT", "<NA>"):
        raise ValueError("the time is missing")
    count = _count(time)
    if not -(2**63) < count < 2**63:
        raise ValueError(f"the time {time} is beyond ±9.2e9 units, or the years 1678 to 2261")
    return count


def lag_nanos(lag: Time | None) -> int:
    """To the server, zero is no lag at all, so a lag of zero is sent as the least there is."""
    return 0 if lag is None else nanos(lag) or 1


def _count(time: Any) -> int:
    if isinstance(time, np.datetime64 | np.timedelta64):
        kind = time.dtype.kind
        seconds = time.astype(f"{kind}8[s]")
        return int(seconds.astype(np.int64)) * 10**9 + int((time - seconds).astype("m8[ns]").astype(np.int64))
    if isinstance(time, dt.timedelta):
        # Only pandas has the nanoseconds.
        microseconds = (time.days * 86_400 + time.seconds) * 10**6 + time.microseconds
        return microseconds * 1000 + int(getattr(time, "nanoseconds", 0))
    if isinstance(time, dt.datetime):
        return _count((time if time.tzinfo else time.replace(tzinfo=dt.timezone.utc)) - EPOCH)
    if isinstance(time, dt.date):
        return _count(time - EPOCH.date())
    try:
        number = Fraction(str(time))
    except (ValueError, ZeroDivisionError):
        return _parse_date(time)
    return round(number * 10**9)


def _parse_date(time: object) -> int:
    """Reads ISO 8601 with up to nine decimals, of which `fromisoformat` keeps six."""
    head, _, tail = str(time).strip().replace("Z", "+00:00").partition(".")
    zone = tail.lstrip("0123456789")
    try:
        whole = dt.datetime.fromisoformat(head + zone)
    except ValueError:
        raise ValueError(f"the time {time!r} is neither a number nor a date like 2024-01-31 13:02:11.5") from None
    return _count(whole) + _count("0." + tail[: len(tail) - len(zone)])


def nanos_at_once(times: NDArray[Any] | list[Any]) -> NDArray[np.int64] | None:
    """Converts a column as `nanos` would each of its cells, or returns None if they must go one by one."""
    if isinstance(times, list):
        if not {type(time) for time in times} <= {int, float}:
            return None
        times = np.array(times)
    if times.ndim != 1 or np.ma.is_masked(times):
        return None
    if times.dtype.kind in "Mm":
        exact = times.astype(f"{times.dtype.kind}8[ns]")
        return exact.astype(np.int64) if (exact.astype(times.dtype) == times).all() else None
    if times.dtype.kind not in "iu" and times.dtype != np.float64:
        return None
    largest = np.abs(times.astype(float)).max(initial=0)
    if largest < 1e6:
        # These are close enough together that rounding finds the decimal which `nanos` reads.
        return np.asarray(np.rint(times.astype(float) * 1e9), np.int64)
    return times.astype(np.int64) * 10**9 if largest < 9e9 and not (times % 1).any() else None
