"""The law of a unit whose log scale has an uncertain effect of its group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._utils.arrays import Floats, Numbers, log_sum
from ...distribution.law import Law
from ...distribution.solved import SolvedLaw
from ...families.base import Family
from ..shares.law import Share, ShareLaw
from .effects import Effects

# The spacing of nodes, as a fraction of T's spread, that gives about ten digits.
_SPACING = 0.4
# A density with a kink needs nodes this many times closer, and then gives four digits.
_CLOSER_AT_KINKS = 16
# The moments of more rows than this are interpolated, so nodes are cheap, but each set of rows with
# a spacing of its own is not. Their spacings then differ by this factor.
_MANY_ROWS, _CLASSES = 50, 4.0

#: Given the laws at each node, their log weights and any columns, gives one value a row.
Mixer = Callable[..., Floats]


def node_spacing(family: Family, shape: Numbers) -> Floats:
    """Return how far apart the nodes of an effect may be."""
    spread = np.minimum(family.spread(shape), 1)
    return np.asarray(spread * _SPACING / (_CLOSER_AT_KINKS if family.kinked else 1))


def _in_few_classes(spacing: Floats) -> Floats:
    """Narrow each spacing to the closest that any row needs, or to a few multiples of that."""
    least = np.fmin.reduce(spacing)
    return np.asarray(least * _CLASSES ** np.floor(np.log(spacing / least) / np.log(_CLASSES)))


def _has_window(law: Law) -> bool:
    return law.cutoff is not None or bool(np.any(law.entry))


@dataclass(frozen=True, kw_only=True)
class MixedLaw(SolvedLaw):
    """A mixture, over the effect, of the family with any share. ``scale`` is at an effect of 0."""

    effects: Effects
    #: The parameter of ``effects`` for each row.
    group: Floats
    share: Share | None = None
    logit: Numbers = 0.0

    @classmethod
    def around(cls, given: Law, effects: Effects, group: Floats) -> MixedLaw:
        """Mix a law, which is that at an effect of 0."""
        return cls(**vars(given), effects=effects, group=group)

    @property
    def given(self) -> Law:
        """The law at an effect of 0."""
        law = self.of_family
        return (
            law if self.share is None else ShareLaw.around(law, self.share, np.asarray(self.logit))
        )

    @property
    def main(self) -> Law:
        return replace(self, share=None)

    @property
    def log_odds(self) -> Floats:
        def mix(laws: Law, log_weights: Floats) -> Floats:
            odds = laws.log_odds
            atom, body = (log_sum(log_weights + special.log_expit(s * odds))[0] for s in (1, -1))
            return atom - body

        return self.mixed(mix) if _has_window(self) else self.given.log_odds

    @property
    def chance_of_failing(self) -> Floats:
        odds = self.log_odds if self.share is Share.CURE else -np.inf
        return special.expit(-odds) * np.ones(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.given.shape, np.shape(self.group))

    def map(self, func: Callable[[Floats], Floats]) -> MixedLaw:
        group, logit = (func(p) if p.ndim else p for p in map(np.asarray, (self.group, self.logit)))
        return replace(super().map(func), group=group, logit=logit)

    def require_finite_lives(self) -> None:
        self.given.require_finite_lives()

    def mixed(self, mix: Mixer, *args: Numbers, order: int = 0) -> Floats:
        """Return ``mix(laws, log_weights, *args)``, where the laws have a last axis of nodes."""

        def of_block(law: MixedLaw, zeros: Floats, *columns: Floats) -> Floats:
            return law._mixed(mix, columns, order, len(zeros))

        return self.apply(of_block, 0.0, *args)

    def _mixed(self, mix: Mixer, columns: tuple[Floats, ...], order: int, count: int) -> Floats:
        out, given = np.full(count, np.nan), self.given
        group, spacing = (
            np.broadcast_to(values, count)
            for values in (self.group, node_spacing(self.family, self.shapes[0]))
        )
        if order and count > _MANY_ROWS and not _has_window(self):
            spacing = _in_few_classes(spacing)
        for rows, effects, log_weights, learns_from_entry in self.effects.nodes(
            group, spacing, order
        ):
            law = given[rows].column()
            laws = law.shifted(effects)
            if learns_from_entry and _has_window(law):
                log_weights = log_weights + laws.log_seen()
                log_weights -= log_sum(log_weights)[0][:, None]
            out[rows] = mix(laws, log_weights, *(column[rows, None] for column in columns))
        return out

    def _average(self, log_probability: Callable[..., Floats], *columns: Floats) -> Floats:
        def mix(laws: Law, log_weights: Floats, *args: Floats) -> Floats:
            return np.minimum(log_sum(log_weights + log_probability(laws, *args))[0], 0)

        return self._mixed(mix, columns, 0, len(columns[0]))

    def _between(self, gap: Floats, count: Floats) -> Floats:
        return self._average(Law.log_between, self.entry + gap, count)

    def _density(self, t: Floats) -> Floats:
        def mix(laws: Law, log_weights: Floats, at: Floats) -> Floats:
            return log_sum(log_weights + laws.log_density(at))[0]

        return self._mixed(mix, (t,), 0, len(t))

    def _at_least(self, k: Floats) -> Floats:
        return np.where(k <= self.entry, 0.0, self._average(Law.log_at_least, k))

    def _below(self, k: Floats) -> Floats:
        return np.where(k == np.inf, 0.0, self._average(Law.log_below, k))

    def _rough_quantile(self, log_p: Floats, upper: bool) -> Floats:
        return self.given._quantile(log_p, upper)
