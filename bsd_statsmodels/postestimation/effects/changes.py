"""The changes of covariates whose effect on a prediction is a marginal effect."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import warn
from ..._utils.arrays import Flags, Floats, weighted_median
from ...data.formula.syntax import usage
from ...data.sample import Sample
from ...likelihood.designs import Dense
from ...likelihood.observations import Observations


@dataclass(frozen=True)
class Request:
    """The arguments of ``get_margeff``."""

    at: str = "overall"
    method: str = "dydx"
    atexog: object = None
    dummy: bool = False
    count: bool = False
    #: The age that each fitted row has reached, if it is not new.
    entry: Floats | None = None
    #: Each fitted row's offset plus log exposure, in place of its own.
    offset: Floats | None = None

    @property
    def at_one_point(self) -> bool:
        """Whether effects are taken at central values, and not row by row."""
        return self.at in ("mean", "median", "zero")

    def centre(self, values: Floats, weights: Floats) -> float:
        """Return the value at which a column that is not a covariate is held."""
        known = ~np.isnan(values)
        if self.at == "median":
            return float(weighted_median(values[known], weights[known]))
        return float(np.average(values[known], weights=weights[known]))

    def is_dummy(self, values: Floats) -> bool:
        """Return whether a covariate steps from 0 to 1."""
        return self.dummy and bool(np.isin(values, (0, 1)).all())

    def is_count(self, values: Floats) -> bool:
        """Return whether a covariate steps from one less to one more."""
        whole = np.all((values % 1 == 0) & (values >= 0))
        return self.count and bool(whole and not np.isin(values, (0, 1)).all())


@dataclass(frozen=True)
class Slope:
    """How fast each design, by its role, and the offset follow a covariate."""

    name: str
    designs: dict[str, Floats]
    offset: Floats | float = 0.0
    #: The rows in which it needs an empty cell.
    unknown: Flags | bool = False


@dataclass(frozen=True)
class Step:
    """The rows after and before a covariate steps by ``size``."""

    name: str
    high: Observations
    low: Observations
    size: float = 1.0
    unknown: Flags | bool = False


# Marginal effects by design column. A column that is in several designs moves in all.


def tied_columns(sample: Sample) -> set[str]:
    """Return, with a warning, the columns whose variable is in other columns too."""
    terms: dict[str, set[frozenset[str]]] = {}
    spread = set()
    for design in sample.formulas.values():
        for term in design.terms.factors:
            for name in {name for code in term for name in design.terms.columns_of(code)}:
                terms.setdefault(name, set()).add(frozenset(term))
        for code in design.terms.codes:
            # The columns of a spline are called code[0], code[1] and so on.
            wide = usage(code).column is None and any(f"{code}[" in name for name in design.names)
            if wide and code not in design.levels:
                spread.update(design.terms.columns_of(code))
        if design.empty is not None:  # a nested factor's columns stand in for the coarser one's
            spread.update(name for code in design.levels for name in design.terms.columns_of(code))
    if tied := sorted(spread | {name for name, used in terms.items() if len(used) > 1}):
        warn(
            f"{', '.join(tied)} enters through several terms or a spline, whose columns cannot "
            'move alone, so their lines are NaN. Pass by="variable"; or for statsmodels\' numbers, '
            'by="column".',
            ValueWarning,
        )
    each = sample.formulas.values()
    return {name for own in each for name in compress(own.names, own.columns_with(tied))}


def changes_by_column(
    sample: Sample, request: Request
) -> tuple[Observations, Iterator[Slope | Step]]:
    """Return the rows at which effects are taken, and the change of each column that varies."""
    data, names, places = _distinct_columns(sample)
    table, weights, offset, ages = _evaluation_points(sample, data, names, request)
    entry = None if request.entry is None else ages

    def rows_at(values: Floats) -> Observations:
        designs = {role: Dense(values[:, place]) for role, place in places.items()}
        return Observations(
            np.zeros(len(values)),
            designs,
            None,
            entry,
            weights,
            offset,
            recording=sample.layout.recording,
        )

    def change(column: int) -> Slope | Step:
        unit = np.arange(len(names)) == column
        if request.is_dummy(data[:, column]):
            # A unit is in one level of a factor at a time, so the other levels' dummies go to 0.
            low = np.where(unit | np.isin(names, _levels_beside(sample, names[column])), 0, table)
            return Step(names[column], rows_at(low + unit), rows_at(low))
        if request.is_count(data[:, column]):
            return Step(names[column], rows_at(table + unit), rows_at(table - unit), 2.0)
        rates = unit * (table if request.method.endswith("ex") else np.ones_like(table))
        return Slope(names[column], {role: rates[:, place] for role, place in places.items()})

    return rows_at(table), map(change, np.flatnonzero(np.ptp(data, axis=0) > 0).tolist())


def _levels_beside(sample: Sample, column: str) -> list[str]:
    for design in sample.formulas.values():
        for term in design.codings:
            if column in (members := [design.names[i] for i in design.spans[term]]):
                return members
    return []


def _distinct_columns(sample: Sample) -> tuple[Floats, list[str], dict[str, list[int]]]:
    """Return the distinct columns of all designs, their names, and where each design's are."""
    data: list[Floats] = []
    names: list[str] = []
    places: dict[str, list[int]] = {}
    for predictor in sample.layout.designed:
        earlier, labels = list(data), sample.layout.labels[predictor.part] or predictor.columns
        places[predictor.role], matrix = [], sample.rows.design(predictor.role).toarray()
        for column, name, label in zip(matrix.T, predictor.columns, labels, strict=True):
            same = [j for j, other in enumerate(earlier) if np.array_equal(other, column)]
            if not same:
                data.append(column)
                names.append(label if name in names else name)
            places[predictor.role].append(same[0] if same else len(data) - 1)
    return np.transpose(data), names, places


def _evaluation_points(
    sample: Sample, data: Floats, names: list[str], request: Request
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the covariates at which effects are taken, with their weights, offsets and entries."""
    rows, atexog = sample.rows, request.atexog
    held = [np.zeros(len(rows)) if v is None else v for v in (rows.offset, request.entry)]
    table, weights = np.column_stack([data, *held]), rows.counts
    if isinstance(atexog, dict):
        for key, value in atexog.items():
            if key not in names and key not in range(len(names)):
                raise ValueError(f"atexog names {key!r}, but the columns are {names}.")
            table[:, names.index(key) if key in names else key] = value
    elif atexog is not None:
        given = np.atleast_2d(np.asarray(atexog, dtype=float))
        if given.shape[1] != len(names):
            raise ValueError(f"atexog needs a column for each of {names}.")
        means = np.average(held, axis=1, weights=weights)
        table = np.column_stack([given, np.tile(means, (len(given), 1))])
        weights = np.ones(len(given))
    if request.at_one_point:
        point = np.array([request.centre(column, weights) for column in table.T])
        if request.at == "zero":
            point[: len(names)][np.ptp(data, axis=0) > 0] = 0
        table, weights = point[None], np.ones(1)
    return table[:, :-2], weights, table[:, -2], rows.recording.round(table[:, -1])
