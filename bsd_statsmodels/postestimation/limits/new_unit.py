"""Limits for the life of one new unit, allowing for the error of the estimates.

The fitted 2.5% point leaves out more than 2.5% of new lives, since it is itself an estimate. So
take the fit as the truth, see what share lies beyond each replicate's own point, and move the
nominal level until the average share is right (Beran, 1990).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._utils.arrays import Flags, Floats, Integers, quiet, spans
from ..._utils.progress import progress_bar
from ..._utils.randomness import Seed, generator
from ...distribution.law import Law
from ...distribution.mixture import part_of
from ...fit.record import Fit
from ...fit.replicates import Simulation
from ...likelihood.observations import Observations
from ...optimize.roots import rising_roots
from . import other_estimates
from .calibration import check_n_sim
from .levels import Level

_N_SIM = 999
# Without the caller's n_sim or rng, the limits are the same on every run.
_FIXED_SEED = 1990
# The nominal level is sought as a normal score: to this precision, and out to this far.
_TOLERANCE, _FARTHEST = 1e-5, 37.0
# Rows times sets of estimates that are worked on at once.
_BATCH = 10**5


@dataclass(frozen=True)
class NewUnits:
    """One unit that is yet to be observed in each of some rows."""

    fit: Fit
    rows: Observations
    #: Whether to leave out any share.
    part: str

    def limits(
        self, level: Level, n_sim: int | None, rng: Seed
    ) -> tuple[Floats, Simulation | None]:
        """Return limits in steps for each row, and what is to be said of any replicates."""
        self.fit.require_maximum("obs=True")
        self.fit.require_finite_scales("obs=True", self.rows)
        self.fit.require("obs=True")
        each, simulation = self._other_estimates(level, n_sim, rng)
        limits = np.array([self._limits_given(others, level) for others in each])
        return np.column_stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)]), simulation

    def _limits_given(self, others: other_estimates.OtherEstimates, level: Level) -> Floats:
        count = len(self.rows)
        limits = np.column_stack([np.zeros(count) + self.rows.ages, np.full(count, np.inf)])
        with progress_bar(count, "new units") as advance, quiet():
            for part in spans(count, _BATCH // len(others.params)):
                rows = self.rows.take(part)
                fitted, alternatives = self.fit.law(rows), self.fit.law(rows, others.params)
                fitted, alternatives = (part_of(law, self.part) for law in (fitted, alternatives))
                for side in level.closed:
                    life = _Tail(fitted, alternatives, others.has_maximum, side > 0).limit(
                        level.tail
                    )
                    limits[part, int(side > 0)] = np.maximum(
                        np.where(
                            life > 0, rows.recording.response(rows.recording.position(life)), 0
                        ),
                        rows.ages,
                    )
                advance(len(rows))
        return limits

    def _other_estimates(
        self, level: Level, n_sim: int | None, rng: Seed
    ) -> tuple[list[other_estimates.OtherEstimates], Simulation | None]:
        if n_sim is None and other_estimates.is_nearly_normal(self.fit):
            # These few points have the normal's mean and covariance, which is all that counts.
            axes = np.sqrt(self.fit.layout.size) * np.eye(self.fit.layout.size)
            return [other_estimates.from_normal(self.fit, np.vstack([axes, -axes]))], None
        count = _N_SIM if n_sim is None else check_n_sim(n_sim, level.tail)
        source = generator(_FIXED_SEED if n_sim is None and rng is None else rng)
        return other_estimates.refitted(self.fit, count, source)


@dataclass(frozen=True)
class _Tail:
    """One tail of some rows' lives. ``alternatives`` has a leading axis of other estimates."""

    fitted: Law
    alternatives: Law
    has_maximum: Flags
    upper: bool

    def _point(self, law: Law, score: Floats) -> Floats:
        return np.exp(law.log_time(special.log_ndtr(-score), self.upper))

    def _real_score(self, nominal: Floats, rows: Integers) -> Floats:
        """Return the normal score of the share that the others' points really leave out."""
        fitted = self.fitted[rows]
        alternatives = self.alternatives.map(lambda p: p if p.shape[-1] == 1 else p[..., rows])
        beyond = fitted.log_at_least if self.upper else fitted.log_below
        points = fitted.recording.position(self._point(alternatives, nominal))
        fractions = np.nan_to_num(np.exp(beyond(points)), nan=1.0)
        # Replicates without a maximum count only where they widen the limit.
        usual = fractions[self.has_maximum] if self.has_maximum.any() else fractions
        return np.asarray(-special.ndtri(np.maximum(fractions.mean(axis=0), usual.mean(axis=0))))

    def limit(self, tail: float) -> Floats:
        """Return the life of T beyond which ``tail`` really lies."""
        goal, ones = -special.ndtri(tail), np.ones(self.fitted.shape)
        score = rising_roots(
            lambda at, rows: self._real_score(at, rows) - goal,
            goal * ones,
            ones,
            _FARTHEST,
            _TOLERANCE,
        )
        point = self._point(self.fitted, np.clip(score, -_FARTHEST, _FARTHEST))
        return np.where(score == np.inf, np.inf if self.upper else 0, point)
