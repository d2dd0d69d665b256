"""The adjoint method: the transpose of direct differentiation, from the last step to the first."""

from collections.abc import Callable

import numpy as np

from .._assembly.cotangent import Cotangent
from .._assembly.fields import DiscreteField, Seeds
from .._common.parallel import total
from .._design.binding import Bindings
from .._design.user_data import Inputs
from .._equations.tangent import Tangent
from .._nonlinear.stepping import Step
from .._responses.record import Record
from .store import StateStore


class Adjoint:
    """Keeps the states of an analysis, and then walks back through them.

    Args:
        tangent: The tangent.
        bindings: The model's values, at the virgin state.
        record: The responses.
        budget: The bytes of states that each rank may hold in memory.

    Attributes:
        step: The step that is being differentiated.
    """

    def __init__(self, tangent: Tangent, bindings: Bindings, record: Record, budget: float) -> None:
        self._tangent, self._bindings, self._record = tangent, bindings, record
        self._first_inputs = bindings.inputs()
        self._system = system = tangent.system
        self.store = StateStore(system.comm, system.state, budget)
        self._steps: list[tuple[Step, Inputs]] = []

    def keep(self, step: Step) -> None:
        """Take note of an equilibrium whose history is not yet committed."""
        if self._system.history or (step.index is not None and self._record.needed(step.index)):
            self._steps.append((step, self._bindings.inputs()))
            self.store.push()

    def run(self, seeds: Seeds, shape: tuple) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the responses, which run along the last axes.

        Args:
            seeds: The parameters.
            shape: That of the mesh nodes.

        Returns:
            This rank's shares of those by the parameters at fixed nodes, and by the nodes.
        """
        system, count = self._system, len(self._record.responses)
        by_parameters, by_nodes = np.zeros((seeds.count, count)), np.zeros((*shape, count))
        carried: dict[DiscreteField, np.ndarray] = {}  # The derivatives by the history.

        def settle(cotangent: Cotangent) -> None:
            for field, array in cotangent.fields:
                if field in system.history:
                    carried[field] = carried.get(field, 0) + array
            for constant, array in cotangent.constants:
                for j, slope in seeds.slopes(constant):
                    by_parameters[j] += slope * array
            for array in cotangent.nodes:
                np.add(by_nodes, array, out=by_nodes)

        with np.errstate(all="ignore"), self._bindings.keeping_inputs():
            weights = self._record.weights()
            while self._steps:
                step, inputs = self._steps.pop()
                self.step = step
                self.store.pop()
                read = weights.get(step.index, {})
                if not (read or carried):
                    continue
                inputs.restore()
                system.revisit()
                cotangent = sum((term.retreat(carried) for term in system.terms), Cotangent())
                for reading, factors in read.items():
                    gauge = self._record.evaluators[reading]
                    gauge.value()
                    cotangent += gauge.derivatives().times(factors)
                settle(cotangent := cotangent.resolved())
                undefined = self._balance(cotangent, count, settle)
                by_parameters += undefined
                by_nodes += undefined
            if carried:
                self._first_inputs.restore()
                system.reset()
                first = sum((term.retreat_initial(carried) for term in system.terms), Cotangent())
                settle(first.resolved())
        return by_parameters, by_nodes

    def _balance(self, cotangent: Cotangent, count: int, settle: Callable) -> np.ndarray:
        """Eliminate the unknowns. Returns NaN for each response that has no derivative, else 0."""
        system = self._system
        shares = [(field, array) for field, array in cotangent.fields if field in system.slices]
        load = system.collect(shares, count, transposed=True)
        undefined = 0 * total(system.comm, load.sum(axis=0))
        load[:, np.isnan(undefined)] = 0
        solution = self._tangent.solve_exactly(-load, transposed=True)
        multipliers = system.to_fields(solution, transposed=True)
        settle(sum((term.backward(multipliers) for term in system.terms), Cotangent()).resolved())
        return undefined
