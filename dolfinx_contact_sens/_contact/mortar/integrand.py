"""The integrand of a mortar contact, in UFL: its trial tractions, and their virtual work."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from ..._assembly.fields import DiscreteField
from ..._compiler.symbolic import geometric_term
from ..primary import ContactKinematics
from ..term import ContactTerm, Setting, capped_friction
from . import law

# Two multipliers at one node may say the same. They then give way by this share of a cell: at a
# crease or with one tool, and where two tools may meet on the way to the solution.
_TWICE = 1e-8
_PERHAPS_TWICE = 1e-10
_NOWHERE = -1e100  # The depth of a point with nothing opposite.


def _giving_way(term: ContactTerm, setting: Setting) -> DiscreteField:
    """The share of the pressure and of the shear that each node leaves to the stiffness r.

    Where another contact holds a node in the same direction, the two cannot both be exact.
    """
    surface = term.surface
    field = surface.field(2)
    field.fixed = True
    give = field.array
    for other in setting.others:
        give[other.mask[surface.nodes]] = _PERHAPS_TWICE
    give[surface.on_creases()] = _TWICE
    for earlier in (earlier for earlier in setting.earlier if earlier.primary is term.primary):
        shared = earlier.surface.mask[surface.nodes]
        give[shared] = np.where(surface.rim(earlier.surface), _TWICE, 1)[shared, None]
    for other in setting.others:
        give[surface.rim(other), 1] = 1
    return field


class Integrand:
    """Its works are per undeformed area. Its creation is collective.

    Args:
        term: The contact's term.
        setting: What lies around it.
        kinematics: Those of the points on its lines.
        cell: The compliance of a cell. A penalty acts in series with it.
        elastic_slip: The slip that r has taken up in the earlier steps.

    Attributes:
        trial: The trial tractions.
        traction: The field of the multipliers.
        moving: The fields on which the tractions act, besides their own.
        unknowns: Those on which they depend, the displacement first.
    """

    def __init__(
        self,
        term: ContactTerm,
        setting: Setting,
        kinematics: ContactKinematics,
        cell: Any,
        elastic_slip: DiscreteField,
    ) -> None:
        self._term = term
        self._kinematics = kinematics
        self._elastic_slip = elastic_slip.symbol
        self._give = _giving_way(term, setting)
        gauges, self._gauged = term.gauges(setting, kinematics)
        self.traction = term.traction
        self.moving = [term.space.u, *kinematics.moving, *gauges]
        self.unknowns = [term.space.u, *kinematics.unknowns, term.traction]
        self.trial = self._trial(cell)

    def _trial(self, cell: Any) -> law.Trial:
        term, kinematics = self._term, self._kinematics
        multiplier, *shears = term.traction.symbol
        r_n = 1 / (cell + term.compliance / kinematics.steepness)
        gap = (term.eased_gap(kinematics) + term.compliance * multiplier) / kinematics.steepness
        r_t = 1 / (cell + term.shear_compliance)
        shear = None
        if term.frictional:
            new, old = ufl.as_vector(shears), ufl.as_vector(list(term.old_traction.symbol)[1:])
            before = self._elastic_slip - term.shear_compliance * old
            slip = kinematics.slip() + kinematics.carried(before) + term.shear_compliance * new
            shear = new - r_t * slip
            if term.shears == term.space.dim:
                shear = term.primary.tangents(kinematics.push) * shear
        pressure = multiplier - r_n * gap
        if term.max_shear is None:
            return law.Trial(pressure, shear, term.friction, r_n, r_t)
        friction = capped_friction(term.friction, pressure, term.max_shear)
        over_cap = term.friction * pressure - term.max_shear
        return law.Trial(pressure, shear, friction, r_n, r_t, over_cap)

    def work(self, sums: DiscreteField, closed: Any, sticks: Any, unsettled: Any) -> Any:
        """That on given branches, and with the test functions of some sums what those collect.

        An overlap in a guess can make the trial tractions a thousand times too high, and with them
        the tangent's geometric terms. Where ``unsettled`` is 1, those take the multipliers.
        """
        work, summed = self._work(self.trial, closed, sticks, unsettled)
        return work + ufl.dot(summed, sums.test)

    def depth(self) -> Any:
        """The trial pressure as a length."""
        facing = ufl.gt(self._kinematics.overlap_weight, 0)
        return ufl.conditional(facing, self.trial.pressure / self.trial.stiffness, _NOWHERE)

    def work_of_unit_depth(self, slips: Any) -> Any:
        """Friction follows the pressure only where ``slips`` is 1."""
        trial = self.trial
        unit = replace(trial, pressure=trial.stiffness, friction=slips * trial.friction)
        return self._work(unit, closed=1, sticks=0, unsettled=0)[0]

    def _work(self, trial: law.Trial, closed: Any, sticks: Any, unsettled: Any) -> tuple[Any, Any]:
        """The virtual work, and the vector that the sums collect.

        A support that holds a node in the direction of a traction takes that multiplier's place.
        """
        term, kinematics = self._term, self._kinematics
        rotation = term.primary.rotation
        push = term.as_in_tangent(kinematics.push)
        normal = rotation * push
        held = term.held.symbol
        normal_give, shear_give = self._give.symbol
        pressure, shear = law.project(trial, closed * kinematics.overlap_weight, sticks)
        projected = [(1 - ufl.dot(normal, held * normal) ** 2) * (1 - normal_give) * pressure]
        turning = geometric_term(normal, term.traction.symbol[0] - pressure)
        friction = ufl.zero(term.space.dim)
        slip_change = []
        if term.frictional:
            tangents = rotation * term.primary.tangents(push)
            friction = tangents * shear
            projected += list((1 - shear_give) * (shear - tangents.T * (held * friction)))
            multiplier = ufl.as_vector(list(term.traction.symbol)[1:])
            turning += geometric_term(tangents, multiplier - shear)
            elastic_slip = (multiplier - shear) / trial.shear_stiffness
            slip_change = list(pressure * (elastic_slip - self._elastic_slip))
        force = pressure * normal + friction
        work = ufl.dot(force + unsettled * turning, term.space.u.test - kinematics.motion)
        work += ufl.dot(ufl.as_vector(projected), term.traction.test) + pressure * self._gauged
        return -work, ufl.as_vector([pressure, *friction, *force, sticks * pressure, *slip_change])
