"""The record of a fit."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._utils.arrays import Flags, Floats, quiet
from .._utils.randomness import Seed
from ..data import pairs
from ..data.sample import NarrowedEffects, Sample
from ..distribution.law import Law
from ..likelihood.constraints import Constraints
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations
from . import running_off
from .allowance import Allowance
from .clusters import Clusters
from .covariance import quadratic_form

# A log scale that the way to an edge has raised by more than this is running off.
_RISEN = 1e-3


# A supremum that the likelihood reaches only as some coefficients run to infinity.
#
# A level without failures is the usual case: the longer its lives, the likelier its rows, up to
# certainty. Those rows then add nothing, so the other rows fix all else as if they were alone. The
# search stops where the rest of the way is worth under 1e-8, and the directions that it was running
# in are held there. A quantity is determined if it does not move along them.

# A quantity runs off if a unit step along the edge moves it by this fraction of its error.
_MOVES = 1e-3


def is_moved(moves: Floats, variances: Floats) -> Flags:
    """Return which quantities run off, given how far a unit step along an edge moves each."""
    return np.asarray(moves**2 > _MOVES**2 * np.abs(variances))


@dataclass(frozen=True)
class Edge:
    """The directions in which a fit runs off, and its covariances while those are held."""

    #: Columns in the coordinates ``x``, each of which moves some row's linear predictor by 1.
    directions: Floats
    #: A step among them that goes further the way that the fit runs.
    outward: Floats
    #: Of ``params``: if the model is right, and as asked for.
    model_cov: Floats
    cov: Floats

    def moves(self, gradients: Floats) -> Floats:
        """Return how far such a step can move each quantity, given its gradient in ``x``."""
        return np.asarray(np.abs(gradients @ self.directions).max(axis=-1))

    def runs_off(self, gradients: Floats, variances: Floats) -> Flags:
        """Return which of those are not determined, given their variances while it is held."""
        return is_moved(self.moves(gradients), variances)

    def steps(self) -> Floats:
        """Return some steps further out along the edge."""
        return running_off.steps(self.outward, self.directions)

    def held(self, layout: Layout, params: Floats) -> Layout:
        """Return the layout in which ``params`` cannot move along the edge, and so is a maximum."""
        matrix = self.directions.T @ layout.from_linear
        values, own = matrix @ params, layout.constraints
        if own is not None:
            matrix, values = np.vstack([own.matrix, matrix]), np.r_[own.values, values]
        return layout.constrained(Constraints.reduced(matrix, values))


@dataclass
class Fit:
    """The estimates for a sample, and all that is known of how good they are."""

    sample: Sample
    params: Floats
    llf: float
    #: The covariance if the model is right, and the one asked for; NaN where there is none.
    model_cov: Floats
    cov: Floats
    cov_type: str
    #: What the results report of the covariance, and the options that score tests use too.
    cov_report: dict[str, Any]
    cov_options: dict[str, object]
    use_t: bool
    #: Why there is no verified maximum, if there is none.
    failure: str | None
    on_bound: Flags
    iterations: int
    optimizer: str
    #: The day and the time, with a bar between them.
    finished: str
    #: The first guess as ``params``, around which refits look for other maxima.
    initial: Floats
    llnull: float | None = None
    #: What was warned of besides a failure, for the summary.
    remarks: list[str] = field(default_factory=list)
    #: What the summary adds without a warning.
    cautions: list[str] = field(default_factory=list)
    #: What limits need to allow for a small sample, once that has been worked out.
    allowance: Allowance | None = None
    #: Where some coefficients run off, if that is the only reason for the ``failure``.
    edge: Edge | None = None
    #: Those of ``cov_type="cluster"``, for as long as the rows are kept.
    clusters: Clusters | None = None
    #: Without a maximum or an edge: steps in ``x`` that go on as the search was going.
    runaway: Floats | None = None
    #: A count model's Pearson chi-square and deviance, once they have been worked out.
    glm_figures: dict[str, float] | None = None

    @classmethod
    def without_search(cls, sample: Sample, params: Floats, llf: float, source: str) -> Fit:
        """Return the record of params that are no maximum of the likelihood, and have no errors."""
        unknown, none = np.full((len(params),) * 2, np.nan), np.zeros(len(params), dtype=bool)
        return cls(
            sample=sample,
            params=params,
            llf=llf,
            model_cov=unknown,
            cov=unknown,
            cov_type="none",
            cov_report={},
            cov_options={},
            use_t=False,
            failure=None,
            on_bound=none,
            iterations=0,
            optimizer=source,
            finished=time.strftime("%a, %d %b %Y|%H:%M:%S"),
            initial=params,
        )

    @property
    def layout(self) -> Layout:
        """The predictors and the layout of ``params``."""
        return self.sample.layout

    @property
    def parts(self) -> Sequence[Fit]:
        """The independent fits of which it is made."""
        return [self]

    @property
    def converged(self) -> bool:
        """Whether this is a verified finite maximum."""
        return self.failure is None

    @property
    def is_supremum(self) -> bool:
        """Whether ``llf`` is the highest there is, at a maximum or on an edge."""
        return self.converged or self.edge is not None

    @property
    def held(self) -> Layout:
        """The layout in which the estimates are a maximum, since any edge is held."""
        return self.layout if self.edge is None else self.edge.held(self.layout, self.params)

    @property
    def x(self) -> Floats:
        """The estimates in the solver's coordinates."""
        return self.layout.coordinates(self.params)

    @property
    def share_is_zero(self) -> bool:
        """Whether there is a share, and every share is estimated as 0."""
        shares, vanished = self.layout.shares, self.layout.vanished(self.x)
        return bool(shares) and set(shares) <= set(vanished)

    @property
    def is_plain(self) -> bool:
        """Whether this is the fit without a share, as it is too when that is estimated as 0."""
        has_none = not self.layout.has_share or (self.share_is_zero and not self.layout.truncation)
        return has_none and self.is_one_population

    @property
    def is_one_population(self) -> bool:
        """Whether there is no second population, or its share is estimated as 0."""
        return not self.layout.has_populations or bool(self.on_bound[self.layout["low"].place])

    @property
    def rough(self) -> bool:
        """Whether the errors come from a smoothed Hessian."""
        return bool(self.layout.is_rough(self.x))

    @property
    def df_of_clusters(self) -> int | None:
        """The clusters less their strata, if the errors are clustered."""
        if "n_groups" not in self.cov_report:
            return None
        return int(self.cov_report["n_groups"] - self.cov_report.get("n_strata", 1))

    @property
    def df_of_errors(self) -> float:
        """The degrees of freedom on which the standard errors rest."""
        if self.df_of_clusters and self.cov_report.get("df_correction", True):
            return self.df_of_clusters
        return self.sample.tally.units - self.layout.estimated

    @property
    def dependence(self) -> str | None:
        """What its errors allow for, beyond the likelihood's own independent pieces."""
        for part in self.parts:
            if part.cov_type == "HAC":
                return "autocorrelation"
            if part.cov_report.get("n_groups", np.inf) < part.sample.tally.independent:
                return "clusters"
        return None

    @property
    def is_robust(self) -> bool:
        """Whether its errors are other than the likelihood's own."""
        return any(
            part.cov_type not in ("nonrobust", "none")
            or part.cov_options.get("scaling_factor", 1) != 1
            for part in self.parts
        )

    @property
    def errors(self) -> list[str]:
        """What the table of pairs knows of its errors."""
        return [pairs.ROBUST] * self.is_robust + [pairs.DEPENDENT] * bool(self.dependence)

    def require(self, method: str) -> None:
        """Refuse a method or an option that does not go with the model, or with its errors."""
        self.sample.require(method)
        pairs.require_of_errors(self.errors, method)

    def free_axes(self) -> Floats:
        """Return orthonormal columns that span the moves of ``x`` which the data had to settle."""
        return self.held.free_axes(self.on_bound)

    def free_directions(self) -> Floats:
        """Return columns that span the moves of ``params`` that were open to the estimates."""
        layout = self.layout
        jacobian = layout.slopes_in_x(self.params)
        return np.where(layout.fixed[:, None], 0.0, jacobian @ self.free_axes())

    def law(self, rows: Observations | None = None, params: Floats | None = None) -> Law:
        """Return the distribution of each row, given its entry."""
        rows = self.sample.rows if rows is None else rows
        return self.layout.law(self.params if params is None else params, rows)

    def given_a_draw(self, rng: Seed = None) -> Fit:
        """Return the fit of independent rows, given one draw of any effects that they share."""
        shared = self.layout.having(DrawnEffects)
        return shared[0].given_a_draw(self, rng) if shared else self

    def over_all_draws(self) -> Fit:
        """Return the fit of weighted copies of the rows, whose sums average over such draws."""
        shared = self.layout.having(DrawnEffects)
        return shared[0].over_all_draws(self) if shared else self

    def held_cov(self, robust: bool = True) -> Floats:
        """Return the covariance of ``params``, with any bound or edge taken as fixed."""
        source = self.edge or self
        cov = source.cov if robust else source.model_cov
        return np.where(self.on_bound | self.on_bound[:, None], 0.0, cov)

    def linear_cov(self, robust: bool = True) -> Floats:
        """Return the same for the linear params."""
        to_linear = self.layout.link_slopes(self.params).inverse
        return to_linear(to_linear(self.held_cov(robust)).T)

    def runs_off(self, gradients: Floats) -> Flags:
        """Return which quantities an edge leaves open, given gradients in the linear params."""
        if self.edge is None:
            return np.zeros(len(gradients), dtype=bool)
        with quiet():
            variances = np.sum(gradients @ self.linear_cov(robust=False) * gradients, axis=1)
            return self.edge.runs_off(gradients @ self.layout.to_linear, variances)

    def covariance_of(self, gradients: Floats) -> Floats:
        """Return the delta method's covariance of such quantities; NaN where they have no error."""
        lost = self.runs_off(gradients)
        with quiet():
            cov = quadratic_form(gradients, self.linear_cov())
        return np.where(lost | lost[:, None], np.nan, cov)

    @property
    def further(self) -> list[Fit]:
        """The fits at which a search without a maximum could as well have stopped."""
        steps = self.runaway if self.edge is None else self.edge.steps()
        return [
            replace(self, params=self.layout.params(self.x + step), edge=None, runaway=None)
            for step in (() if steps is None else steps)
        ]

    def limit_of(self, value: Floats, func: Callable[[Fit], Floats]) -> Floats:
        """Return what a value of the fit tends to as the search goes on; ``func`` gives it anew."""
        with quiet():
            return running_off.limit(value, [func(fit) for fit in self.further])

    def _drift(self, rows: Observations) -> Floats:
        """Return how far the last step toward an edge has raised each row's log scale."""
        if self.edge is None:
            return np.zeros(len(rows))
        with quiet():
            back = self.law(rows, self.layout.params(self.x - self.edge.outward)).log_scale
        return np.broadcast_to(self.law(rows).log_scale - back, len(rows))

    def endless_rows(self, rows: Observations) -> Flags:
        """Return the rows whose scale is only as large as the search happened to make it."""
        return self._drift(rows) > _RISEN

    def coordinate_cov(self) -> Floats:
        """Return the model's own covariance of the coordinates ``x``, likewise."""
        return self.layout.from_linear @ self.linear_cov(robust=False) @ self.layout.from_linear.T

    def require_maximum(self, what: str) -> None:
        """Refuse work that makes sense only at the highest likelihood."""
        if not self.is_supremum:
            raise ValueError(f"{what} needs a converged fit. {self.failure}")

    def require_finite_scales(self, what: str, rows: Observations) -> None:
        """Refuse work that would take an endless scale at its face value."""
        if self.endless_rows(rows).any():
            raise ValueError(f"{what} needs a finite scale in each of its rows. {self.failure}")


class DrawnEffects(NarrowedEffects):
    """Shared effects, given which a fit's rows are independent."""

    @abstractmethod
    def given_a_draw(self, fit: Fit, rng: Seed) -> Fit:
        """Return the fit of independent rows, given one draw of the effects."""

    @abstractmethod
    def over_all_draws(self, fit: Fit) -> Fit:
        """Return the fit of weighted copies of the rows, whose sums average over such draws."""
