"""The result of smoothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from appf._results import Array, Estimate, Particles, estimate_from, particles_from
from appf.v1 import smooth_pb2


@dataclass(frozen=True, eq=False)
class Smoothing:
    """An estimate for each row of the observations, in their order. It can be iterated and indexed.

    `tracks` names each row's track, and is empty if there is one. `trajectories[n, r, i]` is state i of trajectory n
    at row r, and `regimes[n, r]` its regime as a position among the model's, or None if the model has none.
    `particles` has the whole posteriors that were asked for, by row.
    """

    estimates: tuple[Estimate, ...] = field(repr=False)
    tracks: tuple[str, ...] = field(repr=False)
    trajectories: Array = field(repr=False)
    regimes: NDArray[np.intp] | None = field(repr=False)
    particles: dict[int, Particles] = field(repr=False)

    def __len__(self) -> int:
        return len(self.estimates)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self.estimates)

    def __getitem__(self, row: int) -> Estimate:
        return self.estimates[row]


def smoothing_from(request: smooth_pb2.SmoothRequest, replies: Sequence[smooth_pb2.SmoothResponse]) -> Smoothing:
    rows, table = [row for reply in replies for row in reply.rows], request.job.observations
    state = tuple(replies[-1].state) if rows else ()
    states = np.array([row.states for row in rows], dtype=float).reshape(len(rows), request.trajectories, len(state))
    return Smoothing(
        estimates=tuple(estimate_from(row.estimate, state) for row in rows),
        tracks=tuple(table.track_names[track] for track in table.tracks),
        trajectories=states.swapaxes(0, 1),
        regimes=np.array([row.regimes for row in rows], dtype=np.intp).T if rows and rows[0].regimes else None,
        particles={
            i: particles_from([row.particles], state) for i, row in enumerate(rows) if row.HasField("particles")
        },
    )
