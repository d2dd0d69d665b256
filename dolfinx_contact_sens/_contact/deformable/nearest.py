"""Finds the nearest of some samples that are spread over the ranks, by their bounding boxes."""

from mpi4py import MPI

import numpy as np
import scipy.spatial


class Samples:
    """Each rank's tree holds its own. Every method is collective.

    Args:
        comm: The ranks.
        places: This rank's samples.
        rows: What is to be known of each.
    """

    def __init__(self, comm: MPI.Comm, places: np.ndarray, rows: np.ndarray) -> None:
        self._comm = comm
        self._tree = scipy.spatial.cKDTree(places)
        self._rows = np.vstack([rows, np.full(rows.shape[1], np.nan)])  # The last stands for none.
        box = places.min(axis=0, initial=np.inf), places.max(axis=0, initial=-np.inf)
        self._lows, self._highs = np.transpose(comm.allgather(box), (1, 0, 2))

    def _own(self, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        distances, found = self._tree.query(x, np.arange(count) + 1)
        return distances, self._rows[found]

    def nearest(self, x: np.ndarray, count: int = 1) -> np.ndarray:
        """(points, count, row): the samples on any rank that are nearest to this rank's points.

        A point goes to the rank with the nearest box, and then to any whose box is nearer than the
        samples that were found there. If there are too few in all, the last rows are NaN.
        """
        comm = self._comm
        if comm.size == 1:
            return self._own(x, count)[1]
        shortest = np.full((len(x), count), np.inf)
        found = np.full((*shortest.shape, self._rows.shape[1]), np.nan)

        def ask(wanted: np.ndarray) -> None:
            questions = comm.alltoall([x[mask] for mask in wanted.T])
            answers = comm.alltoall([self._own(points, count) for points in questions])
            for mask, (distances, rows) in zip(wanted.T, answers, strict=True):
                distances = np.hstack([shortest[mask], distances])
                best = np.arange(len(rows))[:, None], distances.argsort(kind="stable")[:, :count]
                shortest[mask] = distances[best]
                found[mask] = np.hstack([found[mask], rows])[best]

        outside = np.maximum(self._lows - x[:, None], x[:, None] - self._highs).clip(min=0)
        to_boxes = np.linalg.norm(outside, axis=2)  # Infinite for a rank without samples.
        first = to_boxes.argmin(axis=1, keepdims=True) == np.arange(comm.size)
        ask(first)
        ask(~first & (to_boxes < shortest[:, -1:]))
        return found
