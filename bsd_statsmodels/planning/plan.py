"""A plan of a study, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import Summary
from statsmodels.tools.sm_exceptions import ValueWarning

from .._utils.alerts import check_fraction, warn
from .._utils.arrays import quiet
from .._utils.calls import public_call
from .._utils.display import Shown
from .._utils.randomness import Seed
from ..data.keywords import Table
from ..data.new_rows import as_table
from ..plots import plans
from ..plots.axes import new_axes
from . import improving
from .conditions import Truth
from .study import Study
from .trials import trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With fewer failures than this for each parameter, a 95% Wald limit can hold under 90% of the time.
_FEW_FAILURES = 5
# The points of a plotted line.
_POINTS = 60


class StudyPlan(Shown):
    """The conditions of a study that is yet to be run, and what to expect of its fit.

    Errors, precision and power are large-sample figures, from the expected Fisher information at
    the guessed parameters. ``simulate`` checks them.
    """

    def __init__(self, truth: Truth, design: pd.DataFrame) -> None:
        self._study, self._design = Study.of(truth, design), design

    @property
    def design(self) -> pd.DataFrame:
        """The conditions, with the columns ``units`` and ``stop``."""
        return self._design.copy()

    @property
    def failures(self) -> pd.Series:
        """The failures to expect at each condition."""
        return pd.Series(self._study.failures, self._design.index, name="failures")

    @property
    def bse(self) -> pd.Series:
        """The standard errors to expect."""
        cov = self.cov_params()
        return pd.Series(np.sqrt(np.diag(cov)), cov.index)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance that the estimates are expected to have.

        Returns
        -------
        DataFrame
        """
        self._warn_if_few()
        labels = self._study.truth.sample.layout.labels
        return pd.DataFrame(self._study.cov, labels, labels, copy=True)

    def _about_few(self) -> list[str]:
        failures, size = self._study.failures.sum(), self._study.axes.shape[1]
        few = "failures are expected" if self._has_run_outs else "units are planned"
        note = (
            f"Only {failures:.3g} {few} for {size} parameters, so these "
            "large-sample figures are too hopeful. Check them with simulate."
        )
        return [note] * bool(failures < _FEW_FAILURES * size)

    def _warn_if_few(self) -> None:
        for note in self._about_few():
            warn(note, ValueWarning)

    def _heading(self) -> str:
        study, family = self._study, self._study.truth.sample.layout.family
        failing = f", of which {study.failures.sum():,.1f} are expected to fail"
        return (
            f"{family.title} plan of {study.units.sum():,.0f} units" + failing * self._has_run_outs
        )

    @property
    def _has_run_outs(self) -> bool:
        """Whether failures are worth showing. In a trial with counts, they would only puzzle."""
        return not np.allclose(self._study.failures, self._study.units)

    def _shown_table(self) -> pd.DataFrame:
        table = self._design.assign(failures=self._study.failures)
        return table if self._has_run_outs else table.drop(columns="failures")

    def summary(self) -> Summary:
        """Return the conditions with their failures, and the guesses with their errors.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
        """
        study, out = self._study, Summary()
        errors = {"guess": study.truth.params, "std err": np.sqrt(study.cov.diagonal())}
        out.add_title(self._heading())
        out.add_df(self._shown_table().astype({"units": str}), float_format="%.5g")
        out.add_df(pd.DataFrame(errors, study.truth.sample.layout.labels), float_format="%.4g")
        for note in self._about_few():
            out.add_text(note)
        return out

    def precision(self, at: Table, q: float | None = None, alpha: float = 0.05) -> pd.Series:
        """Return the factor by which the upper Wald limit of a life will exceed its estimate.

        Parameters
        ----------
        at : DataFrame or dict
            The conditions of use.
        q : float, optional
            The life is T's quantile at this probability, by default 0.1. For counts it is the mean.
        alpha : float
            One minus the confidence of the two-sided interval.

        Returns
        -------
        Series
            A factor for each row. The lower limit is the estimate divided by it.
        """
        targets, index = self._study.targets(at, q)
        found = self._study.precision(self._study.gradients(targets), alpha)
        self._warn_if_few()
        return pd.Series(found, index, name="precision")

    def power(self, term: str, alpha: float = 0.05) -> float:
        """Return the chance that the Wald test of a term rejects.

        Parameters
        ----------
        term : str
            A term of a formula, or the label of one parameter.
        alpha : float
            The level of the two-sided test.

        Returns
        -------
        float
        """
        found = self._study.power(term, alpha)
        self._warn_if_few()
        return found

    def sized(
        self,
        *,
        power: float | None = None,
        term: str | None = None,
        precision: float | None = None,
        at: Table | None = None,
        q: float | None = None,
        alpha: float = 0.05,
    ) -> StudyPlan:
        """Return the smallest plan in the same proportions that reaches a power or a precision.

        Parameters
        ----------
        power, term : optional
            The power that the test of a term must have.
        precision, at : optional
            The factor that :meth:`precision` must not pass, in any row of ``at``.
        q, alpha : float
            As in :meth:`precision` and :meth:`power`.

        Returns
        -------
        StudyPlan
            Each condition's units are rounded up to a whole number.
        """
        study = self._study
        if power is not None and term is not None and precision is None and at is None:
            check_fraction("power", power)
            why = (
                f"the guessed effect of {term!r} is 0, or nearly so. Guess the least that matters."
            )
            units = improving.smallest_units(
                study, lambda own: own.power(term, alpha) >= power, why
            )
        elif precision is not None and at is not None and power is None and term is None:
            gradients = study.gradients(study.targets(at, q)[0])
            why = "a precision is a factor above 1, such as 1.5 for limits 50% above the estimate."
            units = improving.smallest_units(
                study, lambda own: bool(own.precision(gradients, alpha).max() <= precision), why
            )
        else:
            raise ValueError("Give one goal: power= with term=, or precision= with at=.")
        plan = StudyPlan(study.truth, self._design.assign(units=units.astype(np.int64)))
        plan._warn_if_few()
        return plan

    @public_call
    def optimized(
        self, column: str, at: Table, q: float | None = None, middle: float = 0.0
    ) -> StudyPlan:
        """Return the most precise plan with as many units.

        It keeps the design's level that is farthest from ``at``, and chooses one more, with the
        whole units at each. A new level has the ``stop`` of the design's nearest to ``at``.

        Parameters
        ----------
        column : str
            The covariate whose levels are chosen. No other may vary in the design.
        at : DataFrame or dict
            The condition of use. Of several, the least precise counts.
        q : float, optional
            The life is T's quantile at this probability, by default 0.1. For counts it is the mean.
        middle : float
            The share of the units at a third level, halfway on the scale of the term. It lets the
            data show a bend, and a fatigue limit needs it.

        Returns
        -------
        StudyPlan
        """
        study = self._study
        if not 0 <= middle < 1:
            raise ValueError(f"middle is a share of the units, from 0 to below 1, not {middle!r}.")
        levels = improving.Stresses.of(study, self._design, column, at)
        gradients = study.gradients(study.targets(at, q)[0])
        design = improving.best_design(study, levels, gradients, middle)
        try:
            return StudyPlan(study.truth, design)
        except ValueError as error:
            if middle:
                raise
            raise ValueError(f"{error} For a third level, pass middle=0.2.") from None

    @public_call
    def simulate(
        self,
        at: Table,
        q: float | None = None,
        n_sim: int = 999,
        rng: Seed = None,
        *,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Run the study many times on units drawn from the guessed model, and fit each trial.

        Parameters
        ----------
        at : DataFrame or dict
            One condition of use.
        q : float, optional
            The life is T's quantile at this probability, by default 0.1. For counts it is the mean.
        n_sim : int
            The number of trials.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            A line for each trial: a column for each parameter, the life's ``estimate`` and its
            ``precision``, the ``failures``, and whether it ``converged``. The precision is the root
            of the ratio of the trial's default 95% limits. A trial without a maximum has NaN
            estimates, and ``attrs["n_failed"]`` counts those.
        """
        targets, _ = self._study.targets(at, q)
        if len(targets.rows) != 1:
            raise ValueError("simulate takes one row as at. Call it once for each, with one rng.")
        self._study.gradients(targets)
        return trials(self._study, targets, n_sim, rng)

    @public_call
    def plot(
        self,
        column: str,
        at: Table,
        q: float | None = None,
        *,
        n_sim: int = 100,
        rng: Seed = None,
        ax: Axes | None = None,
        progress: bool = True,
    ) -> Figure:
        """Draw the lives that simulated trials would fit, around the true one.

        Parameters
        ----------
        column : str
            The covariate along which to draw, from ``at`` through the design's levels.
        at, q, n_sim, rng, progress
            As in :meth:`simulate`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        study, design, layout = self._study, self._design, self._study.truth.sample.layout
        if column not in design or design[column].dtype.kind not in "iuf":
            raise ValueError(f"{column!r} is no numeric column of the design.")
        found = self.simulate(at, q, n_sim, rng, progress=progress)
        use = as_table(at, [column])
        ends = np.r_[design[column], use[column]]
        spaced = np.geomspace if ends.min() > 0 else np.linspace
        grid = pd.Index(spaced(ends.min(), ends.max(), _POINTS), name=column)
        line, _ = study.targets(use.iloc[[0] * _POINTS].assign(**{column: grid}), q)
        params = np.vstack([study.truth.params, found[layout.labels].dropna()])
        with quiet():
            lives = pd.DataFrame(
                np.exp(line.quantity.link(layout.law(params, line.rows))), columns=grid
            )
        name = "mean" if layout.family.is_count else f"{100 * line.quantity.points:g}% life"
        return plans.trials(
            new_axes(ax), lives, self._shown_table(), float(use[column].iloc[0]), name, n_sim
        )
