"""The questions that follow a fit: what fails next, at what stress, and how well it predicts.

Each public function is a method of :class:`~.results.LifetimeResults`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from .._utils.docs import documented
from .._utils.randomness import Seed
from ..postestimation import forecasting
from ..postestimation.levels import Level

if TYPE_CHECKING:
    from .results import LifetimeResults


@documented
def forecast(
    self: LifetimeResults,
    horizon: ArrayLike,
    alpha: float = 0.05,
    n_sim: int = 999,
    rng: Seed = None,
    *,
    progress: bool = True,
) -> pd.DataFrame:
    """Forecast the failures among the fitted units that are still running.

    Parameters
    ----------
    horizon : int or list
        How many more cycles each of them runs, from its own age. None is replaced.
    {alpha}
    n_sim : int
        The number of simulated estimates behind the limits.
    {rng}
    {progress}

    Returns
    -------
    DataFrame
        A line for each horizon: the ``expected`` failures, and ``lower`` and ``upper`` limits
        that allow for both chance and the error of the estimates. ``attrs`` holds the number
        of units ``running``, ``n_sim`` and ``n_failed``.

    Examples
    --------
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> res = bsm.discrete_lognormal("survival ~ age", heart, event="censors").fit()
    >>> res.forecast([30, 365], rng=1).expected.round(1).to_dict()
    {30: 0.7, 365: 5.5}
    """
    return forecasting.forecast(self._fit, horizon, Level.read(alpha), n_sim, rng, progress)
