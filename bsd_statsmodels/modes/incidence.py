"""The incidence of a mode: the chance of failing by it, while the other modes act too.

It is the integral of the mode's density times the others' survival. Panels meet at the quantiles of
every mode, so that each factor is smooth on each panel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._utils.arrays import Floats, Numbers, gauss_rule, quiet, spans
from ..distribution.lattice import TOP
from ..distribution.law import Law
from ..distribution.recording import EXACT_TIMES
from ..postestimation.predictions.quantities import Quantity
from .series import Series, laws_of_modes

_NODES, _WEIGHTS = gauss_rule(10)
# The normal scores, in each tail, of the quantiles at which panels meet.
_SCORES = np.array([0, 1, 2, 3, 4.5, 6, 7.5])
# The first panel reaches this far in log time below the first quantile or the horizon.
_FIRST_PANEL = 10.0
# Rows that are integrated at once.
_ROWS = 2048


@dataclass(frozen=True)
class Incidence(Quantity):
    """P(S <= y and one mode is the cause)."""

    mode: int = 0

    def _log_outcomes(self, law: Law) -> tuple[Floats, Floats]:
        """Return the log of the incidence, and of all else that can happen."""
        with quiet():
            each = law.log_cdf(self.points) + log_fractions(law, law.recording.end(self.points))
            others = special.logsumexp(np.delete(each, self.mode, axis=0), axis=0)
            return each[self.mode], np.logaddexp(others, law.log_sf(self.points))

    def value(self, law: Law) -> Floats:
        return np.exp(self._log_outcomes(law)[0])

    def link(self, law: Law) -> Floats:
        return np.asarray(np.subtract(*self._log_outcomes(law)))

    @property
    def scale(self) -> str:
        return "logit"


def log_fractions(law: Law, end: Numbers) -> Floats:
    """Return the log of each mode's fraction of the failures from entry to the position ``end``.

    The modes lie along a first axis. Where there can be no failure, none has any fraction.
    """
    shape = np.broadcast_shapes(law.shape, np.shape(end))
    if not isinstance(law.model, Series):
        return np.zeros((1, *shape))

    def flat(values: Numbers) -> Floats:
        return np.broadcast_to(values, shape).ravel()

    start, stop = law.recording.time(flat(law.entry)), law.recording.time(flat(end))
    new = Law(law.flattened(shape).model, recording=EXACT_TIMES)
    logs = np.empty((len(law.model.modes), len(start)))
    with quiet():
        for rows in spans(len(start), _ROWS):
            logs[:, rows] = _log_masses(new[rows], start[rows], np.maximum(stop, start)[rows])
        total = special.logsumexp(logs, axis=0)
        return np.where(total == -np.inf, total, logs - total).reshape(-1, *shape)


def _edges(law: Law, start: Floats, stop: Floats) -> Floats:
    """Return the rising log times at which each row's panels meet."""
    tails = special.log_ndtr(-_SCORES)
    each = [mode.main for mode in laws_of_modes(law)]
    marks = [own.column().log_time(tails, upper) for own in each for upper in (False, True)]
    if start.any():
        marks += [own.from_age(start).column().log_time(tails, True) for own in each]
    marks = [np.broadcast_to(logs, (len(start), len(tails))) for logs in marks]
    inner = np.clip(np.nan_to_num(np.hstack(marks), nan=np.inf), -np.log(TOP), np.log(TOP))
    last = np.minimum(np.log(stop), np.maximum(inner.max(axis=1), np.log(start) + 1))
    first = np.where(start > 0, np.log(start), np.minimum(inner.min(axis=1), last) - _FIRST_PANEL)
    return np.sort(np.c_[first, np.clip(inner, first[:, None], last[:, None]), last], axis=1)


def _log_masses(law: Law, start: Floats, stop: Floats) -> Floats:
    """Return the log-probability that a new unit fails by each mode between two times."""
    edges = _edges(law, start, stop)
    rows, panels = np.nonzero(np.diff(edges, axis=1) > 0)
    low, high = edges[rows, panels], edges[rows, panels + 1]
    logs, own = low[:, None] + (high - low)[:, None] * _NODES, laws_of_modes(law[rows])
    # The outer panels stand for all that lies beyond them, where no other mode still changes.
    opens = np.where(low == edges[rows, 0], start[rows], np.exp(low))
    closes = np.where(high == edges[rows, -1], stop[rows], np.exp(high))
    lasting = [mode.column().log_at_least(np.exp(logs)) for mode in own]
    masses = np.full((len(own), *edges.shape), -np.inf)
    for j, mode in enumerate(own):
        # The rule only averages the others' survival. The mode's own probability is exact.
        weights = mode.column().log_density(np.exp(logs)) + logs + np.log(_WEIGHTS)
        others = sum(lasting[:j] + lasting[j + 1 :])
        average = special.logsumexp(weights + others, axis=1) - special.logsumexp(weights, axis=1)
        average = np.where(np.isnan(average), np.asarray(others)[..., 0], average)
        masses[j, rows, panels] = mode.log_between(opens, closes - opens) + average
    return np.asarray(special.logsumexp(masses, axis=-1))
