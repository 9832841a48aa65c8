"""What can be predicted: its value, and its value on a scale without limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..._utils.alerts import check_choice, check_fraction
from ..._utils.arrays import Floats, Numbers, log1mexp
from ..._utils.limits import MAX_RESPONSE, check_table
from ...data import columns
from ...data.new_rows import NewRows
from ...data.sample import Sample
from ...distribution import moments
from ...distribution.law import Law, as_responses
from ...distribution.mixture import log_odds_of_atoms, log_odds_of_low, part_of
from ...distribution.recording import Recording

PROBABILITIES = ("prob", "cdf", "sf", "hazard")
_AT_Y = (*PROBABILITIES, "pdf", "restricted_mean")
#: The chance of being in a share, and that of being in none.
SHARES = ("share", "prob-main")
_OF_STATSMODELS = ("prob-zero", "mean-main")
WHICH = ("mean", "median", "var", "scale", "linear", "quantile", *_AT_Y, *SHARES, *_OF_STATSMODELS)
# Without y_values, a function of exact times is given at this many, up to the largest response.
_DEFAULT_TIMES = 101
# Responses that are whole to within this are labelled as integers.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Quantity:
    """What to predict. ``points`` are probabilities or responses in steps, for a table of them."""

    which: str
    points: Floats = field(default_factory=lambda: np.zeros(()))
    #: The labels of a table's columns; ``None`` for one prediction a row.
    columns: NDArray[Any] | None = None
    #: Of which units it is; see :func:`~.mixture.part_of`.
    part: str = "all"
    #: Whether it is a density or a hazard of exact times, and so no probability.
    is_rate: bool = False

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
        if which == "scale":
            sample.require("which='scale'")
        if which == "mean-main":
            which, part = "mean", "main"
        if which == "prob-zero" and y_values is None:
            which, y_values = "cdf", 0
        check_part(part, sample)
        if which in SHARES:
            part = _part_of_share(which, part, sample)
        continuous = sample.layout.recording.continuous
        if which == "prob" and continuous:
            raise ValueError(
                "With resolution=0 no single time has a probability. Use which='pdf' for the "
                "density, or differences of which='cdf'."
            )
        if which == "pdf" and not continuous:
            raise ValueError(
                "which='pdf' is the density of exact times, which needs resolution=0. For the "
                "chance of one response, use which='prob'."
            )
        at_points = cls._at_points(which, q, y_values, new, sample.tally.largest)
        return replace(at_points, part=part, is_rate=continuous and which in ("pdf", "hazard"))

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
        recording = new.rows.recording
        if (levels := None if isinstance(q, str) else new.by_row(q, "q")) is not None:
            own = columns.numbers(levels, "q", new.index)
            for level in np.unique(own):
                check_fraction("q", level)
            return cls(which, own)
        if (values := new.by_row(y_values, "y_values")) is not None:
            own = columns.ages(values, str(values.name or "y_values"), new.index, recording)
            new.complete = new.complete & ~np.isnan(own)
            return cls(which, _in_steps(np.where(np.isnan(own), 0, own), which, recording))
        remedy = "Ask for fewer y_values, or fewer rows."
        if which in _AT_Y and y_values is None:
            count = _DEFAULT_TIMES if recording.continuous else int(largest) + 1
            check_table(len(new.rows), count, f"which={which!r}", remedy)
            steps = np.linspace(0, largest, count)
            return cls(which, steps, as_responses(steps, recording))
        given: Any = 0.5 if which == "median" else q if y_values is None else y_values
        if given is None:
            return cls(which)
        count = len(given) if isinstance(given, range) else np.size(given)
        check_table(len(new.rows), count, f"which={which!r}", remedy)
        if np.ndim(given) > 1:
            raise ValueError("q and y_values take a number or a list, the same for every row.")
        if y_values is None:
            labels = columns.numbers(np.ravel(given), "q", None).reshape(np.shape(given))
            for level in labels.ravel():
                check_fraction("q", level)
            return cls("quantile", labels, labels if labels.ndim else None)
        flat = given if np.ndim(given) and hasattr(given, "dtype") else np.ravel(given)
        labels = columns.ages(flat, "y_values", None, recording).reshape(np.shape(given))
        points = _in_steps(labels, which, recording)
        whole = np.rint(recording.value(points))
        if np.all(np.abs(whole) < 2.0**63) and np.allclose(
            whole, labels, 0, _ROUNDING * min(recording.resolution, 1)
        ):
            labels = whole.astype(np.int64)
        return cls(which, points, labels if labels.ndim else None)

    @property
    def main(self) -> bool:
        """Whether it leaves out any share."""
        return self.part != "all"

    def in_words(self, sample: Sample) -> str:
        """Return what a title or an axis calls it."""
        name, at = sample.y_name, "y"
        if not self.points.ndim:
            at = f"{sample.layout.recording.value(float(self.points)):g}"
        percent = "" if self.points.ndim else f"{100 * float(self.points):g}% "
        words = {
            "quantile": f"{percent}quantile of {name}",
            "var": f"variance of {name}",
            "linear": f"log {sample.layout.acts_on} of {name}",
            "prob": f"P({name} = {at})",
            "cdf": f"P({name} {'=' if at == '0' else '<='} {at})",
            "sf": f"P({name} > {at})",
            "pdf": f"density of {name} at {at}",
            "hazard": f"hazard of {name} at {at}",
            "restricted_mean": f"mean of {name} up to {at}",
            "share": "share",
            "prob-main": "1 - share",
        }
        whose = ", outside any share" * (self.part != "all")
        if whose and sample.layout.has_populations:
            whose = f", {self.part} population"
        return words.get(self.which, f"{self.which} of {name}") + whose

    def spread(self, law: Law) -> Law:
        """Return the law, ready to broadcast against ``points``."""
        return law if self.columns is None else law.column()

    def value(self, law: Law) -> Floats:
        """Return the prediction."""
        if self.which in SHARES:
            return special.expit(self.link(law))
        law = part_of(law, self.part)
        if self.which == "quantile":
            return law.recording.value(law.ppf(self.points))
        if self.which in (*PROBABILITIES, "pdf"):
            return np.exp(self._log_probability(law))
        if self.which == "restricted_mean":
            value = self.floor(law.entry, law.recording) + np.exp(self.link(law))
            return np.minimum(value, self.ceiling(law.recording))
        simple = {"scale": law.model.nominal.scale, "linear": law.model.nominal.linear}
        if self.which in simple:
            return np.array(simple[self.which])
        if self.which == "mean":
            return law.recording.value(moments.mean(law))
        return moments.variance(law) * law.recording.unit**2

    def link(self, law: Law) -> Floats:
        """Return the prediction on a scale without limits; for a quantile, T's."""
        if self.which in SHARES:
            odds = (
                log_odds_of_low(law)
                if self.part == "low"
                else log_odds_of_atoms(law, [0.0, np.inf])
            )
            return odds if self.which == "share" else -odds
        law = part_of(law, self.part)
        if self.which == "quantile":
            log_time = law.log_time(np.log(self.points), False)
            past_entry = log_time + log1mexp(
                np.log(self.floor(law.entry, law.recording)) - log_time
            )
            return np.where(log_time == -np.inf, log_time, past_entry)
        if self.is_rate:
            return self._log_probability(law)
        if self.which in ("cdf", "sf"):
            log_odds = law.log_sf(self.points) - law.log_cdf(self.points)
            return log_odds if self.which == "sf" else -log_odds
        if self.which in PROBABILITIES:
            log_p = self._log_probability(law)
            return log_p - log1mexp(log_p)
        if self.which == "restricted_mean":
            return moments.log_restricted_mean(law, self.points) + law.recording.log_unit
        if self.which in ("scale", "linear"):
            nominal = law.model.nominal
            return nominal.log_scale if self.which == "scale" else nominal.linear
        order = 1 if self.which == "mean" else 2
        return moments.log_moment(law, order, order == 2) + order * law.recording.log_unit

    def floor(self, entry: Numbers, recording: Recording) -> Numbers:
        """Return the part of the prediction that is certain, which ``link`` leaves out."""
        if self.which == "restricted_mean":
            return recording.value(np.minimum(entry, self.points))
        if self.which == "quantile":
            return recording.time(np.asarray(entry))
        return recording.value(np.asarray(entry)) if self.which == "mean" else 0.0

    def ceiling(self, recording: Recording) -> Numbers:
        """A limit of the prediction that its link does not keep to."""
        return recording.value(self.points) if self.which == "restricted_mean" else np.inf

    @property
    def scale(self) -> str:
        """The name of the link."""
        if self.which in (*PROBABILITIES, *SHARES) and not self.is_rate:
            return "logit"
        return "identity" if self.which == "linear" else "log"

    def _log_probability(self, law: Law) -> Floats:
        if self.which == "cdf":
            return law.log_cdf(self.points)
        if self.which == "sf":
            return law.log_sf(self.points)
        if self.which == "pdf":
            return law.log_density(self.points)
        return (law.log_between if self.which == "prob" else law.log_hazard)(self.points)


def check_part(part: str, sample: Sample) -> None:
    """Refuse a ``part=`` that the model lacks."""
    check_choice("part", part, ("all", "main", "low"))
    if part == "low" and not sample.layout.has_populations:
        raise ValueError("part='low' needs two populations. Fit with mixture_formula='~ 1'.")


def _part_of_share(which: str, part: str, sample: Sample) -> str:
    """Return "low" if the share that is asked for is the low population's."""
    layout = sample.layout
    if part == "main" or not (layout.has_share or layout.has_populations):
        raise ValueError(
            f"which={which!r} needs a model with zero_formula, hurdle, cure_formula or "
            "mixture_formula, and does not go with part='main', which leaves the share out."
        )
    if part == "low" or not layout.has_share:
        return "low"
    if layout.has_populations or (which == "share" and len(layout.shares) > 1):
        raise ValueError(
            f"This model has two shares, so which={which!r} could mean either. For the chance of a "
            "zero, ask for which='cdf' with y_values=0. For the chance of never failing, ask for "
            "which='sf' with y_values far past every life, such as 1e15."
            + " For the low population's share, add part='low'."
            * layout.has_populations
        )
    return part


def _in_steps(given: Floats, which: str, recording: Recording) -> Floats:
    """Return the responses that ``y_values`` stand for: P(S > 18.25) is P(S > 18)."""
    if np.isnan(given).any():
        raise ValueError("y_values must not hold NaN.")
    steps = recording.steps(given) + 0.0
    in_range, whole = (steps >= 0) & (steps <= MAX_RESPONSE), recording.response(steps)
    if which == "restricted_mean":
        if not in_range.all():
            raise ValueError(
                "The horizons in y_values must be from 0 to 2**53. For none, use 'mean'."
            )
        return steps
    if which in ("cdf", "sf"):
        return np.maximum(whole, -1)
    if recording.continuous and not in_range.all():
        raise ValueError(f"y_values must be ages from 0 to 2**53, not {given[~in_range][0]:g}.")
    if not np.all(possible := in_range & (whole == steps)):
        kind = "whole numbers" if recording.unit == 1 else f"multiples of {recording.unit:g}"
        raise ValueError(
            f"which={which!r} is the chance of one value of S, so y_values must be {kind} "
            f"from 0 to 2**53, not {given[~possible][0]:g}. Round it, or use which='sf'."
        )
    return steps


# The scales on which predictions have no limits, and intervals are symmetric.

_Link = Callable[[Floats], Floats]
LINKS: dict[str, _Link] = {"logit": special.logit, "log": np.log, "identity": np.asarray}
INVERSES: dict[str, _Link] = {"logit": special.expit, "log": np.exp, "identity": np.asarray}
#: The values that a prediction on each can have.
RANGES = {"logit": (0.0, 1.0), "log": (0.0, np.inf), "identity": (-np.inf, np.inf)}


def link_rate(scale: str, link: Floats) -> Floats:
    """Return the derivative of a prediction in its link."""
    if scale == "logit":
        return special.expit(link) * special.expit(-link)
    return np.exp(link) if scale == "log" else np.ones_like(link)


def relative_curvature(scale: str, link: Floats) -> Floats:
    """Return the second derivative of a prediction in its link, over the first."""
    if scale == "logit":
        return -np.tanh(link / 2)
    return np.ones_like(link) if scale == "log" else np.zeros_like(link)


def link_of_average(
    scale: str, average: Floats, links: Floats, fractions: Floats
) -> tuple[Floats, Floats]:
    """Return the link of an average over rows, and its derivative in each row's own link."""
    if scale != "logit":
        link = LINKS[scale](average)
        return link, fractions * link_rate(scale, links) / np.where(
            np.isinf(link), 1, link_rate(scale, link)
        )
    # From both tails, since an average chance near 1 has lost the digits of its complement.
    tails = special.log_expit(links), special.log_expit(-links)
    chance, rest = (np.atleast_1d(special.logsumexp(tail, 0, fractions)) for tail in tails)
    return chance - rest, np.nan_to_num(fractions * np.exp(sum(tails) - chance - rest))
