"""Marginal effects by variable of the data, through every term of every formula."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Flags, Floats
from ...data import inputs
from ...data.formula.fitted import FittedFormula, cut
from ...data.formula.syntax import levels_of
from ...data.sample import Sample
from ...likelihood.designs import Dense
from ...likelihood.observations import Observations
from ...likelihood.predictor import Predictor
from .changes import Request, Slope, Step

# A difference over this fraction of a variable's size balances truncation against rounding.
_RELATIVE_STEP = 1e-5
# No smooth column moves by this fraction of its range over so short a step.
_JUMP = 1e-2


def plan(sample: Sample, request: Request) -> tuple[Observations, Iterator[Slope | Step]]:
    """Return the rows at which effects are taken, and the changes of each variable."""
    variables = Variables(sample, request)
    variables.require_movable(variables.fitted.columns)
    changes = (change for name in variables.fitted for change in variables.changes(str(name)))
    if (unknown := variables.unknown(variables.points)).any():  # atexog has moved them there
        changes = (replace(change, unknown=change.unknown | unknown) for change in changes)
    return variables.rows(variables.points), changes


class Variables:
    """The variables of a sample's formulas, and the rows that any values of them give."""

    def __init__(self, sample: Sample, request: Request) -> None:
        self.sample, self.request, self.weights = sample, request, sample.rows.counts
        self.designs = list(sample.formulas.values())
        #: The factors that depend on all the rows, with the variables of each.
        self.unstable = {
            code: design.terms.columns_of(code)
            for design in self.designs
            for code in design.unstable
        }
        # Those keep their values for as long as their variables do, in all the same rows.
        self.formulas = {role: replace(own, unstable=[]) for role, own in sample.formulas.items()}
        self.designs = list(self.formulas.values())
        frame = pd.DataFrame(index=sample.labels) if sample.frame is None else sample.frame
        self.fitted = pd.concat([frame[[]], *(each.read(frame) for each in self.designs)], axis=1)
        self.fitted = self.fitted.loc[:, ~self.fitted.columns.duplicated()]
        #: For each design that was given ready, the variable behind each of its columns.
        self.sources = {
            predictor.role: self._adopt_columns(predictor)
            for predictor in sample.layout.designed
            if predictor.role not in sample.formulas
        }
        offset = sample.rows.offset if request.offset is None else request.offset
        self.offset = np.zeros(len(self.weights)) if offset is None else offset
        self.entry = request.entry
        self.points = self._evaluation_points()

    def _adopt_columns(self, predictor: Predictor) -> list[str]:
        """Find the variable behind each column of a ready design, or make it one."""
        matrix, sources = self.sample.rows.design(predictor.role).toarray(), []
        labels = self.sample.layout.labels[predictor.part] or predictor.columns
        for column, title, label in zip(matrix.T, predictor.columns, labels, strict=True):
            same = [n for n in self.fitted if np.array_equal(self.fitted[n].to_numpy(), column)]
            sources.append(str(same[0]) if same else label if title in self.fitted else title)
            self.fitted[sources[-1]] = column
        return sources

    def require_movable(self, names: Collection[Hashable]) -> None:
        """Refuse to move variables where a factor such as ``x - x.mean()`` would not follow."""
        if not self.unstable:
            return
        now, fitted = self.rows(self.fitted), self.sample.rows
        same = all(
            np.allclose(now.design(role).toarray(), fitted.design(role).toarray(), 1e-9, 1e-12)
            for role in self.formulas
        )
        for code, used in self.unstable.items():
            if not same or set(used) & set(names):
                raise ValueError(
                    f"{code} depends on all the rows, so one row's variables cannot be moved "
                    "alone. Use center() or standardize(), or compute the column beforehand."
                )

    def named(self, column: str | int) -> str:
        """Return the variable that a name, or without a formula a position, stands for."""
        known = [str(name) for name in self.fitted if self.fitted[name].nunique() > 1]
        if not self.designs and column in range(len(self.sources["scale"])):
            column = self.sources["scale"][int(column)]
        if column not in known:
            raise ValueError(f"{column!r} is not a covariate of the model. Use one of {known}.")
        return str(column)

    def is_factor(self, name: Hashable) -> bool:
        """Return whether the model knows a variable only at its levels."""
        as_levels = any(
            levels_of(code) == name for design in self.designs for code in design.levels
        )
        return as_levels or self.fitted[name].dtype.kind not in "iuf"

    def _evaluation_points(self) -> pd.DataFrame:
        """Hold numbers at their centre, if asked; factors stay as they are and are averaged."""
        request, points = self.request, self.fitted.copy()
        self.offset = self.offset - self._moving_offset(self.fitted)
        if request.at_one_point:
            for name in (n for n in points if not self.is_factor(n) and points[n].nunique() > 1):
                values = points[name].to_numpy(dtype=float)
                points[name] = 0.0 if request.at == "zero" else request.centre(values, self.weights)
            self.offset = np.full(len(points), request.centre(self.offset, self.weights))
            if self.entry is not None:
                age = np.full(len(points), request.centre(self.entry, self.weights))
                self.entry = self.sample.layout.recording.round(age)
        held = {} if request.atexog is None else request.atexog
        if not isinstance(held, dict) or not held.keys() <= set(points):
            raise ValueError(f"The values to hold must be a dict of some of {list(points)}.")
        return points.assign(**held)

    def _moving_offset(self, points: pd.DataFrame) -> Floats:
        """Return the offset and log exposure, where they are variables of a formula too."""
        total = np.zeros(len(points))
        for keyword in ("offset", "exposure")[: 1 + (self.request.offset is None)]:
            if isinstance(name := self.sample.sources.get(keyword), str) and name in points:
                total += inputs.read_keyword(
                    keyword, points[name], name, points.index, self.sample.layout.recording
                )
        return total

    def rows(self, points: pd.DataFrame) -> Observations:
        """Return the rows that these values of the variables give."""
        matrices = {role: formula.apply(points) for role, formula in self.formulas.items()}
        for role, names in self.sources.items():
            matrices[role] = points[names].to_numpy(dtype=float)
        if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
            raise ValueError(
                f"A term has no value at={self.request.at!r}, after a step from it, or at one of "
                "the values that were given. A log needs a value above 0."
            )
        return Observations(
            lower=np.zeros(len(points)),
            designs={role: Dense(matrix) for role, matrix in matrices.items()},
            entry=self.entry,
            weights=self.weights,
            recording=self.sample.layout.recording,
            offset=self.offset + self._moving_offset(points),
        )

    def unknown(self, points: pd.DataFrame) -> Flags:
        """Return the counted rows that these values would put in an empty cell."""
        live, found = self.weights > 0, np.zeros(len(points), dtype=bool)
        if any(design.empty for design in self.designs):
            found[live] = self.sample.needs_empty_cell(points[live])
        return found

    def changes(self, name: str) -> Iterator[Slope | Step]:
        """Yield one change for a number, and one for each level of a factor but the reference."""
        fitted, now = self.fitted[name], self.points[name]

        def rows_at(value: Any) -> Observations:
            return self.rows(self.points.assign(**{name: value}))

        def unknown_at(value: Any) -> Flags:
            return self.unknown(self.points.assign(**{name: value}))

        if fitted.dtype.kind in "mM":
            raise ValueError(f"{name!r} is a time, which has no unit. Make its term a column.")
        if fitted.nunique() < 2:
            return
        if self.is_factor(name):
            reference, *others = levels = self.levels(name, reference_first=True)
            low = rows_at(reference)
            highs = (
                self._shifted(low, name, levels) if self._acts_alone(name) else map(rows_at, others)
            )
            no_reference = unknown_at(reference)
            for level, high in zip(others, highs, strict=True):
                yield Step(
                    f"{name}[T.{level}]", high, low, unknown=no_reference | unknown_at(level)
                )
        elif self.request.is_dummy(fitted.to_numpy()):
            yield Step(name, rows_at(1), rows_at(0))
        elif self.request.is_count(fitted.to_numpy()):
            yield Step(name, rows_at(now + 1), rows_at(now - 1), 2.0)
        else:
            yield self._slope(name)

    def _acts_alone(self, name: str) -> bool:
        """Return whether a variable is only in formulas, and there in no term with another."""
        elsewhere = [*self.sample.sources.values(), *chain(*self.sources.values())]
        each_terms = (
            {column for code in term for column in design.terms.columns_of(code)}
            for design in self.designs
            for term in design.terms.factors
        )
        return not any(isinstance(source, str) and source == name for source in elsewhere) and all(
            columns == {name} for columns in each_terms if name in columns
        )

    def _shifted(self, low: Observations, name: str, levels: list[Any]) -> Iterator[Observations]:
        """Yield the rows at each level after the first, which moves all rows' columns alike."""
        examples = (
            self.points.iloc[[0] * len(levels)].reset_index(drop=True).assign(**{name: levels})
        )
        lines = {role: formula.apply(examples) for role, formula in self.formulas.items()}
        for place in range(1, len(levels)):
            moved = {
                role: Dense(low.design(role).toarray() + (own[place] - own[0]))
                for role, own in lines.items()
            }
            yield replace(low, designs={**low.designs, **moved})

    def levels(self, name: str, reference_first: bool = False) -> list[object]:
        """Return a variable's values in their order, which is the formula's for a factor."""
        levels = (
            self.fitted[name][self.weights > 0].dropna().drop_duplicates().sort_values().tolist()
        )
        for design in self.designs:
            for code in (
                term for term in design.codings if term in design.levels and levels_of(term) == name
            ):
                order, coding = design.codings[code]
                baseline = [
                    level for level, row in zip(order, coding, strict=True) if not row.any()
                ]
                return list(dict.fromkeys(baseline[: int(reference_first)] + order))
        return list(levels)

    def _slope(self, name: str) -> Slope:
        values = self.points[name].to_numpy(dtype=float)
        step, lean = _steps(values, self.fitted[name].to_numpy(dtype=float))
        moved = [self.points.assign(**{name: values + (lean + k) * step}) for k in (-1, 0, 1)]
        rates = {
            role: _design_rate(formula, self.points, moved, name, step, lean)
            for role, formula in self.formulas.items()
        }
        for role, names in self.sources.items():
            rates[role] = np.tile(np.array(names) == name, (len(values), 1)) * 1.0
        low, middle, high = map(self._moving_offset, moved)
        offset = ((high - low) / 2 - lean * (high - 2 * middle + low)) / step
        size = np.nan_to_num(values) if self.request.method.endswith("ex") else np.ones(len(values))
        return Slope(
            name,
            {role: rate * size[:, None] for role, rate in rates.items()},
            np.nan_to_num(offset) * size,
        )


def _steps(values: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """Return a step for each value, and +1 or -1 where it must be taken to one side only."""
    fitted = fitted[~np.isnan(fitted)]
    sizes = np.abs(fitted[fitted != 0])
    # A variable of one sign may be logged, and then changes on the scale of its own size.
    smallest = sizes.min() if fitted.min() * fitted.max() >= 0 else np.median(sizes)
    step = _RELATIVE_STEP * np.fmin(np.fmax(np.abs(values), smallest), fitted.std())
    # A spline ends where the data do.
    return step, 1.0 * (values - step < fitted.min()) - (values + step > fitted.max())


def _design_rate(
    design: FittedFormula,
    points: pd.DataFrame,
    moved: list[pd.DataFrame],
    name: str,
    step: Floats,
    lean: Floats,
) -> Floats:
    """Return the derivative of a design in one variable, from three nearby values of it."""
    rows, factors = np.arange(len(points)), design.evaluate(design.read(points))[0]
    codes = [code for code in factors if name in design.terms.columns_of(code)]
    smooth = [code for code in codes if not factors[code].categorical]
    nearby = [{code: design.factor(code, frame) for code in smooth} for frame in moved]
    low, middle, high = (design.matrix(cut(factors | near, rows), len(rows)) for near in nearby)
    left, right = middle - low, high - middle
    rate = (left + right) / 2 - lean[:, None] * (right - left)
    jumps = np.abs(right - left) > _JUMP * np.maximum(np.ptp(middle, axis=0), np.abs(middle))
    jumps &= np.minimum(np.abs(left), np.abs(right)) < _JUMP * np.abs(right - left)
    level = [c for c in smooth if np.array_equal(nearby[0][c].values, nearby[2][c].values)]
    if jumps.any() or smooth != codes or (level and points[name].nunique() > 1):
        warn(
            f"A term jumps with {name}, so it has no slope, and that line is NaN. Use "
            f"get_marginal_means({name!r}, values).pairwise().",
            ValueWarning,
        )
        return np.full_like(rate, np.nan)
    return np.asarray(rate / step[:, None])
