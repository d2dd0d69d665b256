"""Estimates errors from how the numbers have changed from mesh to mesh.

Numbers are tables (responses, 1 + parameters): the value, and then the derivatives.
"""

from dataclasses import dataclass, field

import numpy as np

# The error that is left, in multiples of the last change. It is that of a geometric series.
_LEAST_TAIL, _LARGEST_TAIL = 0.5, 4.0
_SLOWEST = _LARGEST_TAIL / (1 + _LARGEST_TAIL)  # The ratio of such a series.
_FIRST_TAIL = 2.0  # That after one refinement: the series of the strongest usual singularity.
_FASTEST = 1 / 8  # A change below this share of the one before is taken for luck.
_INDICATOR_MARGIN = 2  # A value's error falls at most so many times slower than its indicator.
_NOISE_MEMORY = 0.25  # Of the change before the last, if the two are noise.
_WORSE = 3  # Times the least so far: an indicator that refinement has raised.
_GROWN = 1.25  # A value that has grown so far raises its indicator without any noise.
_AT_REST = 0.03  # Of the error that is allowed: a change that shows no trend.
_AT_REST_RIPPLE = 0.1  # Of the same: a ripple that needs no third mesh to show it.
_TINY_DERIVATIVE = 0.1  # Of its response's largest, each times its parameter's size.
_TINY_AGAINST_VALUE = 0.01
_GROWING = 0.85  # Of the change before: one that does not die away.
_GROWTHS = 4  # So many of those in a row show that there is no limit.
_SUSPECT_GROWTHS = 3  # If no finer mesh can be had, so many raise the suspicion.
_ROUND_OFF = 1e-9
_LIKE_ZERO = 2  # Times its error: a smaller number cannot be told from zero.
_ZEROS = 3  # On so many meshes in a row, such a number is taken for zero,
_DWINDLED = 0.5  # if it has fallen to this share of its largest.


def scales_of(numbers: np.ndarray, peaks: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What the errors are shares of. A tiny number is measured against its response's others.

    Args:
        numbers: The numbers.
        peaks: The largest magnitude of each response over time.
        sizes: Those of the parameters.
    """
    effects = np.abs(numbers[:, 1:]) * sizes
    largest = effects.max(axis=1, initial=0)
    value = np.maximum(np.abs(numbers[:, 0]), _TINY_AGAINST_VALUE * np.maximum(peaks, largest))
    floor = np.maximum(_TINY_DERIVATIVE * largest, _TINY_AGAINST_VALUE * value)
    return np.column_stack([value, np.maximum(effects, floor[:, None]) / sizes])


@dataclass
class Convergence:
    """The numbers on a series of meshes.

    Attributes:
        unknowns: Their count on each.
        numbers: Those on each.
        coverages: For each refinement and each response, the share of its error that it reached.
        resolved: Whether each mesh resolves the contacts.
        indicated: For each mesh and each response, the sum of its value's indicators.
        ripples: For each mesh, how far the numbers may ripple. All parameters share one bound.
    """

    unknowns: list[int] = field(default_factory=list)
    numbers: list[np.ndarray] = field(default_factory=list)
    coverages: list[np.ndarray] = field(default_factory=list)
    resolved: list[bool] = field(default_factory=list)
    indicated: list[np.ndarray] = field(default_factory=list)
    ripples: list[np.ndarray] = field(default_factory=list)

    def _changes(self) -> np.ndarray:
        return np.diff(self.numbers, axis=0) / np.array(self.coverages)[:, :, None]

    def _tails_by_indicators(self, margin: float) -> np.ndarray:
        """Of the values: those of a series that falls so many times slower than the indicator."""
        before, last = self.indicated[-2:]
        rate = np.divide(margin * last, before, np.ones(len(last)), where=before > 0)
        rate = np.minimum(rate, _SLOWEST)
        return np.maximum(rate / (1 - rate), _LEAST_TAIL)

    def _bounded(self, tails: np.ndarray) -> np.ndarray:
        """Some tails, with those of the values brought near what their indicators show.

        The first changes may be those of a smooth error, which dies faster than a singular one.
        """
        tails = tails.copy()
        if all(self.resolved[-2:]):
            least = np.minimum(self._tails_by_indicators(1), _FIRST_TAIL)
            tails[:, 0] = tails[:, 0].clip(least, self._tails_by_indicators(_INDICATOR_MARGIN))
        return tails

    def errors(self) -> np.ndarray:
        """Those on the last mesh; infinite if there is only one."""
        if len(self.numbers) == 1:
            return np.full(self.numbers[0].shape, np.inf)
        *earlier, last = self._changes()
        if not earlier:
            return self._bounded(np.full(last.shape, _FIRST_TAIL)) * np.abs(last)
        before = earlier[-1]
        ratio = np.divide(last, before, np.zeros(last.shape), where=before != 0)
        # A change that turns round, or that grows by far, is noise and no series.
        is_noise = (ratio < 0) | (ratio > 2)
        ratio = np.where(is_noise, 0.5, np.minimum(ratio, _SLOWEST))
        tail = np.maximum(ratio / (1 - ratio), _LEAST_TAIL)
        tail = np.where(is_noise, tail, self._bounded(tail))
        # What changed as the contact came to be resolved says nothing of the noise since.
        has_settled_in = self.resolved[-3:] == [False, True, True]
        memory = np.where(is_noise & (not has_settled_in), _NOISE_MEMORY, _LEAST_TAIL * _FASTEST)
        if not self.resolved[-1]:  # No series has begun yet.
            tail, memory = np.maximum(tail, _FIRST_TAIL), np.maximum(memory, _NOISE_MEMORY)
        # Two meshes may agree by chance. A number that has never moved so far does not ripple.
        ripple = np.minimum(self.ripples[-1], np.abs(last if has_settled_in else before))
        return np.max([tail * np.abs(last), memory * np.abs(before), ripple], axis=0)

    def unsettled(self, allowed: np.ndarray) -> np.ndarray:
        """A mask of the values that have not been seen to slow down, and of untried ripples."""
        mask = np.zeros(allowed.shape, dtype=bool)
        if len(self.numbers) == 2:
            mask = self.ripples[-1] > _AT_REST_RIPPLE * allowed
        if len(self.numbers) > 1:
            *earlier, last = self._changes()[:, :, 0]
            slows = last * earlier[-1] < earlier[-1] ** 2 if earlier else np.False_
            mask[:, 0] = ~slows & (np.abs(last) > _AT_REST * allowed[:, 0])
        return mask

    def first(self, count: int) -> "Convergence":
        """That of the first so many meshes."""
        return Convergence(
            self.unknowns[:count],
            self.numbers[:count],
            self.coverages[: count - 1],
            self.resolved[:count],
            self.indicated[:count],
            self.ripples[:count],
        )

    def best_before_worsening(self, response: int) -> int | None:
        """If finer cells have raised a value's indicator by far: the mesh on which it was least.

        The first mesh does not count, since it may have fewer nodes on each cell.
        """
        unresolved = [k for k, is_resolved in enumerate(self.resolved) if not is_resolved]
        earlier = range(max([0, *unresolved]) + 1, len(self.numbers) - 1)
        sums = [own[response] for own in self.indicated]
        best = min(earlier, key=sums.__getitem__, default=None)
        if best is None:
            return None
        then, now = (abs(self.numbers[k][response, 0]) for k in (best, -1))
        return best if sums[-1] > _WORSE * sums[best] and now < _GROWN * then else None

    def zeros(self) -> np.ndarray:
        """A mask of the values that vanish, as by symmetry, and of their derivatives that do."""
        count = len(self.numbers)
        if count <= _ZEROS or not all(self.resolved[-_ZEROS - 1 :]):
            return np.zeros(self.numbers[0].shape, dtype=bool)
        series = [self.first(count - k) for k in range(_ZEROS)]
        mask = np.all([np.abs(s.numbers[-1]) <= _LIKE_ZERO * s.errors() for s in series], axis=0)
        sizes = np.abs(self.numbers)
        mask &= sizes[-1] <= _DWINDLED * sizes.max(axis=0)
        return mask & mask[:, :1]

    def _keeps_growing(self, count: int) -> np.ndarray:
        """A mask of the values whose last changes all go one way, and do not die away."""
        if len(self.numbers) <= count:
            return np.zeros(len(self.numbers[0]), dtype=bool)
        values = np.array(self.numbers)[-count - 1 :, :, 0]
        growths = np.diff(values, axis=0) * np.sign(values[-1] - values[0])
        steady = (growths > _ROUND_OFF * np.abs(values[-1])).all(axis=0)
        return steady & (growths[-2:].sum(axis=0) > _GROWING * growths[:2].sum(axis=0))

    def without_limit(self) -> np.ndarray:
        """A mask of the responses whose values keep moving one way, and no slower."""
        return self._keeps_growing(_GROWTHS + 1) & all(self.resolved[-_GROWTHS - 1 :])

    def perhaps_without_limit(self) -> np.ndarray:
        """The same on fewer meshes, which need not resolve the contacts."""
        return self._keeps_growing(_SUSPECT_GROWTHS) | self._keeps_growing(_GROWTHS + 1)


@dataclass(frozen=True)
class Estimates:
    """What a refinement to an accuracy has found.

    Attributes:
        errors: The absolute errors of the final numbers.
        convergence: The numbers on all meshes.
    """

    errors: np.ndarray
    convergence: Convergence
