"""A switch for each heuristic of Newton's method, and the case that needs it."""

import contextlib
from typing import Any, NamedTuple
from unittest import mock

import net
import numpy as np
from models import arch

import dolfinx_contact_sens as cs
from dolfinx_contact_sens._contact.mortar import active_set, term
from dolfinx_contact_sens._nonlinear import (
    convergence,
    increment,
    line_search,
    look_ahead,
    newton,
    stepping,
)
from dolfinx_contact_sens._solid import solid

TENTHS = np.linspace(0, 1, 11)[1:]


class Heuristic(NamedTuple):
    """An attribute, what switches the heuristic off in its place, and the case that needs it.

    That is "arch", or of the net's kind. "deep_drawing:2" stands for its first two times.
    Without the heuristic, it takes more than ``ratio`` times the iterations. One that matters
    only where the look-ahead cannot run, as in 3D, is measured with ``looks_ahead`` False.
    """

    owner: Any
    attribute: str
    off: Any
    case: str
    ratio: float = 1.1
    looks_ahead: bool = True

    def switched_off(self):
        return mock.patch.object(self.owner, self.attribute, self.off)


def _safeguarded_only(solver, guess, through_cycles):
    return solver.newton.solve(guess, True, through_cycles)


def _rest(stepper, resting, increment):
    return resting


def _extrapolate(stepper, resting, increment):
    rate = 0 if stepper._rate is None else stepper._rate
    return stepper._system.evaluate(stepper._z + increment * rate)


def _unchanged(strategy, segments, *_):
    return segments


def _plain_step(tangent, state, step):
    return look_ahead.Step(step)


def _peel_all(strategy, segments, tension, peel=active_set.ActiveSetStrategy._peel):
    with mock.patch.object(strategy, "_bore", np.zeros_like(strategy._bore)):
        return peel(strategy, segments, tension)


def _trust_stresses(body, state, first, _, prepare=solid.Solid.prepare_step):
    return prepare(body, state, first, False)


Strategy, Stepper = active_set.ActiveSetStrategy, stepping.Stepper
HEURISTICS = {
    "extrapolation": Heuristic(Stepper, "_predict", _rest, "viscoelastic"),
    "choice of guess": Heuristic(Stepper, "_predict", _extrapolate, "seed 76"),
    "dragging on": Heuristic(stepping, "_SAME_LOADING", np.inf, "strip_rolling 1"),
    "full steps first": Heuristic(
        increment.IncrementSolver, "_undamped", _safeguarded_only, "hertz", looks_ahead=False
    ),
    "deeper half": Heuristic(active_set, "_DEEP", 0, "hertz"),
    "look-ahead": Heuristic(newton, "look_ahead", _plain_step, "bending", 1.25),
    "peaks only": Heuristic(
        Strategy, "_only_peaks", _unchanged, "deep_drawing:2", looks_ahead=False
    ),
    "peeling": Heuristic(Strategy, "_peel", _unchanged, "deep_drawing:2", looks_ahead=False),
    "sparing supports": Heuristic(Strategy, "_peel", _peel_all, "bending", looks_ahead=False),
    "multipliers in the tangent": Heuristic(term, "_UNSETTLED", 1e100, "smooth_bending", 1.05),
    "distrusted stresses": Heuristic(solid.Solid, "prepare_step", _trust_stresses, "deep_drawing"),
    "stop when pulling": Heuristic(convergence, "_MOST_PULLS", np.inf, "bending:1", 1.5),
    "keeping hold": Heuristic(Strategy, "_keep_hold", _unchanged, "strip_rolling 0"),
    "first touch": Heuristic(line_search, "_IMPACT", np.inf, "snap_fit 0", looks_ahead=False),
    "stick before reversal": Heuristic(Strategy, "_stick_before_reversal", _unchanged, "wiper"),
    "secant blend": Heuristic(solid, "secant_blend", np.zeros_like, "strip_rolling 0"),
    "energy line search": Heuristic(line_search, "_ENERGY_ATTEMPTS", 0, "indentation", 1.05),
    "chord step": Heuristic(newton, "_QUADRATIC", 0, "viscoelastic"),
    "stop at a cycle": Heuristic(convergence, "_CYCLE", np.inf, "door_seal"),
    "stop without progress": Heuristic(convergence, "_MOST_IDLE", np.inf, "arch"),
    "stop at inversions": Heuristic(convergence, "_MOST_INVERSIONS", np.inf, "seed 32"),
    "brief stabilisation": Heuristic(increment, "_BRIEF_STABILIZATION", 0, "door_seal_rkpm"),
    "rough damped steps": Heuristic(newton, "_DAMPED_ENOUGH", 0, "door_seal"),
    "growth after few iterations": Heuristic(stepping, "_FEW_ITERATIONS", np.inf, "seed 139", 1.03),
    "remembered increment": Heuristic(stepping, "_SMALLEST_FIRST_SHARE", 1, "seed 139"),
}


def iterations(problem, times):
    """Infinite if it fails."""
    try:
        return problem.solve(times).stats.newton_iterations
    except cs.ConvergenceError:
        return np.inf


def with_and_without(case, names):
    """The iterations of a case with all heuristics, and without each of some."""
    case, _, count = case.partition(":")
    problem, times, *_ = (arch(2.0), TENTHS) if case == "arch" else net.problem_of(case)
    times = times[: int(count)] if count else times
    without = {}
    for name in names:
        with HEURISTICS[name].switched_off():
            without[name] = iterations(problem, times)
    return iterations(problem, times), without


def on_its_case(name):
    """The iterations with and without one heuristic."""
    heuristic = HEURISTICS[name]
    plain = HEURISTICS["look-ahead"].switched_off()
    with contextlib.nullcontext() if heuristic.looks_ahead else plain:
        count, without = with_and_without(heuristic.case, [name])
    return count, without[name]
