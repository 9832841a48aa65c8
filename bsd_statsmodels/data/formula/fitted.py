"""A design learned from data: it builds the same columns for any new rows."""

from __future__ import annotations

import ast
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Flags, Floats, Integers
from ..._utils.limits import MAX_COLUMNS, MAX_DESIGN
from ..._utils.pickles import TRUST, Unopened
from ...histories.rests import LOG_OF_NO_LOAD
from .. import columns
from ..alignment import RowMap
from . import column_types
from .cells import EmptyCells
from .engine import Spec, State, engine_named
from .evaluation import Factor, evaluate, same_values
from .learning import Learner
from .outside import with_constants
from .syntax import explained, levels_of, parse, usage
from .terms import Terms


@dataclass
class FittedFormula:
    """The right-hand side of a formula, fitted."""

    terms: Terms
    #: The engine's own description, which also holds what ``center`` and its kin learned.
    spec: Spec
    names: list[str]
    #: The columns of each term.
    spans: dict[str, list[int]]
    #: The levels seen, by the code of each categorical factor.
    levels: dict[str, list[Hashable]]
    #: For each term that is a lone factor, its levels and their rows of the design.
    codings: dict[str, tuple[list[Hashable], Floats]]
    #: Factors that depend on all the rows without remembering them.
    unstable: list[str]
    #: The fitted columns without their rows.
    types: pd.DataFrame
    #: What it lacks for want of some combinations of levels, if anything.
    empty: EmptyCells | None = None
    #: With ``unstable`` factors, the fingerprint of the one frame in which they are right.
    seen: int | None = None

    @classmethod
    def learn(
        cls,
        terms: Terms,
        factors: Mapping[str, Factor],
        states: Mapping[str, list[State]],
        drop: Sequence[str],
        types: pd.DataFrame,
        rows: int,
        units: float,
    ) -> FittedFormula:
        """Find the columns of a design from its factors' values in the fitted rows."""
        distinct = {
            code: np.flatnonzero(~factor.values.duplicated())
            for code, factor in factors.items()
            if factor.categorical
        }
        levels = {code: list(factors[code].values.iloc[at]) for code, at in distinct.items()}
        _check_size(terms, factors, levels, rows, units)
        # The engine needs only a few rows, as long as they show every level.
        count = max(map(len, distinct.values()), default=1)
        examples = {
            code: _without_unused_levels(factor.take(np.resize(distinct.get(code, 0), count)))
            for code, factor in factors.items()
        }
        engine = engine_named(terms.engine)
        with explained(terms.text):
            spec = engine.describe(terms, examples, states, count)
        everything = list(spec.column_names)
        if unknown := [name for name in drop if name not in everything]:
            raise ValueError(f"drop_cols names {unknown}, but the columns are {everything}.")
        names = [name for name in everything if name not in drop]
        design = cls(terms, spec, names, {}, levels, {}, [], types)
        matrix = design.matrix(examples, count)
        for name, part, lone_code, order in engine.terms(spec):
            kept = [names.index(column) for column in everything[part] if column in names]
            if kept:
                design.spans[name] = kept
            if kept and lone_code in levels:
                row_of = {level: row for row, level in enumerate(levels[lone_code])}
                seen = [level for level in order if level in row_of]
                design.codings[name] = (seen, matrix[np.ix_([row_of[v] for v in seen], kept)])
        return design

    @property
    def factors_of_terms(self) -> dict[str, set[str]]:
        """The codes of each term's factors, by the term's name. The intercept has none."""
        named, known = engine_named(self.terms.engine).codes_of_terms(self.spec), self.terms.codes
        return {name: set(named.get(name, ())).intersection(known) for name in self.spans}

    def columns_with(self, variables: Collection[str]) -> Flags:
        """Return which of the design's columns depend on any of these variables."""
        found = np.zeros(len(self.names), dtype=bool)
        for term, codes in self.factors_of_terms.items():
            used = (name for code in codes for name in self.terms.columns_of(code))
            found[self.spans[term]] = any(name in variables for name in used)
        return found

    def matrix(self, factors: Mapping[str, Factor], rows: int) -> Floats:
        """Return the design for the factors' values in complete rows."""
        with explained(self.terms.text):
            table, names = engine_named(self.terms.engine).build(self.spec, factors, rows)
        return table if names == self.names else table[:, list(map(names.index, self.names))]

    def apply(
        self, data: pd.DataFrame, weights: Floats | None = None, of_spells: bool = False
    ) -> Floats:
        """Return the matrix for new rows, in order, with NaN in rows that miss a value.

        A row whose weight is 0 also gets NaN where any other would be refused.
        """
        if len(data) * len(self.names) > MAX_DESIGN:
            raise ValueError(f"The design would pass {MAX_DESIGN:,} numbers. Predict in parts.")
        factors, complete = self.evaluate(self.read(data), weights)
        factors, rows = with_rests(factors) if of_spells else factors, np.flatnonzero(complete)
        if rows.size == len(data) > 0:
            return self.matrix(cut(factors, rows), rows.size)
        out = np.full((len(data), len(self.names)), np.nan)
        if rows.size:
            out[rows] = self.matrix(cut(factors, rows), rows.size)
        return out

    def needs_empty_cell(self, data: pd.DataFrame) -> Flags:
        """Return the new rows that lie in an empty cell, and warn if there are any."""
        if self.empty is None:
            return np.zeros(len(data), dtype=bool)
        complete = replace(self, names=[*self.names, *self.empty.columns], unstable=[])
        whole = complete.apply(data, of_spells=True)
        if (needs := self.empty.needed_by(*np.hsplit(whole, [len(self.names)]))).any():
            warn(self.empty.warning, ValueWarning)
        return needs

    def read(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns that the terms use, in their fitted types."""
        levels = () if self.terms.trusted else chain(*self.levels.values())
        if any(isinstance(level, Unopened) for level in levels):
            raise ValueError(f"Some saved levels are objects, which could run code. {TRUST}")
        frame = column_types.read_like(data, self.terms.columns, self.types)
        if self.unstable and len(frame) and fingerprint(frame) != self.seen:
            raise ValueError(
                f"{', '.join(self.unstable)} depends on all the rows, so it has no value for other "
                "rows than the fitted ones. Compute it as a column, here and in the fit."
            )
        self._require_known_order(frame)
        return frame

    def evaluate(
        self, frame: pd.DataFrame, weights: Floats | None = None
    ) -> tuple[dict[str, Factor], Flags]:
        """Return each factor's values for new rows, and the rows in which all have one."""
        terms = self.terms
        factors: dict[str, Factor] = {}
        complete = np.ones(len(frame), dtype=bool)
        for code in sorted(terms.codes, key=terms.learns) if len(frame) else ():
            learner = self._learner(code, frame.index, complete, weights)
            factors[code] = evaluate(terms, code, frame, learner)
            complete = complete & ~factors[code].missing
            self._refuse_placed_levels(code, frame, factors[code], learner)
        for code, factor in factors.items():
            if code in self.levels:
                unseen = complete & ~factor.values.isin(self.levels[code]).to_numpy()
                counted = unseen if weights is None else unseen & (weights > 0)
                if counted.any():
                    _refuse_level(code, factor.values, counted, frame.index, self.levels[code])
                complete &= ~unseen
            elif factor.categorical:  # a column of numbers, whose type an old file lacks
                values = pd.Series(columns.numbers(factor.values, code, frame.index))
                factors[code] = replace(factor, values=values, categorical=False)
        return factors, complete

    def factor(self, code: str, frame: pd.DataFrame) -> Factor:
        """Return one factor's values for new rows that are in the fitted types."""
        learner = self._learner(code, frame.index, np.ones(len(frame), dtype=bool), None)
        return evaluate(self.terms, code, frame, learner)

    def _learner(self, code: str, labels: pd.Index, rows: Flags, weights: Floats | None) -> Learner:
        engine = engine_named(self.terms.engine)
        states = engine.states(self.spec, code, self.terms) if self.terms.learns(code) else []
        if self.terms.learns(code) and not states:
            raise ValueError(f"{code} learns from the data. Define its function before you load.")
        return Learner(engine, code, labels, rows, weights, dict(enumerate(states)))

    def _refuse_placed_levels(
        self, code: str, frame: pd.DataFrame, factor: Factor, learner: Learner
    ) -> None:
        """Refuse a new level if its place among the levels matters, as in ``s >= "mid"``."""
        if usage(code).column is not None:
            return
        used = frame[self.terms.columns_of(code)]
        for name, new in column_types.new_levels(used, self.types).items():
            known = self.types[name].cat.categories.tolist()
            moved = frame.assign(**{name: frame[name].cat.reorder_categories(new + known)})
            if not same_values(factor, evaluate(self.terms, code, moved, learner)):
                _refuse_level(
                    name, frame[name], frame[name].isin(new).to_numpy(), frame.index, known
                )

    def _require_known_order(self, frame: pd.DataFrame) -> None:
        """Files of format 1 that were saved without their rows lack the order of levels."""
        for code in self.terms.codes:
            unknown = [name for name in self.terms.columns_of(code) if name not in self.types]
            texts = [n for n in unknown if pd.api.types.infer_dtype(frame[n]) == "string"]
            if texts and any(
                isinstance(node, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
                for node in ast.walk(parse(code))
            ):
                raise ValueError(
                    f"These results do not hold the order of the levels of {texts[0]!r}, which "
                    f"{code} needs. Pass the column as an ordered Categorical."
                )

    def for_file(self, frame: pd.DataFrame | None) -> FittedFormula:
        """Return the formula without the levels and the values that it does not need."""
        terms, types = self.terms, self.types.copy()
        with suppress(ValueError):  # what cannot be read here stays as it is
            terms = with_constants(terms, RowMap(0))
        for name in types.select_dtypes("category"):
            uses = [code for code in terms.codes if name in usage(code).names]
            fitted = [self.levels[c] for c in uses if levels_of(c) == name and c in self.levels]
            others = [code for code in uses if levels_of(code) != name]
            # An order and the codes rest on all the levels, and the caller's functions may too.
            own = terms.names.keys() - {"np"}
            needs_all = any(
                types[name].cat.ordered or ".cat" in code or usage(code).calls & own
                for code in others
            )
            if not needs_all and (fitted or (frame is not None and name in frame)):
                seen = fitted[0] if fitted else cast(pd.DataFrame, frame)[name]
                levels = types[name].cat.categories
                types[name] = types[name].cat.set_categories(levels[levels.isin(seen)])
        return replace(self, terms=terms.for_file(), types=types)

    def __getstate__(self) -> dict[str, object]:
        # For Dask's workers, since an engine's own objects cannot be pickled.
        return {**vars(self), "spec": engine_named(self.terms.engine).dump(self.spec)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        terms = state["terms"]
        vars(self).update(state, spec=engine_named(terms.engine).load(state["spec"], terms.names))


def fingerprint(frame: pd.DataFrame) -> int:
    """Return a hash of a frame's values, in their order."""
    rows = pd.util.hash_pandas_object(frame.reset_index(drop=True).astype(str))
    return int(rows.to_numpy().sum(dtype=np.uint64))


def with_rests(factors: Mapping[str, Factor]) -> dict[str, Factor]:
    """Return the factors of spells, with a finite stand-in for the log of a load of 0."""
    return {
        code: own
        if own.categorical
        else replace(own, values=own.values.replace(-np.inf, LOG_OF_NO_LOAD))
        for code, own in factors.items()
    }


def cut(factors: Mapping[str, Factor], rows: Integers) -> dict[str, Factor]:
    """Return these rows of each factor."""
    # A slice spares a copy of every column.
    is_run = rows.size > 1 and rows[-1] - rows[0] == rows.size - 1 and np.all(np.diff(rows) == 1)
    chosen = slice(rows[0], rows[-1] + 1) if is_run else rows
    return {code: factor.take(chosen) for code, factor in factors.items()}


def _without_unused_levels(factor: Factor) -> Factor:
    if isinstance(factor.values, pd.Series) and factor.values.dtype == "category":
        return replace(factor, values=factor.values.cat.remove_unused_categories())
    return factor


def _refuse_level(
    name: str,
    values: pd.Series | pd.DataFrame,
    rows: Flags,
    labels: pd.Index,
    known: list[Hashable],
) -> None:
    problem = f"the model was not fitted to that level. It knows {known[:12]}."
    columns.refuse(name, values.astype(object), rows, labels, problem)


def _check_size(
    terms: Terms,
    factors: Mapping[str, Factor],
    levels: dict[str, list[Hashable]],
    rows: int,
    units: float,
) -> None:
    def count_columns(widths: Mapping[str, int]) -> int:
        return sum(math.prod(widths.get(code, 1) for code in term) for term in terms.factors)

    of_numbers = {code: f.values.shape[1] for code, f in factors.items() if f.values.ndim == 2}
    if (total := count_columns(of_numbers)) > MAX_COLUMNS:
        raise ValueError(
            f"The design would have {total:,} columns; the limit is {MAX_COLUMNS:,}. Use fewer "
            "terms, or fewer degrees of freedom in interactions."
        )
    total = count_columns(of_numbers | {code: len(found) for code, found in levels.items()})
    if levels:
        code = max(levels, key=lambda name: len(levels[name]))
        count = len(levels[code])
        if total > MAX_COLUMNS or total * rows > MAX_DESIGN or count >= units > 2:
            raise ValueError(
                f"The factor {code!r} has {count:,} levels, so the design would have about "
                f"{total:,} columns for {rows:,} rows. The limits are {MAX_COLUMNS:,} columns, "
                f"{MAX_DESIGN:,} numbers, and more rows than parameters. If it names units or "
                "groups, pass it as groups= instead, or use it in cov_type='cluster'. If it holds "
                "numbers, convert it."
            )
