"""Runs the checks that suit an analysis, and keeps what they find."""

from collections.abc import Sequence

from .._model.model import Model
from .._responses.record import Record
from .caveat import Caveat, Check, Findings, Moment
from .faceting import Faceting
from .fluid_front import FluidFront
from .free_motion import FreeMotion
from .indentation import Indentation
from .inputs import GeometricTerms, IdleTemperature, Parameters, PointOrTags
from .jumps import Jumps
from .kinks import ContactEdges, FlowEdges, SinkingBodies
from .near_contact import NearContact, NearLeak
from .placement import Penetration, Placement
from .ripple import Ripple, ShiftedDents
from .sharp_edges import SharpEdges
from .singular import SoftMode
from .slides import TriedParameters
from .small_strain import SmallStrain
from .supported import SupportedFacets
from .wet_supports import WetSupports

# These only say that something has not happened so far.
_PROVISIONAL = ("no contact", "idle parameter")


class Diagnostics:
    """The caveats of one analysis. Its methods are collective."""

    def __init__(self, checks: Sequence[Check] = ()) -> None:
        self._found: dict[tuple[str, object], Caveat] = {}
        self._checks = list(checks)
        self._jumps: Jumps | None = None

    @property
    def caveats(self) -> list[Caveat]:
        """What has been found so far."""
        return list(self._found.values())

    @property
    def for_shape_gradient(self) -> list[Caveat]:
        """What matters only to a shape gradient that is read later."""
        return list(self._jumps.for_shape_gradient.values()) if self._jumps else []

    def note(self, findings: Findings) -> None:
        """Keep the first caveat of each kind for each place."""
        for place, caveat in findings:
            self._found.setdefault((caveat.kind, place), caveat)

    def go_on(self) -> None:
        """Take note that a time which counted as the last was not."""
        self._found = {key: c for key, c in self._found.items() if c.kind not in _PROVISIONAL}

    def observe(self, moment: Moment) -> None:
        """Look at an equilibrium."""
        for check in self._checks:
            self.note(check.observe(moment))


class SolidDiagnostics(Diagnostics):
    """Those of a Problem. Create it at the virgin state.

    Args:
        model: The model.
        record: The responses.
        wrt: The names of the parameters, or None if no gradient is asked for.
        fields: Those of the design's fields by which it is differentiated.
    """

    def __init__(
        self, model: Model, record: Record, wrt: list[str] | None, fields: Sequence[str]
    ) -> None:
        super().__init__()
        self._model = model
        indentation = Indentation(model.zones)
        self._checks = _checks_of_values(model, record, indentation)
        if wrt is not None:
            forms = [form for term in model.system.terms for form in term.integrands()]
            has_history = bool(model.system.history)
            self._jumps = Jumps(model.space.design, wrt, forms, record.integrands(), has_history)
            tried = TriedParameters(model.space.design, wrt)
            self._checks += [
                GeometricTerms(model),
                Parameters(model, wrt, fields),
                FlowEdges(model),
                ContactEdges(model, record, indentation),
                Ripple(model, indentation),
                ShiftedDents(model, indentation, tried),
                NearContact(model, wrt),
                NearLeak(model, wrt),
                FluidFront(model),
                SharpEdges(model, tried),
                self._jumps,
                SoftMode(model),
            ]
        for check in self._checks:
            self.note(check.start(float(model.bindings.time)))

    def observe(self, moment: Moment) -> None:
        self._model.system.visit(moment.state)
        for term in self._model.contacts:
            term.kinematics.refresh()
        super().observe(moment)


def _checks_of_values(model: Model, record: Record, indentation: Indentation) -> list[Check]:
    length = model.typical.length
    checks: list[Check] = [
        PointOrTags(model),
        IdleTemperature(model),
        FreeMotion(model.tangent, record),
        Penetration(model),
        SupportedFacets(model),
        WetSupports(model),
        SinkingBodies(model, indentation),
    ]
    turns = any(term.turns for term in model.couplings.values())
    turned = turns and bool(model.contacts or model.finite_strain)
    checks += [SmallStrain(zone, turned) for zone in model.zones if not zone.law.finite_strain]
    for contact in model.description.contacts:
        passes = [term for term in model.contacts if term.contact is contact]
        checks.append(Placement(passes, record.quantities_of(contact), length))
        if contact.adjust is False:
            checks.append(Faceting(passes[0], indentation, length))
    return checks
