"""A design learned from data: it builds the same columns for any new rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .. import columns
from ..alerts import warn
from ..arrays import Array
from ..limits import MAX_COLUMNS, MAX_DESIGN
from . import scope
from .terms import Terms, engine_module, explained, usage


@dataclass
class Design:
    """The right-hand side of a formula, fitted."""

    terms: Terms
    spec: Any
    names: list[str]
    #: The columns of each term.
    spans: dict[str, list[int]]
    #: The levels seen, by the code of each categorical factor.
    levels: dict[str, list[Any]]
    #: For each term that is a lone factor, its levels and their rows of the design.
    codings: dict[str, tuple[list[Any], Array]]
    #: Factors that depend on all the rows without remembering them.
    unstable: list[str]

    @classmethod
    def learn(
        cls, terms: Terms, frame: pd.DataFrame, drop: Sequence[str] = ()
    ) -> tuple[Design, Array, Array]:
        """Fit to tidy, complete rows. Return the design, its matrix, and the rows that it has."""
        frame = _for_engine(terms, frame, None)
        values = terms.categorical(frame)
        levels = {code: series.dropna().unique().tolist() for code, series in values.items()}
        _check_size(terms, levels, len(frame))
        module = engine_module(terms.engine)
        with explained(terms.text):
            spec, table = module.build(terms.text, frame, terms.names)
        everything = list(table.columns)
        if unknown := [name for name in drop if name not in everything]:
            raise ValueError(f"drop_cols names {unknown}, but the columns are {everything}.")
        names = [name for name in everything if name not in drop]
        matrix, rows = _values(table, names), table.index.to_numpy()
        spans, codings = {}, {}
        for name, part, code, order in module.terms(spec):
            kept = [names.index(column) for column in everything[part] if column in names]
            if kept:
                spans[name] = kept
            if kept and code in values:
                firsts = values[code].iloc[rows].reset_index(drop=True).drop_duplicates()
                row_of = dict(zip(firsts, firsts.index, strict=True))
                seen = [level for level in order if level in row_of]
                codings[name] = (seen, matrix[np.ix_([row_of[level] for level in seen], kept)])
        return cls(terms, spec, names, spans, levels, codings, terms.unstable(frame)), matrix, rows

    def apply(self, data: pd.DataFrame) -> Array:
        """Return the matrix for new rows, in order, with NaN in rows that miss a value."""
        terms = self.terms
        if len(data) * len(self.names) > MAX_DESIGN:
            raise ValueError(f"The design would pass {MAX_DESIGN:,} numbers. Predict in parts.")
        if self.unstable:
            warn(
                f"{', '.join(self.unstable)} depends on all the rows, so for other rows than the "
                "fitted ones the predictions are wrong. Use center() or standardize(), which "
                "remember the data, or compute the column beforehand.",
                ValueWarning,
            )
        frame = tidy_frame(data, terms.columns)
        rows = np.flatnonzero(complete(frame, terms.needed()))
        out = np.full((len(data), len(self.names)), np.nan)
        if not rows.size:
            return out
        frame = frame.iloc[rows].reset_index(drop=True) if rows.size < len(data) else frame
        for name in terms.columns:
            alone = [code for code in terms.codes if usage(code).column == name]
            if alone and alone[0] not in self.levels and frame[name].dtype.kind not in "iuf":
                frame[name] = columns.numbers(frame[name], name, data.index[rows])
        for code, values in terms.categorical(frame).items():
            known = self.levels.get(code)
            unseen = values.notna() & ~values.isin(known or [])
            if known is not None and unseen.any():
                problem = f"the model was not fitted to that level. It knows {known[:12]}."
                columns.refuse(code, values.astype(object), unseen, data.index[rows], problem)
        with explained(terms.text):
            ready = _for_engine(terms, frame, self)
            table = engine_module(terms.engine).apply(self.spec, ready, terms.names)
            matrix = _values(table, self.names)
        if len(matrix) == len(out):
            return matrix
        out[rows[table.index.to_numpy()]] = matrix
        return out

    def state(self) -> dict[str, Any]:
        """Return the design as plain values, with no row of data."""
        names = {name: scope.pack(name, value) for name, value in self.terms.names.items()}
        return {
            **vars(self),
            "terms": {**vars(self.terms), "names": names},
            "spec": engine_module(self.terms.engine).dump(self.spec),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Design:
        """Undo :meth:`state`."""
        names = {name: scope.unpack(name, item) for name, item in state["terms"]["names"].items()}
        terms = Terms(**{**state["terms"], "names": names})
        spec = engine_module(terms.engine).load(state["spec"], names)
        return cls(**{**state, "terms": terms, "spec": spec})

    def without_names(self, rowwise: Sequence[str]) -> Design:
        """Forget the caller's objects that held rows; new data must then have such columns."""
        lost = [name for name in rowwise if name in self.terms.names]
        if not lost:
            return self
        names = {name: value for name, value in self.terms.names.items() if name not in lost}
        terms = replace(self.terms, names=names, columns=[*self.terms.columns, *lost])
        module = engine_module(terms.engine)
        return replace(self, terms=terms, spec=module.load(module.dump(self.spec), names))

    def __reduce__(self) -> tuple[Any, ...]:
        return Design.from_state, (self.state(),)


def tidy_frame(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Return these columns, tidied, with rows numbered from 0."""
    index = pd.RangeIndex(len(data))
    tidied = {name: columns.tidy(columns.get_column(data, name)).set_axis(index) for name in names}
    return pd.DataFrame(tidied, index=index)


def complete(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    """Return whether each row has a value in all of these columns."""
    present = np.ones(len(frame), dtype=bool)
    for name in names:
        present &= frame[name].notna().to_numpy()
    return present


def warn_of_numbers(terms: Terms, frame: pd.DataFrame) -> None:
    """Warn of text columns that look like numbers, unless ``C()`` says that they are factors."""
    for name in terms.columns:
        uses = [usage(code) for code in terms.codes if name in usage(code).names]
        if columns.is_text(frame[name]) and any("C" not in use.calls for use in uses):
            columns.warn_if_numbers(frame[name], name)


def _values(table: pd.DataFrame, names: list[str]) -> Array:
    return np.asarray(table if list(table.columns) == names else table[names], dtype=float)


def _for_engine(terms: Terms, frame: pd.DataFrame, learned: Design | None) -> pd.DataFrame:
    """Give the engine the columns that it uses, with exactly the levels that count."""
    ready = {}
    for name in terms.columns:
        column = frame[name]
        if column.dtype.kind in "mM" and any(usage(c).column == name for c in terms.codes):
            columns.numbers(column, name, None)  # raises, with the remedy
        coded = isinstance(column.dtype, pd.CategoricalDtype)
        kind = pd.api.types.infer_dtype(column, skipna=False) if column.dtype == object else None
        if kind == "boolean":
            column = column.astype(bool)
        elif learned is None and coded:
            column = column.cat.remove_unused_categories()
        elif coded or (kind == "string" and terms.used_as_is(name)):
            # patsy reads categorical codes at once, but other columns value by value.
            orders = (
                []
                if learned is None
                else [order for term, (order, _) in learned.codings.items() if term == name]
            )
            if learned is None:
                column = column.astype("category")
            elif orders and terms.used_as_is(name):
                column = column.astype("category").cat.set_categories(orders[0])
            elif coded:
                column = columns.tidy(column.astype(object))
        ready[name] = column
    return pd.DataFrame(ready, index=frame.index)


def _check_size(terms: Terms, levels: dict[str, list[Any]], rows: int) -> None:
    widths = [math.prod(len(levels.get(code, [0])) for code in term) for term in terms.factors]
    total = sum(widths)
    if levels:
        code = max(levels, key=lambda name: len(levels[name]))
        count = len(levels[code])
        if total > MAX_COLUMNS or total * rows > MAX_DESIGN or count >= rows > 2:
            raise ValueError(
                f"The factor {code!r} has {count:,} levels, so the design would have about "
                f"{total:,} columns for {rows:,} rows. The limits are {MAX_COLUMNS:,} columns, "
                f"{MAX_DESIGN:,} numbers, and more rows than parameters. If it is an ID, drop it "
                "or use it in cov_type='cluster'; if it holds numbers, convert it."
            )
