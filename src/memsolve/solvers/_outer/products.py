"""Who makes the outer method's products between two checks on the host."""

from memsolve._checks import Array
from memsolve.crossbar import MemoryFaultError
from memsolve.solvers._systems.programmed import AnalogMatrix, AnalogOperator
from memsolve.solvers._systems.square import System

#: The outer memory is given up if a cycle on it leaves more than this share of the residual.
_TOO_COARSE = 0.1


class OuterProducts:
    """The outer memory's products, for as long as they help, and otherwise the host's."""

    def __init__(self) -> None:
        self._operator: AnalogOperator | None = None
        self.is_given_up = False

    @property
    def uses_memory(self) -> bool:
        return self._operator is not None and not self.is_given_up

    def begin_cycle(self, system: System, *, rounds: bool = False) -> float:
        """Return the error of a product with a unit vector; 0 on the host."""
        self._system = system
        if system.outer is None or self.is_given_up:
            return 0.0
        operator = system.operator(system.outer)
        try:
            system.outer.programmed.memory.calibrate()
            if self._operator is None:
                # Directions that are rounded beforehand lose nothing to the memory's input bits.
                is_rounded = rounds and isinstance(operator, AnalogMatrix)
                error, size = system.outer.programmed.probe(is_rounded=is_rounded)
                self.is_given_up = not error <= _TOO_COARSE * size
        except MemoryFaultError:
            self.is_given_up = True
        self._operator = operator
        return 0.0 if self.is_given_up else system.outer.error

    def rounded(self, directions: Array) -> Array:
        if self._operator is None or self.is_given_up:
            return directions
        return self._operator.rounded(directions)

    def multiply(self, vectors: Array) -> Array:
        if self._operator is not None and not self.is_given_up:
            try:
                return self._operator.multiply(vectors)
            except MemoryFaultError:
                self.is_given_up = True
        return self._system.multiply(vectors)

    def review_cycle(self, shares_left: Array) -> None:
        self.is_given_up |= self.uses_memory and not (shares_left < _TOO_COARSE).all()
