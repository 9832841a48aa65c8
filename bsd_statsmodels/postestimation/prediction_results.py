"""Predictions as users get them, with their limits."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from .._utils.alerts import NotAvailableError, check_choice, check_fraction
from .._utils.arrays import Floats, Numbers, quiet
from .._utils.compat import PredictionBase
from .._utils.docs import documented
from .links import INVERSES, rate
from .prediction_profile import PredictionProfile


class PredictionResults(PredictionBase):
    """Predictions with standard errors and confidence intervals.

    Wald intervals are symmetric on the log scale for means, variances, scales and T's
    quantiles, and on the logit scale for probabilities, so they stay in range.

    Attributes
    ----------
    predicted, se : ndarray
        The predictions and their delta-method standard errors.
    """

    # Defaults, for pickles that hold none.
    _ceiling: Numbers = np.inf
    _profile: PredictionProfile | None = None

    def __init__(
        self,
        value: Floats,
        link: Floats,
        error: Floats,
        scale: str,
        floor: Numbers,
        whole: bool,
        df: float | None,
        labels: Any,
        ceiling: Numbers = np.inf,
    ) -> None:
        with quiet():
            variance = (error * rate(scale, link)) ** 2
        super().__init__(value, variance, df=df, dist="t" if df else "norm", row_labels=labels)
        self._parts, self._ceiling = (link, error, scale, floor, whole), ceiling

    def __getstate__(self) -> dict[str, Any]:
        # The profile holds the rows of data, which a saved prediction must not give away.
        return {name: value for name, value in vars(self).items() if name != "_profile"}

    @documented
    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "both",
        *,
        progress: bool = True,
    ) -> Floats:
        """Return confidence limits.

        Parameters
        ----------
        {alpha}
        {limits}
        {progress}

        Returns
        -------
        ndarray
            The lower and the upper limit, along a last axis. An open side, or a limit that
            the likelihood never reaches, is the end of the prediction's range.
        """
        check_fraction("alpha", alpha)
        check_choice("method", method, ("wald", "profile"))
        check_choice("side", side, ("both", "lower", "upper"))
        tail = alpha / 2 if side == "both" else alpha
        if tail >= 0.5:
            raise ValueError(
                f"A one-sided alpha must be below 0.5. For 95%, use 0.05, not {alpha}."
            )
        link, _, scale, floor, whole = self._parts
        lower = -np.inf if side == "upper" else self._link_limit(-1, tail, method, progress)
        upper = np.inf if side == "lower" else self._link_limit(1, tail, method, progress)
        with quiet():
            low, high = (floor + INVERSES[scale](np.full_like(link, end)) for end in (lower, upper))
        high = np.minimum(high, self._ceiling)
        if whole:
            low, high = (np.maximum(np.ceil(end) - 1, floor) for end in (low, high))
        return np.stack([np.minimum(low, self.predicted), np.maximum(high, self.predicted)], -1)

    def _link_limit(self, side: int, tail: float, method: str, progress: bool) -> Floats:
        link, error, *_ = self._parts
        if method == "wald":
            with quiet():
                return cast(Floats, link + side * self.dist.isf(tail, *self.dist_args) * error)
        if self._profile is None:
            raise NotAvailableError(
                "method='profile' is not available for copied and saved "
                "predictions. Use method='wald', or call get_prediction on the results."
            )
        known = np.where(np.isnan(self.predicted), np.nan, link)
        return self._profile.limits(known, side, float(-special.ndtri(tail)), progress)

    @documented
    def summary_frame(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "both",
        *,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return the predictions with their errors and limits.

        Parameters
        ----------
        {alpha}
        {limits}
        {progress}

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``, one line a prediction.
        """
        limits = self.conf_int(alpha, method, side, progress=progress).reshape(-1, 2)
        table = np.column_stack([self.predicted.ravel(), self.se.ravel(), limits])
        return pd.DataFrame(table, self.row_labels, ["predicted", "se", "ci_lower", "ci_upper"])
