"""The life of a unit on which several modes of failure act."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.alerts import check_choice
from .._utils.arrays import Floats, Numbers
from .._utils.calls import public_methods
from .._utils.display import Shown
from .._utils.randomness import Seed
from ..data.alignment import Labelled, labelled
from ..data.keywords import Column, Keywords, Table, refuse_unexpected
from ..data.new_rows import NewRows
from ..distribution.law import Law
from ..modes import checks, tables
from ..modes.fit import combine
from ..modes.incidence import Incidence, log_fractions
from ..persistence import files, schema
from ..plots import over_time
from ..postestimation.answers import forecasting, solving
from ..postestimation.limits.levels import Level, Method
from ..postestimation.predictions import cautions, delta_method
from ..postestimation.predictions.quantities import WHICH, Quantity
from ..postestimation.predictions.results import PredictionResults
from . import saving, summaries
from .escaping import Summary
from .methods.predictions import averaging_weights
from .results import LifetimeResults, load

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each mode has a scale, and the whole has none.
_WHICH = (*(which for which in WHICH if which not in ("scale", "linear")), "incidence")


def combine_modes(fits: Mapping[str, LifetimeResults]) -> CombinedModes:
    """Return the life of a unit that fails as soon as any of several independent modes strikes.

    Parameters
    ----------
    fits : dict
        Fitted results, by the name of their mode. In each, the failures by other modes are
        run-outs. They may differ in family, formula, constraints, cure share and fatigue limit.
        Parts that were tested apart, and work in series, can be combined too.

    Returns
    -------
    CombinedModes
        Its predictions, forecasts and plots are of all the modes together.

    Raises
    ------
    ValueError
        If two fits claim the same failures, or two modes would often strike in one step.

    References
    ----------
    Therneau, T., Crowson, C. and Atkinson, E. "Multi-state models and competing risks". A vignette
    of the R package survival.

    Examples
    --------
    >>> units = pd.DataFrame({"km": [61, 90, 122, 143, 175, 201, 227, 265], "why": [*"abaabbab"]})
    >>> fits = {m: bsm.discrete_weibull("km ~ 1", units, event=units.why == m).fit() for m in "ab"}
    >>> bsm.combine_modes(fits).predict(units[:1], which="median").item()
    161.0
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError('combine_modes takes a dict of fits, such as {"wear": fit, "surge": fit}.')
    for name, results in fits.items():
        if not isinstance(name, str):
            raise TypeError(f"The modes' names must be text, and {name!r} is not. Use str(name).")
        if not isinstance(getattr(results, "_results", results), LifetimeResults):
            raise TypeError(
                f"{name!r} is a {type(results).__name__}, and not the results of one of this "
                "package's models. Call .fit() on a model first."
            )
    checks.refuse_unsuited({name: results._fit for name, results in fits.items()})
    combined = CombinedModes(fits)
    checks.check_together(combined._fit)
    return combined


@public_methods
class CombinedModes(Shown, saving.Saved):
    """Several modes of failure together, as ``combine_modes`` returns them."""

    load = staticmethod(load)

    def __init__(self, fits: Mapping[str, LifetimeResults]) -> None:
        # Results of their own, so that removing the caller's data later changes nothing here.
        self._modes = {name: own.model._wrap(replace(own._fit)) for name, own in fits.items()}
        self._fit = combine({name: own._fit for name, own in self._modes.items()})

    @property
    def modes(self) -> Mapping[str, LifetimeResults]:
        """The results of each mode, by its name."""
        return MappingProxyType(self._modes)

    @property
    def llf(self) -> float:
        """The sum of the modes' log-likelihoods. It is of the lives and of their causes."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts every mode's estimated parameters."""
        return 2 * (self._fit.layout.estimated - self.llf)

    def _heading(self) -> str:
        return "Independent modes of failure; summary() gives their estimates"

    def _shown_table(self) -> pd.DataFrame:
        return summaries.table_of_modes(self._modes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a table of the modes, and one of all their estimates.

        Parameters
        ----------
        alpha : float
            One minus the confidence of the limits.

        Returns
        -------
        Summary
            As statsmodels gives it, in text, HTML and LaTeX.
        """
        return summaries.summary_of_modes(self._modes, alpha, self._fit)

    def _number_of(self, mode: str) -> int:
        check_choice("mode", mode, tuple(self._modes))
        return [name for each in self._fit.modes for name in each.names].index(mode)

    def _read(
        self,
        new: NewRows,
        which: str,
        q: ArrayLike | None,
        y_values: ArrayLike | None,
        mode: str | None,
    ) -> Quantity:
        check_choice("which", which, _WHICH)
        if (which == "incidence") == (mode is None):
            raise ValueError(
                "mode= goes with which='incidence', and that needs it. For a mode that acts alone, "
                "predict from modes[name]."
            )
        if mode is None:
            return Quantity.read(which, q, y_values, new, self._fit.sample)
        chance, number = (
            Quantity.read("cdf", q, y_values, new, self._fit.sample),
            self._number_of(mode),
        )
        if len(self._modes) == 1:
            return chance
        return Incidence("incidence", chance.points, chance.columns, mode=number)

    def predict(
        self,
        exog: Table | None = None,
        transform: bool = True,
        *,
        which: str = "mean",
        q: ArrayLike | None = None,
        y_values: ArrayLike | None = None,
        mode: str | None = None,
        entry: Column | None = None,
        **unknown: NoReturn,
    ) -> Labelled:
        """Predict the life of a unit on which all the modes act.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, with the columns of every mode. The default is the fitted units.
        transform : bool
            Apply the formulas; False takes a ready design matrix.
        which : str
            As for one fit, but for "scale" and "linear". "incidence" is the chance of failing by
            ``y_values`` from ``mode``, while the other modes act too.
        q, y_values : number or list, optional
            As for one fit. With ``y_values=np.inf``, the incidence is that of ever failing so.
        mode : str, optional
            The mode of an incidence.
        entry : array_like, optional
            Take each unit to have reached this age.

        Returns
        -------
        Series, DataFrame or ndarray
            One line a row, and a column for each of a list of ``q`` or ``y_values``.
        """
        refuse_unexpected(unknown, self.predict, "predict")
        fit, new = self._fit, self._fit.sample.new_rows(exog, transform, Keywords(entry=entry))
        quantity = self._read(new, which, q, y_values, mode)
        new = cautions.with_common_entry(fit.sample, new, quantity, exog is None)
        return labelled(delta_method.predicted(fit, new, quantity), new.index, quantity.columns)

    def get_prediction(
        self,
        exog: Table | None = None,
        transform: bool = True,
        which: str = "mean",
        row_labels: Sequence[object] | None = None,
        average: bool = False,
        agg_weights: Column | None = None,
        y_values: ArrayLike | None = None,
        *,
        q: ArrayLike | None = None,
        mode: str | None = None,
        entry: Column | None = None,
        **unknown: NoReturn,
    ) -> PredictionResults:
        """Predict with standard errors, and with every kind of limit.

        Parameters
        ----------
        exog, transform, which, q, y_values, mode, entry
            As in ``predict``.
        row_labels : array_like, optional
            Labels in place of the index of ``exog``.
        average : bool
            Predict the average over the rows.
        agg_weights : array_like or str, optional
            Weights of that average. For the fitted units they multiply ``freq_weights``.

        Returns
        -------
        PredictionResults
            See its ``summary_frame``. Calibrated limits need fits of the same units.
        """
        refuse_unexpected(unknown, self.get_prediction, "get_prediction")
        fit, new = self._fit, self._fit.sample.new_rows(exog, transform, Keywords(entry=entry))
        quantity = self._read(new, which, q, y_values, mode)
        of_fitted = exog is None
        new = cautions.with_common_entry(
            fit.sample, new, quantity, of_fitted, average and of_fitted
        )
        if row_labels is not None:
            new.index = pd.Index(row_labels)
        rows = fit.sample.stored if exog is None and fit.sample.stored else new.rows
        weights = averaging_weights(rows, new, quantity, average, agg_weights)
        return delta_method.intervals(fit, new, quantity, weights)

    def forecast(
        self,
        horizon: ArrayLike,
        alpha: float = 0.05,
        n_sim: int = 999,
        rng: Seed = None,
        *,
        mode: str | None = None,
        until: Column | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Forecast the failures among the units that none of these modes has ended.

        A unit that was ended by a mode which is left out counts as running.

        Parameters
        ----------
        horizon, alpha, n_sim, rng, until, progress
            As for one fit.
        mode : str, optional
            Count this mode's failures alone, while the others act too.

        Returns
        -------
        DataFrame
            As for one fit. Its heading and ``attrs["note"]`` say which units count as running.

        References
        ----------
        Tian, Q., Meng, F., Nordman, D. J. and Meeker, W. Q. (2021). "Predicting the number of
        future events". Journal of the American Statistical Association.
        doi:10.1080/01621459.2020.1850461.
        """
        self._fit.sample.require_whole_units("forecast")
        number = None if mode is None else self._number_of(mode)

        def fraction(law: Law, cycles: Numbers) -> Floats:
            return np.asarray(np.exp(log_fractions(law, law.entry + cycles)[number]))

        counted = None if mode is None or len(self._modes) == 1 else fraction
        level = Level.read(alpha)
        table = forecasting.forecast(self._fit, horizon, level, n_sim, rng, until, counted)
        running, names = table.attrs["running"], " or ".join(self._modes)
        table.attrs["note"] = (
            f"{running:,} units count as running: all that {names} has not ended. Any that another "
            "mode has ended are among them."
        )
        return table.rename_axis(columns=f"of {running:,} not ended by {names}")

    def solve_for(
        self,
        column: str | int,
        life: ArrayLike,
        q: float = 0.1,
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
        side: str = "both",
        n_sim: int | None = None,
        rng: Seed = None,
        *,
        method: str | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the value of a covariate at which all the modes together give a required life.

        Parameters
        ----------
        column, life, q, at, alpha, side, n_sim, rng, method, progress
            As for one fit, but the life must be finite. The column moves in every mode that has it.

        Returns
        -------
        DataFrame
            As for one fit.

        References
        ----------
        Jeng, S.-L. and Meeker, W. Q. (1999). "Comparisons of approximate confidence interval
        procedures for Type I censored data". Statistics Preprints, Iowa State University.
        """
        if np.any(np.equal(life, np.inf)):
            raise ValueError("life=inf is one mode's fatigue limit. Use modes[name].solve_for.")
        return solving.solve_for(
            self._fit, column, life, q, at, Level.read(alpha, side), Method.read(method, n_sim, rng)
        )

    def get_probability(
        self,
        by: Column | None = None,
        alpha: float = 0.05,
        *,
        at: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Return the numbers of ``plot_probability``: for "any mode", then for each mode alone.

        Parameters
        ----------
        by, alpha, at
            As for one fit. A line at given conditions is of all the modes together.

        Returns
        -------
        DataFrame
            As for one fit, with the mode in the index before t.
        """
        return tables.probability_table(self._fit, by, alpha, at)

    def get_incidence(self, by: Column | None = None) -> pd.DataFrame:
        """Return the chance of failing by t from each mode, while the others act too.

        Parameters
        ----------
        by : str or array_like, optional
            A column of the data, each of whose levels gets its own curves.

        Returns
        -------
        DataFrame
            Indexed by any level, the mode and t. ``aalen_johansen`` assumes no family, and
            ``fitted`` is averaged over the rows. "any mode" is the sum of the modes.
        """
        return tables.incidence_table(self._fit, by)

    def plot_probability(
        self,
        by: Column | None = None,
        alpha: float = 0.05,
        *,
        at: Mapping[str, object] | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw all failures on Weibull paper, and beside them each mode as if it acted alone.

        Parameters
        ----------
        by, alpha, at
            As for one fit.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        table, paper = self.get_probability(by, alpha, at=at), over_time.Paper.of(self._fit.law())
        names = (
            summaries.name_of_life(self._fit.sample),
            "Probability plot of the whole, and of each mode alone",
        )
        facts = summaries.caption_of_modes(self._fit)
        return over_time.probability(ax, table, paper, names, facts, alpha)

    def plot_incidence(self, by: Column | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw ``get_incidence``: the fitted curves over the Aalen-Johansen estimate.

        Parameters
        ----------
        by : str or array_like, optional
            A column of the data, each of whose levels gets its own curves.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        table, step = self.get_incidence(by), self._fit.layout.recording.resolution
        return over_time.incidence(ax, table, summaries.name_of_life(self._fit.sample), step)

    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save all the modes, to be opened by ``load`` in this or any later release.

        Parameters
        ----------
        fname : str, path or file
            Where to write. If saving fails, an existing file is left whole.
        remove_data : bool
            Leave the rows out of the file. This object keeps them.
        """
        copied = CombinedModes(self._modes)
        for results in copied._modes.values() if remove_data else ():
            results.remove_data()
        files.write(copied, fname)

    def _state(self, for_file: bool) -> saving.State:
        modes = [[name, results._state(for_file)] for name, results in self._modes.items()]
        return {"format": schema.FORMAT, "kind": "modes", "modes": modes}


def _restored(state: saving.State, trusted: bool | None) -> CombinedModes:
    return CombinedModes({name: saving.rebuild(own, trusted) for name, own in state["modes"]})


saving.COLLECTIONS["modes"] = _restored
