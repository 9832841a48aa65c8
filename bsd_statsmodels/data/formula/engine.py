"""What the library needs of patsy or formulaic. A module for each provides it."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from ..._utils.arrays import Floats

if TYPE_CHECKING:
    from .evaluation import Factor
    from .terms import Terms

#: Whatever a piece of a formula evaluates to, which the caller's own code decides.
Value: TypeAlias = Any
#: An engine's description of a design: patsy's ``DesignInfo`` or formulaic's ``ModelSpec``.
Spec: TypeAlias = Any
#: What a function such as ``center`` has learned from the data.
State: TypeAlias = dict[str, Value]
#: Puts back what an engine had attached to some values, such as the contrasts of ``C()``.
Mark: TypeAlias = Callable[[Value], Value]
#: A design matrix, and the names of its columns.
Built = tuple[Floats, list[str]]
#: A term's name and columns, and for a lone factor its code and levels.
TermColumns: TypeAlias = tuple[str, slice, str | None, list[Hashable]]


class Engine(Protocol):
    """Parses formulas and codes factors. It evaluates nothing itself."""

    #: The names that every formula can use.
    BUILTINS: dict[str, Value]

    def parse(self, text: str, variables: Collection[Hashable]) -> tuple[str, list[list[str]]]:
        """Return a formula as the engine must be given it, and the code of each term's factors."""

    def learns(self, function: Value, written: ast.expr) -> bool:
        """Return whether a function learns from the data."""

    def signed(self, function: Value) -> Value:
        """Return a callable with the signature of a learning function."""

    def learn(self, function: Value, args: tuple[Value, ...], kwargs: dict[str, Value]) -> State:
        """Return what a function learns from its arguments."""

    def with_moments(
        self,
        state: State,
        arguments: Mapping[str, Value],
        units: float,
        mean: Floats,
        squares: Floats,
    ) -> State:
        """Give a function that centres or scales this mean, and this sum of squares about it."""

    def transform(
        self, function: Value, state: State, args: tuple[Value, ...], kwargs: dict[str, Value]
    ) -> Value:
        """Call a function with what it has learned."""

    def states(self, spec: Spec, code: str, terms: Terms) -> list[State]:
        """Return what each learning call of a factor has learned, from left to right."""

    def unwrap(self, value: Value) -> tuple[Value, bool, Mark]:
        """Return plain values, whether they were in ``C()``, and how to put their marks back."""

    def describe(
        self,
        terms: Terms,
        factors: Mapping[str, Factor],
        learned: Mapping[str, list[State]],
        rows: int,
    ) -> Spec:
        """Return the description of a design, from a few rows that show every level."""

    def build(self, spec: Spec, factors: Mapping[str, Factor], rows: int) -> Built:
        """Return the design matrix for the factors' values."""

    def terms(self, spec: Spec) -> list[TermColumns]:
        """Return the terms of a design."""

    def codes_of_terms(self, spec: Spec) -> dict[str, list[str]]:
        """Return the codes of each term's factors by its name, even from a loaded description."""

    def dump(self, spec: Spec) -> dict[str, Value]:
        """Return what was learned, as plain values."""

    def load(self, saved: dict[str, Value], names: dict[str, Value]) -> Spec:
        """Undo :meth:`dump`, without any data."""


def engine_named(name: str) -> Engine:
    """Return an engine. It is imported only now, since formulaic may not be installed."""
    if name == "patsy":
        from . import patsy_engine

        return patsy_engine
    from . import formulaic_engine

    return formulaic_engine
