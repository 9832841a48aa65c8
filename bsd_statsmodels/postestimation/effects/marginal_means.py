"""Marginal means, and their pairwise contrasts.

The marginal mean at a value v sets one variable to v in every fitted row, and averages:

    m(v) = sum of w_i * prediction(row i, with v) / sum of w_i

Its error is the delta method's, which takes the other variables as given.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._utils.alerts import NotAvailableError, check_choice, check_fraction
from ..._utils.arrays import Floats, Numbers, quiet, spans
from ..._utils.display import in_short, told_apart
from ..._utils.limits import check_table
from ..._utils.progress import progress_bar
from ...data.alignment import unused_name
from ...data.new_rows import NewRows
from ...fit import running_off
from ...fit.allowance import Allowance
from ...fit.covariance import quadratic_form
from ...fit.record import Fit, is_moved
from ...likelihood.component import Gradient
from ..hypotheses.score_and_terms import corrected
from ..limits import by_profile, inference
from ..limits.choosing import allowance_of
from ..limits.inference import Probed
from ..limits.levels import Level, Method
from ..limits.pivots import Pivots
from ..predictions import cautions, delta_method, typical
from ..predictions.contrasts import require_comparable
from ..predictions.quantities import Quantity, link_rate
from ..predictions.results import PredictionResults
from .changes import Request
from .variable_changes import Variables

#: A number with at most this many values is taken at each, and another on a grid of this many.
FEW_VALUES, _GRID = 8, 21
# Such a number in ``by`` is taken at these quantiles.
_QUARTILES = (0.25, 0.5, 0.75)
_KINDS = ("difference", "ratio")
# Many levels have too many pairs to hold a gradient for each.
_PAIRS_AT_ONCE = 1000


class Asked(NamedTuple):
    """What to predict, in the caller's words."""

    which: str
    q: ArrayLike | None
    y_values: ArrayLike | None
    part: str
    #: The columns to hold, and any entry and offset of each fitted row.
    rows: Request


class Subject(NamedTuple):
    """What is averaged, in words, and the column along which."""

    quantity: str
    column: str
    #: Whether the column has only a few values or levels, with nothing between them.
    is_discrete: bool


class _Average(NamedTuple):
    """The average at one setting, with a cell for each q or y."""

    results: PredictionResults
    #: The cells before any rounding, and their gradients in the linear params.
    smooth: Floats
    gradients: Floats
    #: For a quantile: each row's quantile of T over their average, and the rows' weights.
    spread: tuple[Floats, Floats] | None
    #: The same cells under each of the fit's ``further``.
    further: tuple[Floats, ...] = ()
    #: The same cells, and their gradients, at each of its probes.
    probed: tuple[tuple[Floats, Floats], ...] = ()


class MarginalMeans(PredictionResults):
    """Averages of the fitted rows' predictions, with a line for each value of a column.

    Attributes
    ----------
    predicted, se : ndarray
        The averages and their delta-method standard errors.
    row_labels : Index
        The column's values, after those of any ``by``, and before any list of q or y.
    """

    # Defaults, for pickles that hold none.
    _afresh: Callable[[int], _Average] | None = None
    _along_edge: Floats | None = None
    _further: Sequence[Floats] = ()
    _allowance: Allowance | None = None

    def __init__(
        self, fit: Fit, afresh: Callable[[int], _Average], labels: pd.Index, subject: Subject
    ) -> None:
        lines: list[_Average] = []
        with progress_bar(len(labels), "marginal means") as advance:
            while len(lines) * (lines[0].smooth.size if lines else 1) < len(labels):
                lines.append(afresh(len(lines)))
                lines[-1].results._profile = None  # it holds a design, so it is built on demand
                advance(lines[0].smooth.size)
        each = [line.results for line in lines]
        link, error = (np.concatenate([own._parts[i] for own in each]) for i in (0, 1))
        scale, floor, whole = each[0]._parts[2:]
        ceiling = np.concatenate([own._ceiling + np.zeros(own.predicted.shape) for own in each])
        value = np.concatenate([own.predicted for own in each])
        # Each line has its own pivots.
        wald = partial(Pivots, link, error, instead=allowance_of(fit).for_predictions)
        super().__init__(value, link, error, scale, floor, whole, wald, labels, ceiling)
        self._allowance = by_profile.completed(fit)
        self._lines, self._subject, self._recording = lines, subject, fit.layout.recording
        self._smooth = np.concatenate([line.smooth for line in lines])
        self._further = [
            np.concatenate(own) for own in zip(*(a.further for a in lines), strict=True)
        ]
        gradients = np.vstack([line.gradients for line in lines])
        self._afresh, runs_off = afresh, fit.runs_off(gradients)
        # What runs off has no error, but a difference may be determined all the same.
        lost = np.isnan(error) & ~runs_off
        self._cov = np.where(lost, np.nan, quadratic_form(gradients, fit.linear_cov()))
        if fit.edge is not None:
            self._along_edge = gradients @ fit.layout.to_linear @ fit.edge.directions

    def _heading(self) -> str:
        return f"Marginal {self._subject.quantity}; see summary_frame() and pairwise()"

    def __getstate__(self) -> dict[str, object]:
        # The rows' own quantiles would give the data away.
        lines = [line._replace(spread=None) for line in self._lines]
        return super().__getstate__() | {"_lines": lines, "_afresh": None}

    def _each(self, profiled: bool) -> Iterator[PredictionResults]:
        for number, line in enumerate(self._lines):
            yield (self._afresh(number) if self._afresh and profiled else line).results

    def _link_limits(self, level: Level, method: Method) -> list[Numbers]:
        limits, ones = [], np.ones(self._lines[0].smooth.size)
        for line in self._each(method.is_profile):
            limits.append(line._link_limits(level, method))
            self._simulation = line._simulation
        return [np.concatenate([own[side] * ones for own in limits]) for side in (0, 1)]

    def _by_line(self, value: ArrayLike) -> list[Floats]:
        return np.split(np.asarray(value, dtype=float) + np.zeros(len(self.se)), len(self._lines))

    def _scores(self, value: ArrayLike) -> Floats:
        pairs = zip(self._lines, self._by_line(value), strict=True)
        return np.concatenate([line.results._scores(own) for line, own in pairs])

    def _normal_scores(self, value: ArrayLike) -> Floats:
        pairs = zip(self._each(bool(self._pivots.instead)), self._by_line(value), strict=True)
        return np.concatenate([line._normal_scores(own) for line, own in pairs])

    def _recorded(self, time: Floats) -> Floats:
        """Move each row's quantile of T in proportion, and average what would be recorded."""
        lines, averages = self._lines, []
        for line, own in zip(lines, np.split(time, len(lines)), strict=True):
            if line.spread is None:
                raise NotAvailableError(
                    "The limits of averaged quantiles are not available once they are copied or "
                    "saved. Keep the summary_frame, or call get_marginal_means again."
                )
            relative, fractions = line.spread
            averages.append(fractions @ super()._recorded(relative * own))
        return np.concatenate(averages)

    def pairwise(
        self,
        kind: str = "difference",
        method: str | None = "hs",
        alpha: float = 0.05,
        *,
        reference: object = None,
    ) -> pd.DataFrame:
        """Compare each value of the column with every earlier one, within each level of ``by``.

        Parameters
        ----------
        kind : {"difference", "ratio"}
            Later less earlier, or later over earlier. Quantiles are compared as T's, unrounded.
        method : str or None
            statsmodels' correction of the p-values for all the tests of the table, such as "hs"
            for Holm-Sidak, "bonferroni" or "fdr_bh". None leaves them unadjusted.
        alpha : float
            One minus the confidence of each interval, taken alone.
        reference : optional
            A control. Each other value is then compared with this one alone.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and the adjusted ``pvalue``. A ratio's
            limits and test are on the log scale.
        """
        check_choice("kind", kind, _KINDS)
        check_fraction("alpha", alpha)
        if kind == "ratio" and self._parts[2] == "identity":
            raise ValueError("A ratio of logs has no meaning. Use kind='difference'.")
        earlier, later, labels = _pairs(self.row_labels, self._subject.column, kind, reference)
        with quiet():
            pivots = self._gaps(earlier, later, in_logs=kind == "ratio")
            gap, error, pvalues = pivots.estimate, pivots.se, pivots.pvalues()
            table = pd.DataFrame({"estimate": gap, "se": error}, labels)
            table["ci_lower"], table["ci_upper"] = pivots.interval(alpha).T
            if kind == "ratio":
                table = table.apply(np.exp).assign(se=np.exp(gap) * error)
            combined = np.divide if kind == "ratio" else np.subtract
            further = [combined(own[later], own[earlier]) for own in self._further]
            table["estimate"] = running_off.limit(table["estimate"].to_numpy(), further)
        return table.assign(
            pvalue=pvalues if method is None else corrected(pvalues, method, alpha)[0]
        )

    def _gaps(self, earlier: list[int], later: list[int], in_logs: bool) -> Pivots:
        """Return the differences between some pairs of lines."""
        values = np.log(self._smooth) if in_logs else self._smooth
        rates = 1 / self._smooth if in_logs else np.ones(len(values))
        cov = self._cov * np.outer(rates, rates)
        variance = np.maximum(
            cov[later, later] + cov[earlier, earlier] - 2 * cov[later, earlier], 0
        )
        if self._along_edge is not None:
            moves = self._along_edge * rates[:, None]
            is_open = is_moved(np.abs(moves[later] - moves[earlier]).max(axis=1), variance)
            variance[is_open] = np.nan

        def at(probe: Sequence[tuple[Floats, Floats]]) -> Probed:
            own, slopes = map(np.concatenate, zip(*probe, strict=True))
            own, slopes = (np.log(own), slopes / own[:, None]) if in_logs else (own, slopes)
            parts = spans(len(later), _PAIRS_AT_ONCE)
            return own[later] - own[earlier], (
                Gradient(slopes[later[part]] - slopes[earlier[part]]) for part in parts
            )

        probed = [at(probe) for probe in zip(*(line.probed for line in self._lines), strict=True)]
        allowance = self._allowance or Allowance("t", self.df or np.inf)
        gaps = values[later] - values[earlier]
        found = inference.pivots(allowance, gaps, np.sqrt(variance), probed)
        if not allowance.for_params:
            return found
        slopes = np.vstack([line.gradients for line in self._lines]) * rates[:, None]
        return inference.with_profiles(found, allowance, [slopes[later] - slopes[earlier]])


def _pairs(
    labels: pd.Index, name: str, kind: str, reference: object
) -> tuple[list[int], list[int], pd.Index]:
    """Return the earlier and the later line of each pair that differs in the column alone."""
    table, sign = labels.to_frame(index=False), "/" if kind == "ratio" else "-"
    others = [level for level in table if level != name]
    names = told_apart(table[name].tolist())
    sets = np.array(table.groupby(others, sort=False).ngroup() if others else [0] * len(table))
    alike = np.equal.outer(sets, sets)
    if reference is None:
        earlier, later = np.nonzero(np.triu(alike, 1))
    elif (is_control := table[name].isin([reference]).to_numpy()).any():
        earlier, later = np.nonzero(alike & np.outer(is_control, ~is_control))
    else:
        known = table[name].unique().tolist()
        raise ValueError(f"reference={reference!r} is no value of {name!r}. Use one of {known}.")
    order = np.argsort(sets[later], kind="stable")
    earlier, later = earlier[order], later[order]
    if not later.size:
        raise ValueError(f"There is one value of {name!r}, so there are no pairs. Give several.")
    table = table.iloc[later].copy()
    table[name] = [f"{names[j]} {sign} {names[i]}" for i, j in zip(earlier, later, strict=True)]
    return earlier.tolist(), later.tolist(), table.set_index(list(table)).index


def marginal_means(
    fit: Fit,
    column: str | int,
    values: ArrayLike | None,
    by: str | int | None,
    asked: Asked,
) -> MarginalMeans:
    """Compute ``results.get_marginal_means``."""
    variables = Variables(fit.sample, asked.rows)
    name = variables.named(column)
    settings = {name: _values(variables, name, values, False)}
    if by is not None:
        if (second := variables.named(by)) == name:
            raise ValueError(f"by={by!r} is the column itself. Name another, or leave by out.")
        settings = {second: _values(variables, second, None, True), **settings}
    held = cast("Mapping[str, object]", asked.rows.atexog or {})
    for key, value in held.items():
        if key in settings or np.ndim(np.array(value)):
            raise ValueError(f"at holds other columns at one value. Give {key!r} in values or by.")
        _values(variables, key, np.array([value], dtype=object), False)
    variables.require_movable([*settings, *held])
    first = _rows_at(variables, {key: own[0] for key, own in settings.items()})
    quantity = Quantity.read(*asked[:3], first, fit.sample, asked.part)
    count = math.prod(map(len, settings.values())) * (
        1 if quantity.columns is None else len(quantity.columns)
    )
    check_table(count, count, "The means' covariance", "Ask for fewer values.")
    each, warned = (
        [dict(zip(settings, own, strict=True)) for own in product(*settings.values())],
        False,
    )

    def afresh(number: int) -> _Average:
        nonlocal warned  # one warning serves for all, but any line may be the one that needs it
        new = _rows_at(variables, each[number])
        warned = warned or cautions.warn_of_misreading(fit, new, quantity, averaged=True)
        return _average(fit, new, quantity)

    if quantity.columns is not None:
        point = unused_name("q" if quantity.which == "quantile" else "y", settings)
        settings[point] = list(quantity.columns)
    labels = pd.MultiIndex.from_product(list(settings.values()), names=list(settings))
    flat = labels if labels.nlevels > 1 else labels.get_level_values(0)
    is_discrete = variables.is_factor(name) or len(settings[name]) <= FEW_VALUES
    words = quantity.in_words(fit.sample) + f", at {in_short(held)}" * bool(held)
    subject = Subject(
        words + ", at the given exposure" * (asked.rows.offset is not None), name, is_discrete
    )
    return MarginalMeans(fit, afresh, flat, subject)


def _values(variables: Variables, name: str, given: ArrayLike | None, few: bool) -> list[Any]:
    """Return the values at which to set a variable."""
    sample, known = variables.sample, variables.levels(name)
    fitted = variables.fitted[name][variables.weights > 0].dropna()
    if given is not None:
        chosen = list(dict.fromkeys(np.ravel(np.array(given, dtype=object)).tolist()))
        numbers = all(isinstance(v, int | float | np.number) and np.isfinite(v) for v in chosen)
        if chosen and (set(chosen) <= set(known) if variables.is_factor(name) else numbers):
            return chosen
        kind = f"among its levels, {known}" if variables.is_factor(name) else "finite numbers"
        raise ValueError(f"The values of {name!r} must be {kind}, not {chosen}.")
    if variables.is_factor(name) or len(known) <= FEW_VALUES:
        return known
    if few or typical.makes_levels(sample, fitted):
        places = _QUARTILES if few else np.linspace(0, 1, _GRID)
        return list(np.unique(np.quantile(fitted, places, method="nearest")).tolist())
    grid = np.geomspace if typical.is_logged(sample, fitted) else np.linspace
    return list(grid(fitted.min(), fitted.max(), _GRID).tolist())


def _rows_at(variables: Variables, setting: Mapping[str, Any]) -> NewRows:
    live, frame = np.flatnonzero(variables.weights > 0), variables.sample.frame
    points = variables.points.assign(**setting)
    kept = None if frame is None else frame.iloc[live]
    new = NewRows(variables.rows(points).take(live), np.ones(live.size, bool), None, kept)
    return new.without(variables.unknown(points)[live])


def _average(fit: Fit, new: NewRows, quantity: Quantity) -> _Average:
    weights, spread = new.rows.counts, None
    if quantity.which == "quantile":
        law = quantity.spread(fit.law(new.rows))
        with quiet():
            times = np.exp(quantity.link(law)).reshape(len(weights), -1)
        require_comparable(fit, quantity, quantity.value(law), relative=True)
        fractions = weights / weights.sum()
        spread = times / (fractions @ times), fractions
    own = delta_method.linearize(fit, new, quantity, weights)
    require_comparable(fit, quantity, own.value, relative=False)

    def before_rounding(average: delta_method.Linearized) -> tuple[Floats, Floats]:
        with quiet():
            rates = link_rate(quantity.scale, average.link)[:, None]
            gradients = rates * np.vstack([gradient.params for gradient in average.gradients()])
            return average.value if spread is None else np.exp(average.link), gradients

    probed = [delta_method.linearize(at, new, quantity, weights) for at in inference.probes(fit)]
    results = delta_method.intervals(fit, new, quantity, weights, own, probed)
    results._allowed = results._pivots  # so that it lets go of the rows
    further = (delta_method.unrounded(each, new, quantity, weights) for each in fit.further)
    return _Average(
        results, *before_rounding(own), spread, tuple(further), tuple(map(before_rounding, probed))
    )
