"""The model of a unit whose log scale has an uncertain effect b of its group.

    P(A) = integral of P_inner(A | log scale + b) dG(b)

For a new group G is normal, with mean 0 and the standard deviation ``group_sd``. For a fitted group
it is the effect's posterior. The rows of one group share their b, so their likelihood is a single
integral of a product, which :mod:`.likelihood` takes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from ..._utils.arrays import Flags, Floats, Integers, Numbers, quiet
from ...distribution.family_model import FamilyModel, coarsened
from ...distribution.law import Law
from ...distribution.mixture import Mixed, Part, Parts
from ...distribution.model import LogTimes, Model, blurred, mapped, shifted, solve
from ...families.jets import SCALE, Jet
from ...likelihood.layout import Layout
from ...likelihood.observations import Observations
from .covariance import Cholesky, Covariance
from .effects import Effects, FittedGroups, FittedLines

#: The role of the effects' standard deviation among the predictors.
ROLE = "groups"
#: That of the outer groups', if they are nested. It comes just before.
OUTER = "outer groups"
#: Those of a random slope's deviation and correlation, which come just after, and of its design.
SLOPE, CORRELATION, COLUMN = "slope of groups", "correlation", "random slope"
# The spacing of nodes, as a fraction of T's spread, that gives about ten digits.
_SPACING = 0.4
# No effect is larger than this many standard deviations.
_LARGEST_SCORE = 8.5
# A density with a kink needs nodes this many times closer, and then gives four digits.
_CLOSER_AT_KINKS = 16
# The moments of more rows than this are interpolated, so nodes are cheap, but each set of rows with
# a spacing of its own is not. Their spacings then differ by this factor.
_MANY_ROWS, _CLASSES = 50, 4.0
# The nodes of a large count's effect lie no closer than the sd over this, which costs about 1e-9.
_SHARPEST = 250
# However large a count is, it makes no ridge. So for a search its spread is at least this.
_LEAST_OF_COUNTS = 0.01


@dataclass(frozen=True)
class Marginal(Mixed):
    """Its predictors are the inner model's, and then the standard deviation of the effects."""

    inner: Model
    effects: Effects
    #: The parameter of ``effects`` for each row.
    group: Floats
    #: Where that is the sd of a sum of nested effects, the sd of the inner one.
    within: Floats | None = None

    differentiable = False

    @property
    def base(self) -> FamilyModel:
        return self.inner.base

    def jet(self, times: LogTimes, derivatives: bool) -> Jet:
        """Return the jet at an effect of 0, which serves first guesses."""
        return self.inner.jet(times, derivatives)

    def difference_steps(self) -> list[Numbers]:
        steps = self.inner.difference_steps()
        return [*steps, *[steps[SCALE]] * (1 if self.within is None else 2)]

    def has_moment(self, order: float) -> Flags:
        return self.inner.has_moment(order)

    def log_atom(self, at: float) -> Numbers:
        return self.inner.log_atom(at)

    def parts(self, count: int, order: int, near: Numbers = 0.0) -> Iterator[Parts]:
        farthest = self.base.scale * np.exp(_LARGEST_SCORE * np.abs(self.group))
        spacing = np.broadcast_to(node_spacing(self.base, np.minimum(near, farthest)), count)
        if order and count > _MANY_ROWS:
            spacing = _in_few_classes(spacing)
        is_new = not isinstance(self.effects, FittedGroups | FittedLines)
        group, inner = np.broadcast_to(self.group, count), self.inner
        if is_new and self.base.is_count and (is_sharp := group > _SHARPEST * spacing).any():
            # A slight gamma effect is as good as normal, so the count takes on some of the sd.
            lent = np.where(is_sharp, group / _SHARPEST / _SPACING, 0)
            inner, spacing = blurred(inner, lent**2), np.maximum(spacing, lent * _SPACING)
            inner = shifted(inner, lent**2 / 2)
            group = np.where(is_sharp, np.sqrt(group**2 - lent**2), group)
        nodes = self.effects.nodes(group, spacing, order)
        # Across a kink the sum holds four digits, so its terms need no more than five.
        inner = coarsened(inner) if self.base.family.kinked and not order else inner
        for rows, effects, log_weights, learns in nodes:
            given = mapped(inner, itemgetter((rows, None)))
            weights = np.broadcast_to(log_weights, effects.shape)
            yield Parts(rows, [Part(weights, shifted(given, effects))], learns)

    def quantile(self, law: Law, log_p: Floats, upper: bool) -> Floats:
        def at_no_effect(some: Law, log_p: Floats, upper: bool) -> Floats:
            assert isinstance(some.model, Marginal)
            return some.of(some.model.inner).standard_quantile(log_p, upper)

        return solve(law, log_p, upper, at_no_effect)


@dataclass(frozen=True)
class Sloped(Marginal):
    """Its predictors end with the three of a random slope, and then comes its column."""

    #: For each row: about how far a unit in the three moves its effect, and the column's step.
    reach: Floats | None = None
    column_step: Floats | None = None

    def difference_steps(self) -> list[Numbers]:
        assert self.reach is not None and self.column_step is not None
        steps = self.inner.difference_steps()
        return [*steps, *[steps[SCALE] / self.reach] * 3, steps[SCALE] * self.column_step]


def node_spacing(base: FamilyModel, near: Numbers) -> Floats:
    """Return how far apart the nodes of an effect may be, for the chances of such responses."""
    return base.spread_near(near) * _SPACING / (_CLOSER_AT_KINKS if base.family.kinked else 1)


def _in_few_classes(spacing: Floats) -> Floats:
    """Narrow each spacing to the closest that any row needs, or to a few multiples of that."""
    least = np.fmin.reduce(spacing)
    return np.asarray(least * _CLASSES ** np.floor(np.log(spacing / least) / np.log(_CLASSES)))


class Nesting:
    """A component that knows each inner group's outer one."""

    parents: Integers


def outer_of(layout: Layout) -> Integers:
    """Return the outer group of each inner one."""
    return layout.having(Nesting)[0].parents


@dataclass(frozen=True)
class ReadsSlope:
    """How a component reads the column of a random slope."""

    #: What the column is divided by, which is a power of 2.
    scale: float = field(default=1.0, compare=False)
    covariance: Covariance = field(default=Cholesky(0.0), compare=False)

    def centred(self, column: Floats) -> Floats:
        """Return the column as the effects take it."""
        return column / self.scale - self.covariance.centre


def slope_of(layout: Layout) -> ReadsSlope:
    """Return a layout's random slope."""
    return layout.having(ReadsSlope)[0]


def loadings_of(layout: Layout, rows: Observations) -> Floats:
    """Return the factors by which rows have their group's intercept and any slope, a line each."""
    if SLOPE not in layout:
        return np.ones((1, len(rows)))
    (column,) = layout.read_inputs(rows)
    return np.array([np.ones(len(rows)), slope_of(layout).centred(column)])


def places_of_sds(layout: Layout) -> list[int]:
    """Return where the standard deviations are among the parameters, from the outermost."""
    return [layout[role].place for role in (OUTER, ROLE) if role in layout]


def sd_over_spread(layout: Layout, x: Floats, role: str | None = None) -> Floats:
    """Return how much more the groups, or those of one level, scatter than rows, in log time."""
    sds = x[..., places_of_sds(layout) if role is None else [layout[role].place]]
    if role is None and SLOPE in layout:
        sds = slope_of(layout).covariance.factor(x[..., layout.first_shared :]).value
    with quiet():
        spread = np.clip(layout.spread(x), _LEAST_OF_COUNTS * layout.family.is_count, 1)
        return np.asarray(np.hypot.reduce(np.abs(sds), axis=-1) / spread)


def given_effects(layout: Layout) -> Layout:
    """Return the layout of rows whose groups' effects are in their offsets."""
    others = [each for each in layout.components if each.name not in (ROLE, OUTER, SLOPE)]
    covariates = {role: own for role, own in layout.covariates.items() if role != COLUMN}
    return Layout(layout.base, covariates, others)


def without_sd(layout: Layout, params: Floats) -> Floats:
    """Return the parameters of that layout."""
    return params[..., : layout.first_shared]


def with_effects(layout: Layout, rows: Observations, effects: Floats) -> Observations:
    """Return the rows with their groups' effects in their offsets, and so without groups.

    Along a last axis come the groups' intercepts, and then any slopes.
    """
    loadings = loadings_of(layout, rows)
    each = zip(np.split(effects, len(loadings), axis=-1), loadings, strict=True)
    offset = np.sum([own[..., rows.groups] * loading for own, loading in each], axis=0)
    return replace(rows, offset=offset + (0 if rows.offset is None else rows.offset), groups=None)


def law_given(layout: Layout, params: Floats, effects: Floats, rows: Observations) -> Law:
    """Return the distribution of each row, given an effect for each group along a last axis."""
    return given_effects(layout).law(
        without_sd(layout, params), with_effects(layout, rows, effects)
    )
