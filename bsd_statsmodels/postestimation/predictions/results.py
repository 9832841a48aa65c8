"""Predictions as users get them, with their limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import NotAvailableError, check_choice, warn
from ..._utils.arrays import Floats, Integers, Numbers, quiet
from ..._utils.calls import public_methods
from ..._utils.compat import PredictionBase
from ..._utils.display import Shown
from ..._utils.randomness import Seed
from ...distribution.recording import COMPLETED_STEPS, Recording
from ...fit.replicates import Simulation
from ...likelihood.component import Certainty
from ...optimize.roots import rising_roots
from ..limits.calibration import CriticalRoots, critical_roots, root_table
from ..limits.choosing import resolved
from ..limits.damage import DamageLimits
from ..limits.levels import DEFAULT, Level, Method
from ..limits.new_unit import NewUnits
from ..limits.penalty import signed_roots
from ..limits.pivots import Pivots, pvalues_of
from ..limits.profile import Profile
from ..limits.quantile_band import QuantileBand
from ..limits.tails import PointLimits, TailLimits
from .quantities import INVERSES, LINKS, RANGES, link_rate

# A test's statistic is sought out to where its p-value underflows, and to this error.
_FARTHEST, _SCORE_TOLERANCE = 40.0, 1e-9
# statsmodels' other spellings of a test's alternative.
_SHORT_ALTERNATIVES = {"2-sided": "two-sided", "2s": "two-sided", "l": "larger", "s": "smaller"}


@public_methods
class PredictionResults(Shown, PredictionBase):
    """Predictions with standard errors and confidence intervals.

    Limits are formed on the log scale for means, variances, scales and T's
    quantiles, and on the family's standardized scale for probabilities, so they stay in range.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their delta-method standard errors.
    """

    # Defaults, for pickles that hold none.
    _ceiling: Numbers = np.inf
    _recording: Recording = COMPLETED_STEPS
    _profile: Profile | None = None
    _new_units: NewUnits | None = None
    _wald_limits: TailLimits | PointLimits | DamageLimits | None = None
    #: For a quantile with a share, what gives its limits; False once a pickle has lost that.
    _band: QuantileBand | Literal[False] | None = None
    _as_without_share = False
    _simulation: Simulation | None = None
    _certainty: Certainty | None = None
    _is_ratio = False
    #: What gives the default limits. It is worked out when they are first asked for.
    _allowed: Pivots | Callable[[], Pivots] | None = None

    def __init__(
        self,
        value: Floats,
        link: Floats,
        error: Floats,
        scale: str,
        floor: Numbers,
        whole: bool,
        pivots: Callable[[], Pivots],
        labels: object,
        ceiling: Numbers = np.inf,
    ) -> None:
        with quiet():
            variance = (error * link_rate(scale, link)) ** 2
        super().__init__(value, variance, df=None, dist="norm", row_labels=labels)
        self._parts, self._ceiling = (link, error, scale, floor, whole), ceiling
        self._allowed = pivots

    @property
    def _pivots(self) -> Pivots:
        if callable(self._allowed):
            self._allowed = self._allowed()
        return self._allowed or Pivots(*self._parts[:2], self.df or np.inf)

    @property
    def n_failed(self) -> int | None:
        """After limits by simulation, the replicates that had no maximum."""
        if self._simulation is None:
            return cast("int | None", vars(self).get("n_failed"))  # where older pickles hold it
        return self._simulation.n_failed

    @property
    def design(self) -> str | None:
        """After limits by simulation, the design of the test that they assume."""
        return None if self._simulation is None else self._simulation.design

    @property
    def tvalues(self) -> Floats:
        """The predictions over their standard errors; for a ratio, the statistic against 1."""
        with quiet():  # what is certain has no error
            return self._scores(1.0) if self._is_ratio else np.asarray(self.predicted / self.se)

    def t_test(
        self, value: ArrayLike | None = None, alternative: str = "two-sided"
    ) -> tuple[Floats, Floats]:
        """Test each prediction against a value, on the scale of its limits.

        So the two-sided p-value is below ``alpha`` just where ``conf_int(alpha)`` lacks the value.

        Parameters
        ----------
        value : array_like, optional
            The value under the null hypothesis. The default is 1 for a ratio, and otherwise 0.
        alternative : {"two-sided", "larger", "smaller"}
            Where the prediction lies if that is false.

        Returns
        -------
        statistic, pvalue : ndarray
            The statistic is infinite for a value that the prediction cannot have.
        """
        alternative = _SHORT_ALTERNATIVES.get(alternative, alternative)
        check_choice("alternative", alternative, ("two-sided", "larger", "smaller"))
        value = float(self._is_ratio) if value is None else value
        return self._scores(value), pvalues_of(self._normal_scores(value), alternative)

    def _normal_scores(self, value: ArrayLike) -> Floats:
        """Return the normal score at which each default limit reaches a value."""
        scores = self._pivots.scores_of_reach(-self._scores(value))
        if not self._pivots.instead:
            return scores
        link, null = self._parts[0], self._null(value)
        cells = np.flatnonzero(np.isfinite(link) & np.isfinite(null) & ~np.isnan(self.predicted))
        if cells.size:
            method, profile = self._instead(Method()), self._followed()
            asked = profile.fit, profile.targets, cells
            roots = signed_roots(*asked, null.ravel()[cells]).value
            scores.flat[cells] = root_table(*asked, method).scores_of(roots)
        return scores

    def _null(self, value: ArrayLike) -> Floats:
        """Return a value of the predictions on their link scale."""
        if self._band is not None and not self._as_without_share:
            raise NotAvailableError(
                "With a share, a quantile has no test of its own. Test the same hypothesis with "
                "which='cdf', y_values=value, against q."
            )
        link, _, scale, floor, whole = self._parts
        given = np.asarray(value, dtype=float) + np.zeros_like(link)
        with quiet():
            if whole:  # T's quantile may lie anywhere in the value's step
                steps = self._recording.steps(given)
                ends = map(self._recording.time, (steps, self._recording.end(steps)))
                given = np.clip(floor + np.exp(link), *ends)
            least, most = RANGES[scale]
            null = LINKS[scale](np.clip(given - floor, least, most))
        return np.where(given > self._ceiling, np.inf, null)

    def _scores(self, value: ArrayLike) -> Floats:
        """Return the number of errors at which each Wald limit reaches a value."""
        (link, error, *_), null = self._parts, self._null(value)
        with quiet():
            scores = np.where(link == null, 0.0, (link - null) / error)
            if (limit_at := self._wald_limits) is None:
                return scores
            cells, reach = np.flatnonzero(np.isfinite(scores)), np.zeros(link.shape)

            def miss(at: Floats, which: Integers) -> Floats:
                reach.flat[cells[which]] = at
                return np.asarray((limit_at(link, error, reach) - null) / error).ravel()[
                    cells[which]
                ]

            ones = np.ones(cells.size)
            scores.flat[cells] = -rising_roots(miss, 0 * ones, ones, _FARTHEST, _SCORE_TOLERANCE)
        return scores

    def _heading(self) -> str:
        return "Predictions; summary_frame() gives their limits"

    def _shown_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"predicted": self.predicted.ravel(), "se": self.se.ravel()}, self.row_labels
        )

    def __getstate__(self) -> dict[str, object]:
        # These hold the rows of data, which a saved prediction must not give away.
        state = {k: v for k, v in vars(self).items() if k not in ("_profile", "_new_units")}
        state["_allowed"] = self._pivots
        return state if self._band is None else state | {"_band": False}

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        side: str = "both",
        n_sim: int | None = None,
        rng: Seed = None,
        *,
        obs: bool = False,
        progress: bool = True,
    ) -> Floats:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        method : {"wald", "profile"}, optional
            By default, the limits allow for a small sample. "wald" gives large-sample ones, and so
            does statsmodels' "delta". "profile" follows the likelihood, and needs the rows.
        side : {"both", "lower", "upper"}
            A two-sided interval, or one bound that takes all of ``alpha``.
        n_sim : int, optional
            Calibrate the profile with this many data sets simulated from the fit, such as 999.
        rng : int or numpy.random.Generator, optional
            The source of randomness for those.
        obs : bool
            For a mean or a median: give limits for the life of one new unit, allowing for the error
            of the estimates. They do not depend on ``method``. With few failures they come from
            ``n_sim`` refits: by default 999, the same on every run.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        ndarray
            The lower and the upper limit, along a last axis. An open side, or a limit that
            the likelihood never reaches, is the end of the prediction's range.

        References
        ----------
        Jeng, S.-L. and Meeker, W. Q. (1999). "Comparisons of approximate confidence interval
        procedures for Type I censored data". Statistics Preprints, Iowa State University.

        Tian, Q., Nordman, D. J. and Meeker, W. Q. "Methods to compute prediction intervals: a
        review and new results". arXiv:2011.03065.

        Examples
        --------
        >>> cycles = [1510, 2040, 2310, 2680, 2950, 3400, 3720, 4480, 5130, 6900]
        >>> tenth = bsm.DiscreteBS(cycles).fit().get_prediction([[1]], which="quantile", q=0.1)
        >>> tenth.conf_int(side="lower", n_sim=999, rng=1)
        array([[1103.,   inf]])
        """
        level = Level.read(alpha, side)
        if obs:
            Method.read(method, None, None)  # it is checked, but says nothing about a new unit
            return self._limits_of_new_units(level, n_sim, rng)
        how, (link, _, scale, floor, whole) = Method.read(method, n_sim, rng), self._parts
        if how.name == DEFAULT and self._pivots.instead:
            how = self._instead(how)
        if self._band is not None and (how.is_profile or not self._as_without_share):
            ends = self._limits_from_band(level, how)
            low, high = (self._response(np.full_like(link, end), floor) for end in ends)
        else:
            ends = self._link_limits(level, how)
            with quiet():
                low, high = (floor + INVERSES[scale](np.full_like(link, end)) for end in ends)
            high = np.minimum(high, self._ceiling)
            if whole:
                low, high = self._recorded(low), self._recorded(high)
        limits = np.stack([np.minimum(low, self.predicted), np.maximum(high, self.predicted)], -1)
        is_profiled = self._band is not None and how.is_profile and not how.is_calibrated
        if self._certainty is not None and not is_profiled:
            warn(self._certainty.text, ValueWarning)
            limits[self._certainty.rows] = np.nan
        return limits

    def _instead(self, default: Method) -> Method:
        if self._profile is not None:
            resolved(self._profile.fit, default)  # which refuses one without its rows
        return default.instead(self._pivots.instead)

    def _followed(self) -> Profile:
        if self._profile is None:
            raise NotAvailableError(
                "These limits and tests follow the profile likelihood, which is not available for "
                "fitted groups, nor for copied and saved predictions. Use method='wald' "
                "for large-sample limits, or call get_prediction on the results."
            )
        return self._profile

    def _recorded(self, time: Floats) -> Floats:
        """Return the quantiles of the response that go with these quantiles of T."""
        return self._response(self._recording.quantile(time), self._parts[3])

    def _response(self, steps: Floats, age: Numbers) -> Floats:
        """Return steps in the caller's units, and no fewer than a unit of this age has reached."""
        recording = self._recording
        least = 0.0 if recording.continuous else recording.opening(recording.steps(age))
        return np.maximum(recording.value(np.maximum(steps, least)), age)

    def _limits_from_band(self, level: Level, method: Method) -> list[Numbers]:
        if not (band := self._band):
            raise NotAvailableError(
                "With a share or spells, a quantile's limits are not available for copied and "
                "saved predictions. Keep its summary_frame, or call get_prediction on the results."
            )
        if method.is_profile:
            band.fit.require_maximum("method='profile'")
            chances = band.chances(band.guess)
            roots = critical_roots(band.fit, chances, band.known, level, method)
        else:
            band = replace(band, fit=resolved(band.fit, method)[0])
            reach = np.full(band.known.size, level.score)
            roots = CriticalRoots(reach, reach)
        self._simulation, shape = roots.simulation, self.predicted.shape
        return level.limits(lambda side: band.limits(side, roots, method.is_profile).reshape(shape))

    def _limits_of_new_units(self, level: Level, n_sim: int | None, rng: Seed) -> Floats:
        if self._new_units is None:
            raise NotAvailableError(
                "obs=True is for a new unit's life, so it needs which='mean' or 'median' of single "
                "rows, straight from get_prediction and not copied or saved. For a unit of a "
                "fitted group, use get_distribution(groups=...).interval."
            )
        limits, self._simulation = self._new_units.limits(level, n_sim, rng)
        return np.where(np.isnan(self.predicted)[:, None], np.nan, self._recording.value(limits))

    def _link_limits(self, level: Level, method: Method) -> list[Numbers]:
        (link, error, *_), self._simulation = self._parts, None
        if not method.is_profile:
            pivots = self._pivots if method.name == DEFAULT else Pivots(link, error)
            limit_at = self._wald_limits or _on_the_link
            with quiet():
                return level.limits(
                    lambda side: limit_at(link, error, pivots.reach(side * level.score))
                )
        profile, known = self._followed(), np.where(np.isnan(self.predicted), np.nan, link)
        cells = np.flatnonzero(np.isfinite(known))
        roots = critical_roots(profile.fit, profile.targets, cells, level, method)
        self._simulation = roots.simulation
        return level.limits(lambda side: profile.limits(known, side, roots.at(side)))

    def summary_frame(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        side: str = "both",
        n_sim: int | None = None,
        rng: Seed = None,
        *,
        obs: bool = False,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the predictions with their errors and limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence.
        method : {"wald", "profile"}, optional
            By default, the limits allow for a small sample. "wald" gives large-sample ones, and so
            does statsmodels' "delta". "profile" follows the likelihood, and needs the rows.
        side : {"both", "lower", "upper"}
            A two-sided interval, or one bound that takes all of ``alpha``.
        n_sim : int, optional
            Calibrate the profile with this many data sets simulated from the fit, such as 999.
        rng : int or numpy.random.Generator, optional
            The source of randomness for those.
        obs : bool
            For a mean or a median: give limits for the life of one new unit, allowing for the error
            of the estimates. They do not depend on ``method``. With few failures they come from
            ``n_sim`` refits: by default 999, the same on every run.
        progress : bool
            Show a bar during long work.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, one line a prediction. With
            ``obs``, also ``obs_ci_lower`` and ``obs_ci_upper``. After a simulation, ``attrs``
            holds ``n_sim``, ``n_failed`` and the ``design`` that was assumed.
        """
        limits = self.conf_int(alpha, method, side, n_sim, rng).reshape(-1, 2)
        values = np.column_stack([self.predicted.ravel(), self.se.ravel(), limits])
        table = pd.DataFrame(values, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
        if obs:
            new_unit = self.conf_int(alpha, method, side, n_sim, rng, obs=True)
            table["obs_ci_lower"], table["obs_ci_upper"] = new_unit.T
        if self._simulation is not None:
            table.attrs.update(self._simulation._asdict())
        return table


def _on_the_link(link: Floats, error: Floats, reach: Floats) -> Floats:
    return link + reach * error
