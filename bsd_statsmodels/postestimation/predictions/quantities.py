"""What can be predicted: its value, and its value on a scale without limits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from statsmodels.tools.sm_exceptions import ValueWarning

from ..._utils.alerts import check_choice, check_fraction, warn
from ..._utils.arrays import Floats, Numbers, log1mexp, quiet
from ..._utils.limits import MAX_RESPONSE, check_table
from ...data import columns
from ...data.new_rows import NewRows
from ...data.sample import Sample
from ...distribution import moments
from ...distribution.law import Law

PROBABILITIES = ("prob", "cdf", "sf", "hazard")
_AT_Y = (*PROBABILITIES, "restricted_mean")
WHICH = ("mean", "median", "var", "scale", "linear", "quantile", *_AT_Y, "share")
# Responses that are whole to within this are labelled as integers.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Quantity:
    """What to predict. ``points`` are probabilities or responses, for a table of them."""

    which: str
    points: Floats = field(default_factory=lambda: np.zeros(()))
    #: The labels of a table's columns; ``None`` for one prediction a row.
    columns: NDArray[Any] | None = None
    #: Whether to leave out any share.
    main: bool = False

    @classmethod
    def read(
        cls,
        which: str,
        q: ArrayLike | None,
        y_values: ArrayLike | None,
        new: NewRows,
        sample: Sample,
        part: str = "all",
    ) -> Quantity:
        """Check the caller's choice. A row that misses its own y is marked as incomplete."""
        check_choice("which", which, WHICH)
        if which == "share" and (is_main(part) or not sample.layout.has_share):
            raise ValueError(
                "which='share' needs a model with zero_formula, hurdle or cure_formula, and does "
                "not go with part='main', which leaves the share out."
            )
        return replace(
            cls._at_points(which, q, y_values, new, sample.tally.largest), main=is_main(part)
        )

    @classmethod
    def _at_points(
        cls,
        which: str,
        q: ArrayLike | None,
        y_values: ArrayLike | None,
        new: NewRows,
        largest: float,
    ) -> Quantity:
        if (q is None) == (which == "quantile"):
            raise ValueError("q= goes with which='quantile', and that needs it, as in q=0.1.")
        if y_values is not None and which not in _AT_Y:
            raise ValueError(f"y_values= goes with which in {_AT_Y}, not {which!r}.")
        if y_values is None and which == "restricted_mean":
            raise ValueError("which='restricted_mean' needs a horizon, as in y_values=365.")
        if isinstance(y_values, str):
            own = columns.numbers(new.column(y_values, "y_values"), y_values, new.index)
            new.complete = new.complete & ~np.isnan(own)
            return cls(which, _whole_responses(np.where(np.isnan(own), 0, own), which))
        if which in PROBABILITIES and y_values is None:
            y_values = range(int(largest) + 1)
        given: Any = 0.5 if which == "median" else q if y_values is None else y_values
        if given is None:
            return cls(which)
        if new.is_column(given):
            _warn_of_square_table("q" if y_values is None else "y_values", len(given))
        count = len(given) if isinstance(given, range) else np.size(given)
        remedy = "Ask for fewer y_values, or fewer rows."
        check_table(len(new.rows), count, f"which={which!r}", remedy)
        if np.ndim(given) > 1:
            raise ValueError("q and y_values take a number or a list, the same for every row.")
        name = "q" if y_values is None else "y_values"
        labels = columns.numbers(np.ravel(given), name, None).reshape(np.shape(given))
        if y_values is None:
            for level in labels.ravel():
                check_fraction("q", level)
            return cls("quantile", labels, labels if labels.ndim else None)
        points = _whole_responses(labels, which)
        if np.isfinite(points).all() and np.allclose(np.rint(points), labels, 0, _ROUNDING):
            labels = np.rint(points).astype(np.int64)
        return cls(which, points, labels if labels.ndim else None)

    def spread(self, law: Law) -> Law:
        """Return the law, ready to broadcast against ``points``."""
        return law if self.columns is None else law.column()

    def value(self, law: Law) -> Floats:
        """Return the prediction."""
        law = law.main if self.main else law
        if self.which == "share":
            return special.expit(self.link(law))
        if self.which == "quantile":
            return law.ppf(self.points)
        if self.which in PROBABILITIES:
            return np.exp(self._log_probability(law))
        if self.which == "restricted_mean":
            return np.minimum(self.floor(law.entry) + np.exp(self.link(law)), self.points)
        simple = {"scale": law.scale, "linear": law.log_scale}
        if self.which in simple:
            return np.array(simple[self.which])
        return moments.mean(law) if self.which == "mean" else moments.variance(law)

    def link(self, law: Law) -> Floats:
        """Return the prediction on a scale without limits; for a quantile, T's."""
        law = law.main if self.main else law
        if self.which == "share":
            return law.log_odds + np.zeros(law.shape)
        if self.which == "quantile":
            log_time = law.log_time(np.log(self.points), False)
            return log_time + log1mexp(np.log(law.entry) - log_time)
        if self.which in ("cdf", "sf"):
            log_odds = law.log_sf(self.points) - law.log_cdf(self.points)
            return log_odds if self.which == "sf" else -log_odds
        if self.which in PROBABILITIES:
            log_p = self._log_probability(law)
            return log_p - log1mexp(log_p)
        if self.which == "restricted_mean":
            return moments.log_restricted_mean(law, self.points)
        if self.which in ("scale", "linear"):
            return law.log_scale
        return moments.log_moment(law, *((1, False) if self.which == "mean" else (2, True)))

    def floor(self, entry: Numbers) -> Numbers:
        """Return the part of the prediction that is certain, which ``link`` leaves out."""
        if self.which == "restricted_mean":
            return np.minimum(entry, self.points)
        return entry if self.which in ("mean", "quantile") else 0.0

    @property
    def ceiling(self) -> Numbers:
        """A limit of the prediction that its link does not keep to."""
        return self.points if self.which == "restricted_mean" else np.inf

    @property
    def scale(self) -> str:
        """The name of the link."""
        if self.which in (*PROBABILITIES, "share"):
            return "logit"
        return "identity" if self.which == "linear" else "log"

    def _log_probability(self, law: Law) -> Floats:
        if self.which == "cdf":
            return law.log_cdf(self.points)
        if self.which == "sf":
            return law.log_sf(self.points)
        return (law.log_between if self.which == "prob" else law.log_hazard)(self.points)


def is_main(part: str) -> bool:
    """Return whether ``part=`` asks to leave out any share."""
    check_choice("part", part, ("all", "main"))
    return part == "main"


def _whole_responses(given: Floats, which: str) -> Floats:
    """Return the whole numbers that ``y_values`` stand for: P(S > 18.25) is P(S > 18)."""
    if np.isnan(given).any():
        raise ValueError("y_values must not hold NaN.")
    if which == "restricted_mean":
        if not np.all((given >= 0) & (given <= MAX_RESPONSE)):
            raise ValueError(
                "The horizons in y_values must be from 0 to 2**53. For none, use 'mean'."
            )
        return given
    with quiet():
        whole = ~(np.abs(given - np.rint(given)) > columns.rounding_slack(given))
    if which in ("cdf", "sf"):
        return np.maximum(np.where(whole, np.rint(given), np.floor(given)), -1)
    if not np.all(possible := whole & (given >= 0) & (given <= MAX_RESPONSE)):
        raise ValueError(
            f"which={which!r} is the chance of one value of S, so y_values must be whole numbers "
            f"from 0 to 2**53, not {given[~possible][0]:g}. Round it, or use which='sf'."
        )
    return np.rint(given) + 0.0


def _warn_of_square_table(name: str, count: int) -> None:
    remedy = ' For each row at its own value, name the column: y_values="y".' * (name != "q")
    warn(
        f"{name} has a value for each row, but every row is predicted at all of them, which gives "
        f"a {count:,} x {count:,} table.{remedy}",
        ValueWarning,
    )
