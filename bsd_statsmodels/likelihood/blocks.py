"""The likelihood of a row, and its sums over one block of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._utils.arrays import BLOCK, LOG_HALF, Floats, Integers, Numbers, spans
from ..distribution.model import UNSEEN, LogTimes, Model
from ..distribution.recording import COMPLETED_STEPS
from ..families.jets import SCALE, Jet
from ..optimize.objective import Derivatives
from .component import Search
from .designs import Design
from .layout import Layout
from .observations import Observations
from .predictor import Predictor

#: The replicate to ask for where the data are not a batch.
ONLY = np.zeros(1, np.intp)
# For first guesses, a row that starts at 0 is put at half its end, with this variance in log time.
_OPEN_VARIANCE = 0.1
# The weight there of a unit that is running at 0, which says nothing.
_NO_INFORMATION = 1e-9
# The weight there of a row that a component may account for, such as a zero.
_SET_APART = 0.05
# Up to this many products of two columns in a row, a block keeps them all.
_FEW_PRODUCTS = 4096
# From this many rows on, the logs of responses below this are looked up. With many zeros, whose
# logs are slow, that saves a fifth of a large fit.
_TABULATED_ROWS, _TABULATED = 2000, 2**16


# The likelihood of one row, which is an interval of T that was seen through a window.
#
# log L = log P(T is in the row's interval) - log P(T is in its window)

#: Gives a model from its linear predictors, and then the column of any input.
ModelOf = Callable[[Sequence[Floats]], Model]


def positions_of(rows: Observations) -> tuple[Floats, Numbers]:
    """Return where the rows' intervals start and their widths, with a line for each replicate."""
    start, recording = np.atleast_2d(rows.least), rows.recording
    if rows.upper is None:
        return start, recording.step
    most = np.atleast_2d(rows.most)
    return start, np.where(most > start, recording.width(start, most), recording.step)


def intervals_of(rows: Observations) -> LogTimes:
    """Return those intervals in log time."""
    start, width = positions_of(rows)
    many = start.size > _TABULATED_ROWS and rows.upper is None and rows.recording == COMPLETED_STEPS
    if not many or start.max() >= _TABULATED:
        return LogTimes.covering(start, width, rows.recording)
    index, (logs, widths) = start.astype(np.intp), _log_table()
    ends = np.empty((2, *start.shape))
    logs.take(index, out=ends[0], mode="clip")
    logs[1:].take(index, out=ends[1], mode="clip")
    return LogTimes(ends, widths.take(index, mode="clip"))


def windows_of(rows: Observations) -> LogTimes | None:
    """Return the windows through which the rows are seen, if any is narrower than all time."""
    if (window := rows.window) is None:
        return None
    opens, closes = window
    return LogTimes.covering(opens[None], (closes - opens)[None], rows.recording)


@cache
def _log_table() -> tuple[Floats, Floats]:
    values = np.arange(_TABULATED + 1.0)
    return np.log(values), np.log1p(1 / values)


def of_rows(linear: Sequence[Floats], rows: Integers | slice) -> list[Floats]:
    """Return the predictors of some rows. One that all rows share stays as it is."""
    return [values if values.shape[1] == 1 else values[:, rows] for values in linear]


def jet_in_window(
    model_of: ModelOf,
    linear: Sequence[Floats],
    times: LogTimes,
    window: LogTimes | None,
    derivatives: bool,
    rows: Integers | slice = slice(None),
) -> Jet:
    """Return each interval's log-probability, given that some ``rows`` lie in their windows."""
    jet = model_of(linear).jet(times, derivatives)
    if window is not None:
        seen = model_of(of_rows(linear, rows)).jet(window, derivatives)
        seen.value[seen.value < UNSEEN] = np.nan
        jet.terms[:, :, rows] -= seen.terms
    return jet


def weighted(jet: Jet, weights: Floats | None) -> Jet:
    """Return a jet times its rows' weights. A row of no weight adds 0, even if it is impossible."""
    if weights is None:
        return jet
    terms = jet.terms * weights
    return Jet(terms if weights.all() else np.where(weights > 0, terms, 0.0), jet.directions)


class TypicalTimes(NamedTuple):
    """A typical log time for each row, less its offset, with the variance about it."""

    centre: Floats
    variance: Floats
    weights: Floats


@dataclass
class Block:
    """Rows as the model reads them. Rows run along the last axis, replicates before it."""

    layout: Layout
    #: Each predictor's design, whitened.
    designs: list[Design]
    offset: Floats | None
    times: LogTimes
    #: The rows with delayed entry, and for each the interval from its entry on.
    delayed: Integers | slice
    window: LogTimes | None
    weights: Floats | None
    inputs: list[Floats]

    @classmethod
    def prepare(cls, rows: Observations, layout: Layout) -> Block:
        """Whiten the designs and take the logs."""
        designs = [
            rows.design(predictor.role).whitened(predictor.whitening.to_coefficients)
            for predictor in layout.predictors
        ]
        delayed: Integers | slice = slice(0)
        if (window := windows_of(rows)) is not None:
            delayed = np.flatnonzero(window.bounded)
            window = window.take(delayed)
        times, inputs = intervals_of(rows), [column[None] for column in layout.read_inputs(rows)]
        return cls(layout, designs, rows.offset, times, delayed, window, rows.weights, inputs)

    def __len__(self) -> int:
        return int(self.times.width.shape[1])

    def design(self, predictor: Predictor) -> Design:
        """Return one predictor's whitened design."""
        return self.designs[self.layout.direction(predictor.role)]

    def linear_predictors(self, x: Floats) -> list[Floats]:
        """Return each predictor's values, with a line for each row of ``x``."""
        pairs = zip(self.layout.predictors, self.designs, strict=True)
        linear = [design.times(x[:, predictor.part]) for predictor, design in pairs]
        if self.offset is not None:
            linear[SCALE] = linear[SCALE] + self.offset
        return linear + self.inputs

    def unit_jets(
        self, x: Floats, replicates: Integers, derivatives: bool, bandwidth: Floats | None = None
    ) -> Jet:
        """Return the log-likelihood of one unit of each row, for each replicate at its ``x``.

        ``bandwidth`` widens each replicate's intervals to at least that much in log time.
        """
        linear, times = self.linear_predictors(x), self.times.of_replicates(replicates, bandwidth)
        model_of = self.layout.model
        if len(self) <= BLOCK or self.window is not None:
            return jet_in_window(model_of, linear, times, self.window, derivatives, self.delayed)
        # A wide design has long blocks, whose arithmetic would not stay in the processor's cache.
        parts = [
            model_of(of_rows(linear, rows)).jet(times.take(rows), derivatives)
            for rows in spans(len(self))
        ]
        return Jet(np.concatenate([part.terms for part in parts], axis=-1), parts[0].directions)

    def sums(self, x: Floats, replicates: Integers, bandwidth: Floats | None) -> Derivatives:
        """Return each replicate's log-likelihood, gradient and Hessian."""
        together = max(BLOCK // self.times.width.shape[1], 1)
        if len(x) > together:
            parts = [
                self.sums(x[some], replicates[some], None if bandwidth is None else bandwidth[some])
                for some in spans(len(x), together)
            ]
            return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))

        weights = self.weights
        if weights is not None and weights.ndim > 1:
            weights = weights[replicates]
        return self.weighted_sums(x, replicates, bandwidth, weights)

    def weighted_sums(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None, weights: Floats | None
    ) -> Derivatives:
        """Return the same for a few replicates, given their weights."""
        return self.add_up(weighted(self.unit_jets(x, replicates, True, bandwidth), weights))

    def add_up(self, jet: Jet) -> Derivatives:
        """Add the rows' jets into a value, a gradient and a Hessian for each replicate."""
        if jet.value.size * self.layout.size**2 <= _FEW_PRODUCTS:
            return self._sums_in_one_product(jet)
        predictors, designs = self.layout.predictors, self.designs
        shape = len(jet.value), self.layout.size
        gradient, hessian = np.empty(shape), np.empty((*shape, self.layout.size))
        for j, design in enumerate(designs):
            part = predictors[j].part
            gradient[:, part] = design.transpose_times(jet.slope(j))
            hessian[:, part, part] = design.sandwich(jet.curvature(j, j), design)
            for i in range(j):
                mixed = designs[i].sandwich(jet.curvature(i, j), design)
                hessian[:, predictors[i].part, part] = mixed
                hessian[:, part, predictors[i].part] = mixed.transpose(0, 2, 1)
        return Derivatives(np.add.reduce(jet.value, axis=1), gradient, hessian)

    def _sums_in_one_product(self, jet: Jet) -> Derivatives:
        """Add up a small block, where each call to NumPy costs more than its arithmetic."""
        terms, multipliers = self._multipliers
        sums = np.einsum("srn,sn->rs", jet.terms.take(terms, axis=0), multipliers)
        size = self.layout.size
        return Derivatives(
            sums[:, 0], sums[:, 1 : 1 + size], sums[:, 1 + size :].reshape(-1, size, size)
        )

    @cached_property
    def _multipliers(self) -> tuple[Integers, Floats]:
        """For each sum, which of a jet's terms it adds, and what multiplies that in each row."""
        widths = tuple([p.part.stop - p.part.start for p in self.layout.predictors])
        terms, left, right = _factors_of_sums(widths)
        columns = np.empty((1 + self.layout.size, len(self)))
        columns.fill(1.0)
        for predictor, design in zip(self.layout.predictors, self.designs, strict=True):
            if predictor.columns:
                columns[1:][predictor.part] = design.toarray().T
        return terms, columns.take(left, axis=0) * columns.take(right, axis=0)

    def outer_scores(self, x: Floats) -> tuple[Floats]:
        """Return the sum over units of the outer product of their scores."""
        slopes = self.unit_jets(x[None], ONLY, True).slopes
        weights = 1.0 if self.weights is None else self.weights
        slopes, outer = np.where(weights > 0, slopes, 0), np.empty((len(x), len(x)))
        for i, (first, left) in enumerate(zip(self.layout.predictors, self.designs, strict=True)):
            for j, second in enumerate(self.layout.predictors):
                products = weights * slopes[i] * slopes[j]
                outer[first.part, second.part] = left.sandwich(products, self.designs[j])[0]
        return (outer,)

    def normal_equations(self) -> tuple[Floats, Floats]:
        """Return the sums for a regression of the typical times on the scale's covariates."""
        design, (centre, _, weights) = self.design(self.layout.scale), self.typical_times
        return design.sandwich(weights[None], design)[0], design.transpose_times(weights * centre)

    def residuals(self, coefficients: Floats) -> Floats:
        """Return the residuals of that regression."""
        return self.typical_times.centre - self.design(self.layout.scale).times(coefficients)

    def dispersions(self, coefficients: Floats, effects: Numbers = 0.0) -> tuple[Floats, ...]:
        """Return the sums of the residuals' dispersion, of that within rows, and of the weights."""
        _, variance, weights = self.typical_times
        total = weights.dot(self.layout.family.dispersion(self.residuals(coefficients) - effects))
        return total, weights.dot(np.minimum(variance, 1)), np.add.reduce(weights)

    @cached_property
    def typical_times(self) -> TypicalTimes:
        """What a first guess regresses on the covariates."""
        (low, high), width = self.times.ends[:, 0], self.times.width[0]
        centre, variance = low + 0.5 * width, width**2 / 12
        weights = np.ones(len(width)) if self.weights is None else self.weights
        if np.maximum.reduce(width) == np.inf:
            bounded, blank = np.isfinite(centre), np.isinf(low) & np.isinf(high)
            centre = np.where(bounded, centre, np.where(high < np.inf, high + LOG_HALF, low))
            variance = np.where(bounded, variance, _OPEN_VARIANCE)
            centre, weights = (
                np.where(blank, 0.0, centre),
                np.where(blank, _NO_INFORMATION, weights),
            )
        for component in self.layout.having(Search):
            if (apart := component.set_apart(self.times)) is not None:
                weights = weights * np.where(apart[0], _SET_APART, 1)
        return TypicalTimes(
            centre if self.offset is None else centre - self.offset, variance, weights
        )


@cache
def _factors_of_sums(widths: tuple[int, ...]) -> Integers:
    """Return a jet's term and two columns for the value, each slope and each curvature.

    The designs' columns count from 1, and column 0 is the constant.
    """
    directions = len(widths)
    place = Jet(np.arange(float(len(Jet.empty(directions).terms))), directions)
    columns = list(enumerate(np.repeat(range(directions), widths).tolist(), start=1))
    factors = [(place.value, 0, 0)]
    factors += [(place.slope(i), column, 0) for column, i in columns]
    factors += [(place.curvature(i, j), left, right) for left, i in columns for right, j in columns]
    return np.array(factors, dtype=np.intp).T.copy()
