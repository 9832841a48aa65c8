"""Refit many versions of the data, a batch at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._utils.alerts import check_fraction, warn
from .._utils.arrays import Flags, Floats, Integers, spans
from .._utils.docs import documented
from .._utils.progress import progress_bar
from ..data.alignment import Labelled, labelled
from ..fit.climb import Climber
from ..fit.record import Fit
from ..fit.search import search
from ..likelihood.observations import Observations
from ..likelihood.sums import RowLikelihood
from ..optimize.objective import MAXIMUM
from .censoring import CensoringScheme

# A batch holds at most this many rows in all, and this many numbers in its Hessians.
_BATCH_ROWS, _BATCH_HESSIANS = 50_000, 10**7
# Past this share of failed refits the rest may mislead, and fewer than this many say nothing.
_MANY_FAILED, _FEWEST_REFITS = 0.1, 3

#: A batch of replicates, the estimates from each, and whether each has a maximum.
Refits = Iterator[tuple[Observations, Floats, Flags]]


def refit(
    fit: Fit, count: int, size: int, make: Callable[[slice], Observations], label: str, show: bool
) -> Refits:
    """Fit the ``count`` replicates, of ``size`` rows each, that ``make`` builds in batches."""
    layout, anchor = fit.layout, fit.layout.coordinates(fit.anchor)
    tally = replace(fit.sample.tally, rows=size)
    with progress_bar(count, label, show) as bar:
        for batch in spans(count, min(_BATCH_ROWS // size, _BATCH_HESSIANS // layout.size**2)):
            rows, starts = make(batch), np.tile(fit.x, (batch.stop - batch.start, 1))
            found = search(Climber(RowLikelihood(rows, layout, tally), anchor), starts)
            yield rows, layout.params(found.x), found.status == MAXIMUM
            bar.update(len(starts))


def single_units(rows: Observations) -> tuple[Observations, Integers]:
    """Return one row a unit, and the row that each came from."""
    origin = rows.unit_rows()
    return rows if rows.weights is None else replace(rows.take(origin), weights=None), origin


def in_standard_order(fit: Fit) -> Fit:
    """Return the fit with its rows of positive weight, in an order that their values fix."""
    rows = fit.sample.rows
    law = fit.law(rows)
    # In single precision, since equal rows can differ in the last digit of a matrix product.
    fitted = [np.asarray(key, np.float32) for key in (law.shapes[0], law.log_scale)]
    keys = [rows.top, rows.lower, np.asarray(law.entry), *fitted]
    order = np.lexsort([np.broadcast_to(key, len(rows)) for key in keys])
    ordered = rows.take(order[rows.counts[order] > 0])
    return replace(fit, sample=replace(fit.sample, stored=ordered, row_map=None, frame=None))


def parametric(fit: Fit, count: int, rng: np.random.Generator, label: str, show: bool) -> Refits:
    """Refit data simulated from the fit, with its entries and its censoring."""
    units = single_units(fit.sample.rows)[0]
    law, scheme = fit.law(units), CensoringScheme(units)

    def make(batch: slice) -> Observations:
        return scheme.apply(law.sample(rng, (batch.stop - batch.start, len(units))), rng)

    return refit(fit, count, len(units), make, label, show)


def resampled(fit: Fit, count: int, rng: np.random.Generator, label: str, show: bool) -> Refits:
    """Refit units drawn with replacement. A resample is just a new set of weights."""
    rows = fit.sample.rows
    rows.require_whole_weights()
    total = int(rows.counts.sum())

    def make(batch: slice) -> Observations:
        counts = rng.multinomial(total, rows.counts / total, batch.stop - batch.start)
        return replace(rows, weights=counts.astype(float))

    return refit(fit, count, len(rows), make, label, show)


def count_failures(succeeded: int, count: int) -> int:
    """Return how many refits failed; warn if that is many, and refuse if it is nearly all."""
    failed = count - succeeded
    message = f"{failed} of {count} replicates have no finite maximum and were left out."
    if failed and succeeded < _FEWEST_REFITS:
        raise ValueError(f"{message} The data are too few for this model; simplify it.")
    if failed > _MANY_FAILED * count:
        warn(f"{message} What remains may understate the uncertainty.", ConvergenceWarning)
    return failed


@dataclass(repr=False)
class Bootstrap:
    """Bootstrap estimates. It unpacks, as statsmodels' does, to ``mean, std, params``.

    Attributes
    ----------
    params : DataFrame or ndarray
        The estimates from each replicate that has a maximum.
    nrep, n_failed : int
        The replicates drawn, and those left out for having none.
    kind : str
        "rows" or "parametric".
    """

    params: Labelled
    nrep: int
    n_failed: int
    kind: str

    @property
    def mean(self) -> Labelled:
        """The mean of the estimates."""
        return cast("Labelled", self.params.mean(axis=0))

    @property
    def bse(self) -> Labelled:
        """Their standard deviation: the bootstrap standard errors."""
        return cast("Labelled", self.params.std(axis=0, ddof=1))

    @documented
    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Return percentile limits.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper limit of each parameter.
        """
        check_fraction("alpha", alpha)
        limits = np.quantile(self.params, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
        return labelled(limits.T, getattr(self.params, "columns", None))

    @documented
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates' mean, error and limits.

        Parameters
        ----------
        {alpha}

        Returns
        -------
        DataFrame
            ``mean``, ``bse``, ``ci_lower`` and ``ci_upper``, one line a parameter.
        """
        table = np.column_stack([self.mean, self.bse, self.conf_int(alpha)])
        names = getattr(self.params, "columns", None)
        return pd.DataFrame(table, names, ["mean", "bse", "ci_lower", "ci_upper"])

    def __getitem__(self, position: int) -> Labelled:
        return (self.mean, self.bse, self.params)[position]

    def __iter__(self) -> Iterator[Labelled]:
        return iter((self.mean, self.bse, self.params))

    def __repr__(self) -> str:
        head = f"Bootstrap ({self.kind}): {self.nrep} replicates, {self.n_failed} failed"
        return f"{head}\n{self.summary_frame()}"
