"""What a share, a group effect or any other addition to a family must provide.

A model is a family with a stack of components. A :class:`Component` adds predictors and wraps the
model. Where it has more to say, it also inherits any of the four classes that follow it, and
overrides what it needs. Other code asks for those, as in ``layout.having(Search)``, and never which
component it has. Later layers add kinds that speak of their own types, such as ``fit.reports``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.arrays import Flags, Floats, Integers, Numbers
from ..distribution.family_model import Basis
from ..distribution.law import Law
from ..distribution.model import LogTimes, Model
from ..optimize.objective import Derivatives, Objective, Solution
from ..optimize.reparametrization import Reparametrization
from .observations import Observations, Tally
from .predictor import Parameter

if TYPE_CHECKING:  # a layout holds its components
    from .layout import Layout
    from .sums import Likelihood, Scatter, StoredLikelihood

_BOUND_DECIMALS = 8


def rounded_on_bound(coefficients: Floats) -> Floats:
    """Return the coefficients of a predictor on its bound, so that slopes show as exactly 0."""
    return coefficients.round(_BOUND_DECIMALS) + 0.0  # adding 0 turns -0 into 0


class Boundary(NamedTuple):
    """How a component's absence lies on the edge of its range, for a likelihood ratio."""

    #: What a message calls it.
    name: str
    #: Why the statistic has no known law and what to do, if that is so.
    doubt: str | None = None
    #: The name of another boundary, on which this one has no meaning.
    rests_on: str | None = None


class Threshold(NamedTuple):
    """A value of a covariate, as a function of the coordinates that is never below 0."""

    target: Objective
    #: What 1 in the target stands for.
    unit: float

    def at(self, x: Floats) -> float:
        """Return the value at a point."""
        return self.unit * float(self.target(x[None], np.zeros(1, np.intp)).value[0])


class Certainty(NamedTuple):
    """Rows whose predictions have no standard error, with the reason and the remedy."""

    rows: Flags
    text: str


class Seen(NamedTuple):
    """What a component may need to know of the data."""

    tally: Tally
    #: ``None`` if the rows are not in memory.
    rows: Observations | None
    #: Each design's columns, by its role.
    names: Mapping[str, Sequence[str]]
    group_labels: pd.Index | None = None

    def adapt(self, components: Iterable[Component]) -> list[Component]:
        """Return the components that these data call for, each with what it needs to know."""
        return [own for each in components if (own := each.adapted(self))]


#: The plain values that stand for a component in a file.
Saved: TypeAlias = dict[str, str | float | Integers]


class Component(ABC):
    """One addition to a family. Instances are immutable, and equal if they add the same."""

    #: Its key in saved files.
    name: ClassVar[str]
    #: How far the log-likelihood may jump as its arithmetic adapts, besides rounding.
    noise: ClassVar[float] = 0.0
    #: Whether its law has a share of units at 0 or at infinity, which ``Law.main`` leaves out.
    sets_units_apart: ClassVar[bool] = False
    #: Whether its parameters describe the effect of a covariate, so that the null model lacks it.
    has_covariate: ClassVar[bool] = False
    #: Whether a likelihood that is log-concave in the scale's coefficients stays so with it.
    keeps_log_concavity: ClassVar[bool] = False
    #: What the first predictor is the log of, if it makes that other than the scale.
    acts_on: ClassVar[str | None] = None

    @abstractmethod
    def parameters(self) -> list[Parameter]:
        """Return the predictors that it adds, in their order in ``params``."""

    @abstractmethod
    def wrap(self, model: Model, linear: Mapping[str, Floats], basis: Basis) -> Model:
        """Return the model with it, given the linear predictors and the inputs by their roles."""

    def adapted(self, seen: Seen) -> Component | None:
        """Return it with what it needs to know of the data, or ``None`` if they do not need it."""
        return self

    def saved(self) -> Saved:
        """Return the plain values from which :meth:`restored` rebuilds it."""
        return {}

    @classmethod
    def restored(cls, saved: Saved) -> Component:
        """Undo :meth:`saved`."""
        return cls()

    @property
    def keyword(self) -> str | None:
        """The keyword that asks for it, by which the table of pairs knows it."""
        return None

    @property
    def truncation(self) -> str | None:
        """What a message calls the point below which it hides the family's lives, if any."""
        return None

    @property
    def noun(self) -> str:
        """What a message calls it."""
        return self.name

    @property
    def label(self) -> tuple[str, str] | None:
        """Its name and kind for the head of a summary, if the counts there do not show it."""
        return None


class Search:
    """Where the search for the maximum starts, and how it moves."""

    def set_apart(self, times: LogTimes) -> Flags | None:
        """Return the rows that may say nothing of the family, for a first guess to discount."""
        return None

    def first_guess(self, likelihood: Likelihood, x: Floats, scatter: Scatter) -> Floats:
        """Return a first guess of the family's coordinates with its own filled in."""
        return x

    def restarts(self, layout: Layout, x: Floats) -> list[Floats]:
        """Return variants of a start, for when an ascent's end is in doubt."""
        return []

    @property
    def shallow_below(self) -> float | None:
        """The curvature below which a maximum may be only local, if it can give rise to any."""
        return None

    def other_starts(
        self, likelihood: Likelihood, found: Solution, initial: Floats
    ) -> list[Floats]:
        """Return starts that are worth trying on the data, though not on each replicate."""
        return []

    def starts_if_shallow(self, likelihood: Likelihood, initial: Floats) -> list[Floats]:
        """Return such starts for a shallow maximum, which a sample of the rows would miss."""
        return []

    def is_degenerate(self, layout: Layout, x: Floats) -> Flags:
        """Return which ascents have ended where the usual restarts are not worth their cost."""
        return np.zeros(x.shape[:-1], dtype=bool)

    def profile_starts(self, layout: Layout, x: Floats) -> list[Floats]:
        """Return points from which a profile can reach predictions that are far from ``x``."""
        return []

    def log_spread(self, layout: Layout, x: Floats, so_far: Numbers) -> Numbers:
        """Return the rough standard deviation of a log response, given the inner model's."""
        return so_far

    def adjust_steps(self, layout: Layout, x: Floats, steps: Floats) -> None:
        """Set, in place, the step of each coordinate that changes the fit at ``x`` equally."""
        return

    def reparametrization(self, layout: Layout) -> Reparametrization | None:
        """Return coordinates in which to ascend, if it bends a ridge of the likelihood."""
        return None

    def smooths_corners(self, layout: Layout, x: Floats) -> Flags:
        """Return whether it makes the likelihood smooth even if the density has a corner."""
        return np.zeros(x.shape[:-1], dtype=bool)

    def adjust_evaluation(
        self, layout: Layout, x: Floats, there: Derivatives, units: float
    ) -> None:
        """Change, in place, what an ascent sees at points on its bound."""
        return

    def settle(self, layout: Layout, found: Solution, steps: Floats) -> None:
        """Put the ends of some ascents into their standard form, in place."""
        return

    def tidy_params(self, layout: Layout, x: Floats, params: Floats) -> None:
        """Put its part of ``params`` into the form that users see, in place."""
        return


class Bounded:
    """A maximum that can lie on a bound, as a share of 0 does."""

    def on_bound(self, layout: Layout, x: Floats) -> Flags:
        """Return whether ``x`` is on the bound at which it vanishes."""
        return np.zeros(x.shape[:-1], dtype=bool)

    def held_on_bound(self, layout: Layout) -> list[str]:
        """Return the roles of the predictors that have no effect there."""
        return []

    def onto_bound(self, layout: Layout, x: Floats) -> Floats:
        """Return the ends of some ascents, moved onto that bound if they were running toward it."""
        return x

    def released(self, layout: Layout, x: Floats) -> Floats:
        """Return some starts, moved off that bound if no restart would try to leave it."""
        return x

    def off_bound(self, layout: Layout, x: Floats) -> tuple[Floats, float]:
        """Return a point beside that bound from which a profile can move, and its error there."""
        return x, 0.0

    def ways_off_bound(self, likelihood: Likelihood, x: Floats) -> list[Floats]:
        """Return starts for all the rows, where a sample of them has put it on its bound."""
        return []


class Findings:
    """What it says of the data, of a test against a smaller model, and of a limit."""

    def check(self, layout: Layout, tally: Tally, rows: Observations | None) -> None:
        """Refuse data that cannot show it. ``rows`` is ``None`` if they are not in memory."""
        return

    def check_fixed(self, layout: Layout, values: Floats) -> None:
        """Refuse values at which constraints fix ``params``. The others are NaN."""
        return

    def why_not_added(self, small: Layout, large: Layout, uniform: bool) -> str | None:
        """Return why a model with it cannot become one without, if it cannot.

        ``uniform`` says that the smaller model gives every row the same distribution.
        """
        return None

    def boundary(self, layout: Layout) -> Boundary | None:
        """Return how its absence lies on the edge of its range, if it does."""
        return None

    def leaves(self, rows: Observations) -> Floats | None:
        """Return any column that stays in the scale's design when it vanishes."""
        return None

    def threshold(self, layout: Layout, column: Hashable, q: float) -> Threshold | None:
        """Return the value of a covariate at which a fraction q ever fails, if there is one."""
        return None


class SharedEffects(ABC):
    """Effects that several rows share."""

    @abstractmethod
    def likelihood(self, rows: Observations, layout: Layout, tally: Tally) -> StoredLikelihood:
        """Return the likelihood, which is no longer a sum over rows."""


# How predictions allow for effects that were not observed, but that the data narrow down.


class Gradient(NamedTuple):
    """How some predictions move with what is uncertain, with a line for each."""

    #: With the linear params.
    params: Floats
    #: With each unobserved effect, in its posterior standard deviations.
    effects: sparse.csr_array | None = None

    def mapped(self, matrix: sparse.csr_array) -> Gradient:
        """Return the gradient of ``matrix`` times the predictions."""
        return Gradient(
            matrix @ self.params, None if self.effects is None else matrix @ self.effects
        )


class Posteriors(Protocol):
    """What the data say of the effects on the log scale of some rows."""

    def narrow(self, law: Law) -> Law:
        """Turn the rows' law under unknown effects into their law given the data."""

    def gradient(self, along_scale: Floats) -> Gradient:
        """Return what the effects add to the gradient of predictions with these slopes."""
