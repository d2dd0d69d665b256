"""The points at which Newton's method may see a contact open or close within one step."""

import numpy as np

from ..._assembly.fields import DiscreteField
from ..._assembly.form import PointForm, Pointwise
from ..._equations.term import TouchPoints
from ..surface import Surface
from .integrand import Integrand
from .integration import IntegralState
from .lines import Pieces, gauss, segment_rule
from .probe import Probe

_SLIVER = 1e-9  # Of a line: an open piece that gets no points.


def _rest(lines: np.ndarray, closed: Pieces) -> Pieces:
    """What some pieces leave of their own lines and of some more."""
    whole = np.union1d(lines, closed.lines)
    owners = np.concatenate([whole, closed.lines])
    starts = np.concatenate([np.zeros(len(whole)), closed.ends])
    ends = np.concatenate([np.ones(len(whole)), closed.starts])
    by_start, by_end = np.lexsort([starts, owners]), np.lexsort([ends, owners])
    gaps = Pieces(owners[by_start], starts[by_start], ends[by_end])
    return gaps.rows(gaps.lengths > _SLIVER)


def _spread(pieces: Pieces, rule: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    """The line, the place and the weight of each point of a rule on some pieces."""
    places, weights = pieces.with_rule(rule)
    return [np.repeat(pieces.lines, places.shape[1]), places.ravel(), weights.ravel()]


class TouchSampler:
    """Linearises a contact point by point. Its creation and its calls are collective.

    The closed segments have the very points of the tangent's integral, so that nothing of their
    stiffness is left if all of them open.

    Args:
        surface: The surface that carries the tractions.
        probe: That of its lines.
        integrand: The contact's.
    """

    def __init__(self, surface: Surface, probe: Probe, integrand: Integrand) -> None:
        space = surface.space
        points = probe.lines.points
        self._lines = probe.lines
        self._kinematics = probe.kinematics
        self._rules = segment_rule(surface), gauss(space.degree + 1)
        self._slips = DiscreteField(space.mesh, 0, fixed=True)
        self._depths = Pointwise(points, integrand.depth(), integrand.unknowns)
        work = integrand.work_of_unit_depth(self._slips.symbol) * space.measure(points)
        self._loads = PointForm(points, work, [integrand.traction, *integrand.moving])

    def __call__(self, state: IntegralState, reach: float) -> TouchPoints:
        """Those on the lines that are open by less than a reach. All must have been sampled."""
        segments = state.segments
        near = np.flatnonzero(state.depths > -reach)
        closed = segments.pieces.rows(segments.closed)
        on_closed, on_open = map(_spread, (closed, _rest(near, closed)), self._rules)
        lines, places, weights = map(np.concatenate, zip(on_closed, on_open, strict=True))
        is_closed = np.arange(len(lines)) < len(on_closed[0])
        slips = np.ones(len(lines))
        slips[is_closed] = np.repeat(~segments.sticks[segments.closed], len(self._rules[0][0]))

        self._kinematics.gather()
        self._lines.place(lines, places[:, None], weights[:, None])
        self._kinematics.in_full_view(self._kinematics.follow)
        self._slips.assign(slips[:, None])
        sampled = self._depths.form.sample()
        return TouchPoints(
            self._depths.values(sampled)[:, 0],
            is_closed,
            self._lines.facets[lines],
            self._depths.form.point_slopes(sampled),
            self._loads.point_loads(self._loads.sample()),
        )
