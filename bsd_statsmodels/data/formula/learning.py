"""Calls that learn from the data, such as ``center(x)`` and ``bs(x, df=5)``.

They are handed whole columns, but learn only from the units that are fitted.
"""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._utils.arrays import Flags, Floats, Integers
from ..._utils.limits import MAX_COLUMNS, MAX_DESIGN, MAX_UNITS
from .. import columns
from .engine import Engine, Mark, State, Value

# The engines' own learning functions, by the name that a formula gives them.
_KINDS = {
    "center": "center",
    **dict.fromkeys(("scale", "standardize"), "standardize"),
    "bs": "bs",
    **dict.fromkeys(("cr", "cs", "cc", "te"), "cubic"),
}


def _kind_of(function: object, engine: Engine) -> str | None:
    """Return which of the engine's own learning functions this is, if any."""
    own = engine.BUILTINS
    return next((kind for name, kind in _KINDS.items() if own.get(name) is function), None)


def _require_few_columns(
    kind: str | None, args: tuple[Value, ...], kwargs: dict[str, Value]
) -> None:
    """Refuse a spline or a polynomial that is too wide, before any of it is computed."""
    if kind in ("center", "standardize") or not args:
        return
    sizes = [value for name, value in kwargs.items() if name in ("df", "degree", "knots")]
    # Only the libraries' own splines are known to take their size second.
    sizes += [value for value in args[1:2] if kind and np.ndim(value) == 0]
    widths = [np.size(value) if np.ndim(value) else value or 0 for value in sizes]
    widths.append(math.prod(np.shape(basis)[1] for basis in args if np.ndim(basis) == 2))
    width, rows = max(widths), np.shape(args[0])[0] if np.ndim(args[0]) else 1
    if width > MAX_COLUMNS or width * rows > MAX_DESIGN:
        raise ValueError(
            f"it would have {width:,} columns for {rows:,} rows. The limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_DESIGN:,} numbers. Use fewer degrees of freedom"
        )


@dataclass
class Learner:
    """Runs one factor's learning calls. Those that are not in ``states`` learn first."""

    engine: Engine
    code: str
    labels: pd.Index
    #: The rows that need a value.
    wanted: Flags
    #: The units that each row stands for; ``None`` is one each.
    weights: Floats | None = None
    states: dict[int, State] = field(default_factory=dict)

    def __call__(
        self,
        number: int,
        positions: Integers,
        function: object,
        args: tuple[object, ...],
        kwargs: dict[str, object],
    ) -> object:
        if number not in self.states:
            _require_few_columns(_kind_of(function, self.engine), args, kwargs)
        call = _Call(self.engine, args, kwargs, len(positions))
        known = call.known_rows()
        wanted = known & self.wanted[positions]
        weights = None if self.weights is None else self.weights[positions]
        counted = wanted if weights is None else wanted & (weights > 0)
        call.require_finite(wanted, self.code, self.labels[positions])
        if not counted.any() and (number not in self.states or not known.any()):
            return np.full(len(positions), np.nan)
        if number not in self.states:
            rows = np.flatnonzero(counted)
            some = None if weights is None else weights[rows]
            self.states[number] = self._learn(function, call, rows, some)

        def transform(chosen: Flags) -> object:
            value = self.engine.transform(
                function, self.states[number], *call.at(np.flatnonzero(chosen))
            )
            return call.spread(value, chosen)

        # A row that is not fitted may lie past a spline's ends, and then needs no value.
        for chosen in (known, wanted):
            if np.any(chosen != counted):
                try:
                    return transform(chosen)
                except (ValueError, NotImplementedError):
                    continue
        return transform(counted) if counted.any() else np.full(len(positions), np.nan)

    def _learn(
        self, function: object, call: _Call, rows: Integers, weights: Floats | None
    ) -> State:
        """Return what a function would learn from the rows, each repeated by its weight."""
        args, kwargs = call.at(rows)
        kind = _kind_of(function, self.engine)
        if weights is None or np.all(weights == 1):
            return dict(self.engine.learn(function, args, kwargs))
        if kind in ("center", "standardize") and not isinstance(args[0], dict):
            values = np.asarray(args[0], dtype=float)
            mean = np.average(values, axis=0, weights=weights)
            squares = weights @ (values - mean) ** 2
            state = self.engine.learn(function, args, kwargs)
            given = inspect.signature(self.engine.signed(function)).bind(*args, **kwargs).arguments
            return dict(self.engine.with_moments(state, given, weights.sum(), mean, squares))
        if kind == "bs":
            given = inspect.signature(self.engine.signed(function)).bind(*args, **kwargs).arguments
            return dict(self.engine.learn(function, (), _with_knots(dict(given), weights)))
        # Cubic regression splines place their knots among the distinct values.
        # Without its weights, any other basis still spans the same curves.
        is_repeatable = not np.any(weights % 1) and weights.sum() <= MAX_UNITS
        if is_repeatable and (kind != "cubic" or isinstance(kwargs.get("constraints"), str)):
            args, kwargs = call.at(rows.repeat(weights.astype(np.intp)))
        return dict(self.engine.learn(function, args, kwargs))


def _with_knots(arguments: dict[str, Value], weights: Floats) -> dict[str, object]:
    """Replace a B-spline's ``df`` by the knots that the units' quantiles give."""
    x = np.asarray(arguments["x"], dtype=float).ravel()
    if arguments.get("df") is None or arguments.get("knots") is not None:
        return arguments
    count = arguments["df"] - arguments.get("degree", 3) - bool(arguments.get("include_intercept"))
    if count < 0:
        return arguments  # the engine explains
    order = np.argsort(x)
    if arguments.get("extrapolation") in ("clip", "na", "zero"):
        low, high = arguments.get("lower_bound"), arguments.get("upper_bound")
        order = order[x[order] == np.clip(x[order], -np.inf if low is None else low, high)]
    units_up_to = np.cumsum(weights[order])
    ranks = np.linspace(0, max(units_up_to[-1] - 1, 0), count + 2)[1:-1]
    below, above = (
        x[order][np.minimum(np.searchsorted(units_up_to, rank, "right"), len(order) - 1)]
        for rank in (np.floor(ranks), np.floor(ranks) + 1)
    )
    return {**arguments, "df": None, "knots": (below + ranks % 1 * (above - below)).tolist()}


class _Call:
    """The arguments of a learning call, of which the leading ones hold a value a row."""

    def __init__(
        self, engine: Engine, args: tuple[object, ...], kwargs: dict[str, object], rows: int
    ) -> None:
        if not args:  # as in center(x=z)
            first = next(name for name in kwargs if name in ("x", "data"))
            args, kwargs = (kwargs[first],), {k: v for k, v in kwargs.items() if k != first}
        self.engine, self.args, self.kwargs, self.rows = engine, args, kwargs, rows
        self.inputs: dict[int, tuple[Value, Mark]] = {}
        self.index = getattr(args[0], "index", None)
        for position, argument in enumerate(args):
            values, _, mark = engine.unwrap(argument)
            by_row = position == 0 or isinstance(values, pd.Series) or np.ndim(values) == 2
            if by_row and np.ndim(values) and len(values) == rows:
                self.inputs[position] = np.asarray(values), _like(values, mark)
        if not self.inputs:
            raise ValueError("a function that learns from the data needs a value for each row")

    def known_rows(self) -> Flags:
        """Return the rows in which no input is missing."""
        absences = [np.reshape(pd.isna(own), (self.rows, -1)) for own, _ in self.inputs.values()]
        return np.asarray(~np.hstack(absences).any(axis=1))

    def require_finite(self, rows: Flags, code: str, labels: pd.Index) -> None:
        """Refuse an infinite input, which would leave nothing to learn."""
        for values, _ in self.inputs.values():
            if values.dtype.kind == "f" and np.isinf(values).any():
                for column in values.reshape(self.rows, -1).T:
                    columns.finite_numbers(column[rows], code, labels[rows])

    def at(self, rows: Integers) -> tuple[tuple[object, ...], dict[str, object]]:
        """Return the arguments for these rows."""
        args = list(self.args)
        for position, (values, dress) in self.inputs.items():
            args[position] = dress(values[rows])
        return tuple(args), self.kwargs

    def spread(self, value: object, chosen: Flags) -> object:
        """Return the output for the chosen rows as one for all rows, with NaN in the others."""
        values, _, mark = self.engine.unwrap(value)
        values = pd.Series(values) if np.ndim(values) == 1 else pd.DataFrame(values)
        values = values.set_axis(np.flatnonzero(chosen)).reindex(pd.RangeIndex(self.rows))
        if isinstance(self.index, pd.Index):
            return mark(values.set_axis(self.index))
        return mark(values if values.ndim == 2 else values.to_numpy())


def _like(original: object, mark: Mark) -> Mark:
    """Return a function that gives some rows of an array the form of ``original``."""

    def dress(values: Value) -> object:
        if isinstance(original, pd.DataFrame):
            return mark(pd.DataFrame(values, columns=original.columns))
        if isinstance(original, pd.Series):
            return mark(columns.settle(pd.Series(values, name=original.name)))
        return mark(values)

    return dress
