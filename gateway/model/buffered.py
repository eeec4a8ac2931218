"""A CasADi function on fixed NumPy arrays. Converting arguments would cost more than most calls."""

from collections.abc import Callable, Mapping, Sequence

import casadi as ca

from gateway.model.arrays import Array

Compiler = Callable[[Sequence[ca.Function]], Sequence[ca.Function]]


class Buffered:
    """Reads `arguments` and overwrites `results`, each keyed by its place in the signature."""

    def __init__(
        self, function: ca.Function, arguments: Mapping[int, Array], results: Mapping[int, Array]
    ) -> None:
        self._kept_alive = function, arguments, results
        self._buffer, self._run = function.buffer()
        for index, array in arguments.items():
            self._buffer.set_arg(index, array.data)
        for index, array in results.items():
            self._buffer.set_res(index, array.data)

    def __call__(self) -> bool:
        """Whether the call succeeded."""
        try:
            self._run()
        except RuntimeError:
            return False
        return not self._buffer.ret()
