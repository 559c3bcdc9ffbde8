"""What the engine needs of a model, and the plain Python function as one."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rbdo.errors import ModelError, ProblemError, suggest
from rbdo.formulas.syntax import canonical
from rbdo.simulators.derivatives import split_pair
from rbdo.simulators.fingerprint import digest
from rbdo.simulators.neighbours import NEIGHBOURS, run_from


class Unread(ModelError):
    """A run ended well, but its results were not found. The `cure` says where to look."""

    def __init__(self, message: str, cure: str = "") -> None:
        super().__init__(message)
        self.cure = cure


class Seed(int):
    """A stochastic model's seed. A template writes it with no decimal point."""


class Model(ABC):
    """Maps named values to named outputs.

    One with `derivatives` gives them whatever its problem says. If they `come_free` with each run,
    they are never skipped.
    """

    vectorized = derivatives = come_free = False

    @abstractmethod
    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        """The names that it takes.

        `optional` are the design variables and parameters. `free` are the design variables that
        no input depends on, which a model with no signature is given.
        """

    @abstractmethod
    def __call__(self, /, **values: Any) -> Mapping[str, Any]: ...

    def differentiate(
        self, responses: frozenset[str], arguments: Sequence[str], /, **values: Any
    ) -> tuple[Any, Any]:
        """The outputs, and the derivatives of at least some `responses` by some `arguments`."""
        raise ModelError(f"The model, {self!r}, gives no derivatives. Leave out derivatives=True.")

    def skip_derivatives(self, /, **values: Any) -> Mapping[str, Any]:
        """The outputs alone, in a study that asks for derivatives on other runs."""
        return self(**values)

    @abstractmethod
    def fingerprint(self) -> str:
        """Text that changes when the model does, so that stored runs are not misused."""

    def warnings(self, samples: Sequence[Mapping[str, Any]]) -> list[str]:
        """What it can tell, with no run, from some typical values of its arguments."""
        return []


class FunctionModel(Model):
    """A Python function."""

    come_free = True

    def __init__(self, function: Callable[..., Any], vectorized: bool) -> None:
        self.function = function
        self.vectorized = vectorized
        self._file = run_from(function)

    def __repr__(self) -> str:
        return f"Python function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def fingerprint(self) -> str:
        return digest(self.function)

    def arguments(
        self, inputs: Sequence[str], optional: Sequence[str], free: Sequence[str]
    ) -> list[str]:
        try:
            parameters = list(inspect.signature(self.function).parameters.values())
        except ValueError:  # compiled functions have no signature
            return list(inputs)
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        offered = {canonical(name): name for name in (*inputs, *optional)}
        for name, parameter in named.items():
            if name not in offered and parameter.default is parameter.empty:
                raise ProblemError(
                    f"The model takes {name!r}, which is no input or design variable. "
                    f"{suggest(name, offered.values())}"
                )

        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        unnamed = {*inputs, *(name for name in optional if not name.isidentifier())}
        return [n for key, n in offered.items() if key in named or (takes_any and n in unnamed)]

    def __call__(self, /, **values: Any) -> Mapping[str, Any]:
        NEIGHBOURS.return_to(self._file)
        return self.function(**{canonical(name): v for name, v in values.items()})

    def differentiate(
        self, responses: frozenset[str], arguments: Sequence[str], /, **values: Any
    ) -> tuple[Any, Any]:
        return split_pair(self(**values))
