"""The fits of all the modes as one fit, which predictions, profiles and forecasts take as any."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np
import pandas as pd
from scipy import linalg

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Floats, Integers
from ..data.keywords import Keywords, Table
from ..data.new_rows import NewRows, new_rows
from ..data.sample import Sample
from ..distribution.law import Law
from ..fit import replicates
from ..fit.censoring.plan import Plan
from ..fit.record import Edge, Fit
from ..fit.replicates import Batch, Refits
from ..likelihood.observations import Observations, Tally
from ..likelihood.sums import BlockSums, Likelihood
from ..optimize.objective import Derivatives, Solution
from ..postestimation.predictions import typical
from . import units
from .layout import Mode, SeriesLayout, of_all_parts, shared_rows
from .units import seen_by_mode

# The likelihood of all the modes, which is the product of theirs.


class SeriesLikelihood(Likelihood):
    """One likelihood for each mode, on that mode's coordinates."""

    def __init__(self, layout: SeriesLayout, tally: Tally, each: Sequence[Likelihood]) -> None:
        super().__init__(layout, tally)
        self._factors = [(own, mode.part) for own, mode in zip(each, layout.modes, strict=True)]

    @property
    def factors(self) -> Sequence[tuple[Likelihood, slice]]:
        return self._factors

    def total(self, sums: BlockSums, *args: object) -> Sequence[Floats]:
        raise TypeError("Each mode has rows of its own. Add up over those of its factor.")

    def evaluate(
        self, x: Floats, replicates: Integers, bandwidth: Floats | None = None
    ) -> Derivatives:
        value, gradient, hessian = (
            np.zeros(len(x)),
            np.empty(x.shape),
            np.zeros((*x.shape, x.shape[1])),
        )
        for factor, part in self.factors:
            own = factor.evaluate(
                x[:, part], replicates, bandwidth if factor.layout.kinked else None
            )
            value, gradient[:, part], hessian[:, part, part] = value + own.value, *own[1:]
        return Derivatives(value, gradient, hessian)


@dataclass
class SeriesSample(Sample):
    """Its rows are the units that all the modes share, if they do."""

    layout: SeriesLayout
    #: Why it has no rows, if it has none.
    apart: str = ""

    def require_same_units(self, what: str) -> None:
        """Refuse work that needs to know what became of each unit."""
        if self.stored is None:
            raise NotAvailableError(
                f"{what} needs fits of the same units, but {self.apart}. Fit every mode to the "
                "same table, with the other modes' failures as run-outs, and keep the data. "
                "The default limits of predictions need neither."
            )

    def require_whole_units(self, what: str) -> None:
        """Refuse work that takes the fitted units for units with all the modes."""
        if repeated := [mode.names for mode in self.layout.modes if mode.copies]:
            raise NotAvailableError(
                f"{what} needs records of whole units, but {list(repeated[0])} are one fit, of "
                "single parts. Use predict, or that fit's own method."
            )
        self.require_same_units(what)

    @property
    def rows(self) -> Observations:
        self.require_same_units("Simulation, as with n_sim= or obs=True,")
        return super().rows

    @property
    def likelihood(self) -> Likelihood:
        each = [mode.fit.sample.likelihood for mode in self.layout.modes]
        return SeriesLikelihood(self.layout, self.tally, each)

    def law_given_data(self, params: Floats, rows: Observations) -> Law:
        modes = self.layout.modes
        return self._in_series(
            [m.fit.sample.law_given_data(params[m.part], m.rows(rows)) for m in modes]
        )

    def _in_series(self, laws: Sequence[Law]) -> Law:
        return laws[0].of(of_all_parts(self.layout.modes, (law.model for law in laws)))

    def laws_given_data(
        self, params: Floats, rng: np.random.Generator
    ) -> Callable[[Observations], Law]:
        modes = self.layout.modes
        own = {mode: mode.fit.sample.laws_given_data(params[:, mode.part], rng) for mode in modes}
        return lambda rows: self._in_series([law_of(m.rows(rows)) for m, law_of in own.items()])

    def new_rows(self, exog: Table | None, transform: bool, given: Keywords) -> NewRows:
        """Build every mode's designs from one table of new rows, or from the fitted units."""
        modes = self.layout.modes
        if exog is None and self.stored is None:
            if any(p.only_value is None for mode in modes for p in mode.layout.designed):
                self.require_same_units("Predicting without new rows")
            exog = pd.DataFrame(index=[0])
        # The first mode's rows give the entry, which the others may hold in another order.
        each = [new_rows(modes[0].fit.sample, exog, transform, given)]
        each += [new_rows(mode.fit.sample, exog, transform) for mode in modes[1:]]
        rows = [own.rows for own in each]
        if exog is None:
            rows = [
                own.take(units.order(modes[0], mode)) for mode, own in zip(modes, rows, strict=True)
            ]
        complete = reduce(np.logical_and, (own.complete for own in each))
        return NewRows(shared_rows(modes, rows), complete, each[0].index, each[0].frame)


@typical.typical_rows.register
def _typical_rows(
    sample: SeriesSample, varied: pd.Series, at: Mapping[str, object] | None
) -> NewRows:
    modes, at = sample.layout.modes, at or {}
    known = [typical.names_to_hold(mode.fit.sample) for mode in modes]
    if unknown := set(at).difference(*known):
        raise ValueError(f"at names {sorted(unknown)}, which no mode has as a covariate.")
    each = [
        typical.typical_rows(
            mode.fit.sample, varied, {name: at[name] for name in at if name in own}
        )
        for mode, own in zip(modes, known, strict=True)
    ]
    complete = reduce(np.logical_and, (own.complete for own in each))
    return NewRows(shared_rows(modes, [own.rows for own in each]), complete, None)


@typical.tested_values.register
def _tested_values(
    sample: SeriesSample, column: str | int, at: Mapping[str, object] | None
) -> pd.Series:
    each = [mode.fit.sample for mode in sample.layout.modes]
    having = [own for own in each if column in typical.covariates(own)]
    tested: pd.Series = pd.concat(
        [typical.tested_values(own, column, at) for own in having or each]
    )
    return tested


@dataclass
class SeriesFit(Fit):
    """The modes' estimates are independent, so their covariances lie along a diagonal."""

    sample: SeriesSample

    @property
    def modes(self) -> Sequence[Mode]:
        return self.sample.layout.modes

    @property
    def parts(self) -> Sequence[Fit]:
        return [mode.fit for mode in self.modes]

    @property
    def share_is_zero(self) -> bool:
        return any(part.share_is_zero for part in self.parts)

    @property
    def is_plain(self) -> bool:
        return all(part.is_plain for part in self.parts)


def combine(named: Mapping[str, Fit]) -> SeriesFit:
    """Return the fit of a unit on which all these modes act."""
    alike: dict[Hashable, list[str]] = {}
    for name, fit in named.items():
        same = (
            fit.layout.family.name,
            *fit.layout.labels,
            *fit.params,
            fit.sample.identity().responses,
        )
        alike.setdefault(same, []).append(name)
    fits = [named[names[0]] for names in alike.values()]
    ends = accumulate(fit.layout.size for fit in fits)
    modes = [
        Mode(name, fit, slice(end - fit.layout.size, end), tuple(copies))
        for (name, *copies), fit, end in zip(alike.values(), fits, ends, strict=True)
    ]
    return SeriesFit(
        sample=_sample(modes),
        params=np.concatenate([fit.params for fit in fits]),
        llf=sum(fit.llf for fit in fits),
        model_cov=linalg.block_diag(*(fit.model_cov for fit in fits)),
        cov=linalg.block_diag(*(fit.cov for fit in fits)),
        cov_type=" and ".join(dict.fromkeys(fit.cov_type for fit in fits)),
        cov_report={},
        cov_options={},
        use_t=any(fit.use_t for fit in fits),
        failure=next((fit.failure for fit in fits if fit.failure), None),
        edge=_edge(fits),
        on_bound=np.concatenate([fit.on_bound for fit in fits]),
        iterations=sum(fit.iterations for fit in fits),
        optimizer=fits[0].optimizer,
        finished=fits[0].finished,
        initial=np.concatenate([fit.initial for fit in fits]),
    )


def _edge(fits: Sequence[Fit]) -> Edge | None:
    if not any(fit.edge for fit in fits):
        return None
    each = [fit.edge.directions if fit.edge else np.empty((fit.layout.size, 0)) for fit in fits]
    covs = (linalg.block_diag(*(fit.held_cov(robust) for fit in fits)) for robust in (False, True))
    outward = [fit.edge.outward if fit.edge else np.zeros(fit.layout.size) for fit in fits]
    return Edge(linalg.block_diag(*each), np.concatenate(outward), *covs)


def _sample(modes: Sequence[Mode]) -> SeriesSample:
    samples = [mode.fit.sample for mode in modes]
    first, tally = samples[0], reduce(operator.add, (sample.tally for sample in samples))
    sample = SeriesSample(SeriesLayout(modes), tally, first.y_name, first.pandas, first.named, {})
    for mode in modes:
        sample.formulas |= {mode.role(role): own for role, own in mode.fit.sample.formulas.items()}
    try:
        sample.stored = units.units_of(modes)
    except units.OtherUnits as reason:
        sample.apart = str(reason)
    else:
        sample.tally, sample.row_map, sample.frame = sample.rows.tally(), first.row_map, first.frame
    return sample


# Simulated tests in which every mode acts on each unit, and the first to strike is recorded.


@replicates.parametric.register
def parametric(
    fit: SeriesFit, plan: Plan, count: int, rng: np.random.Generator, label: str
) -> Refits:
    """Observe the first of the modes' lives by the plan, and refit each mode apart."""
    for batch in replicates.batches(fit, count, len(plan.units), label):
        size = batch.stop - batch.start
        lives = np.array(
            [replicates.new_lives(m.fit, m.rows(plan.units), size, rng) for m in fit.modes]
        )
        first = lives.min(axis=0)
        units, cause = plan.observe(first, rng), np.zeros(first.shape, np.intp)
        if len(lives) > 1:  # of modes that strike in one step, chance decides which is recorded
            cause = np.where(lives == first, rng.random(lives.shape), -1).argmax(axis=0)
        each = [
            replicates.refit_batch(
                mode.fit, seen_by_mode(mode.rows(units), cause == number), size, precise=True
            )
            for number, mode in enumerate(fit.modes)
        ]
        factors = [own.likelihood for own in each]
        likelihood = SeriesLikelihood(fit.sample.layout, fit.sample.tally, factors)
        yield Batch(likelihood, units, _side_by_side(fit, [own.found for own in each]))


def _side_by_side(fit: SeriesFit, each: list[Solution]) -> Solution:
    x = np.hstack([own.x for own in each])
    hessian = np.zeros((*x.shape, x.shape[1]))
    for mode, own in zip(fit.modes, each, strict=True):
        hessian[:, mode.part, mode.part] = own.hessian
    return Solution(
        x=x,
        value=np.sum([own.value for own in each], axis=0),
        gradient=np.hstack([own.gradient for own in each]),
        hessian=hessian,
        status=np.max([own.status for own in each], axis=0),  # a maximum only if all have one
        iterations=np.sum([own.iterations for own in each], axis=0),
    )
