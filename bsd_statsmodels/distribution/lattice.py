"""Sums over the whole support, at a cost that does not depend on its size.

Where a function changes little from one integer to the next, its sum equals its integral to
machine precision (Poisson summation). So smooth windows single out the places where the PMF
can be rough: its first values, its middle and any upper limit. Those are summed term by term,
and the rest is integrated over panels placed at T's quantiles. This is the Euler-Maclaurin
idea without its derivatives, and needs nothing from a family but the PMF. Exact times have only
the panels.
"""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np
from scipy import special

from .._utils.arrays import Floats, Numbers, gauss_rule, quiet
from .law import Law
from .mixture import AT_ZERO, NEVER, Mix, TwoParts
from .model import Model, nested

#: The largest node. ``far_moment`` covers what lies beyond the last one.
TOP = 1e290

_NODES, _WEIGHTS = gauss_rule(12)
# A window is flat for this many values, then falls smoothly over this many.
_FLAT, _RAMP = 24, 32
_RAMP_EDGES = np.linspace(0, _RAMP, 5)
# The normal scores of the quantiles at which panels meet.
_SCORES = np.r_[-10, -8, -6, -4.5, -3:4, 4.5, 6, 8, 10:38:2.5]
_KINK_SCORES = np.outer([-1, 1], 0.25 ** np.arange(1, 9)).ravel()
# A density has no windows to divide its bulk, so its panels are narrower.
_DENSITY_SCORES = np.union1d(_SCORES, np.arange(-4, 4, 0.5))
# Further edges, as fractions of the last, since a heavy tail's quantiles lie far apart.
_BEFORE_END = np.exp(-np.r_[0, 1, 2, 4:40:4])
# A support that starts before this value may be summed from 0.
_NEAR_ZERO = 1e3
# It is, if its median lies past this one.
_FAR_MEDIAN = 1e4
# The relative error of a quantile, and the panels that the bulk has at least.
_QUANTILE_NOISE, _BULK_PANELS = 1e-12, 20
# Panels in log time past the last node, for a heavy tail.
_FAR_CUTS = np.r_[0, np.geomspace(0.05, 1e12, 240)]


def lattice(law: Law, stop: Numbers = np.inf) -> tuple[Floats, Floats, Floats]:
    """Return nodes x, log weights and log PMF with sum f(S - entry) pmf ~ sum f(x) weight.

    ``law`` has one axis, and the results a second. The sum ends at S - entry = ``stop``,
    which is a number, or a column of finite ones.
    """
    return lattice_of(law.model, law, stop)


@singledispatch
def lattice_of(model: Model, law: Law, stop: Numbers) -> tuple[Floats, Floats, Floats]:
    """Compute :func:`lattice`, unless the kind of model has a way of its own."""
    if any(each.has_jumps for each in nested(model)):
        raise NotImplementedError(
            "entropy and expect are not available under spells with groups or a random limit. "
            "Average over rvs."
        )
    if np.any(law.model.log_atom(0.0) > -np.inf):
        raise NotImplementedError(
            "entropy and expect are not available with both groups and a share. Sum over pmf."
        )
    if law.recording.continuous:
        return _of_exact_times(law.column(), stop)
    column, stops = law.column(), bool(np.all(stop < np.inf))
    scores = np.sort(np.r_[_SCORES, _KINK_SCORES]) if law.family.kinked else _SCORES
    with quiet():
        marks = _quantiles_past_entry(_guide(column, stop), scores)
        first = np.maximum(np.floor(marks[:, :1] * (1 - _QUANTILE_NOISE)) - 2, 0)
        # A lower tail can be heavy, or measured too coarsely from a distant entry.
        first = np.where(
            (first < _NEAR_ZERO) & (marks[:, scores == 0] > _FAR_MEDIAN) | stops, 0, first
        )
        first = np.where(np.asarray(column.entry) > marks[:, scores == 0], 0, first)
        middle = np.floor(marks[:, scores == 0])
        zones = [(first, 0, _FLAT), (middle, _FLAT, _FLAT)]
        if stops:
            zones.append((np.zeros_like(first) + stop, _FLAT, 0))

        begin = first + _FLAT
        end = np.maximum(np.minimum(marks[:, -1:], stop), begin)
        bulk = np.clip(marks[:, scores == 8], begin, end)
        edges = [marks, begin * (bulk / begin) ** np.linspace(0, 1, _BULK_PANELS + 1), end]
        edges += _marks_of_pieces(column, marks, scores)
        for centre, left, right in zones:
            edges += [centre - left - _RAMP_EDGES] * bool(left)
            edges += [centre + right + _RAMP_EDGES] * bool(right)
        parts = [_panels(np.clip(np.hstack(edges), begin, end))]

        # Each window takes its fraction of what the later ones leave.
        for centre, left, right in reversed(zones):
            parts = [(x, w * _outside(x - centre, left, right)) for x, w in parts]
            steps = np.arange(-left - _RAMP * bool(left), right + _RAMP * bool(right) + 1.0)
            parts.append((centre + steps, 1 - _outside(steps + 0 * centre, left, right)))
        x, weight = (np.hstack(columns) for columns in zip(*parts, strict=True))
        live = (weight > 0) & (x >= first) & (x <= stop)
        log_pmf = np.full(x.shape, -np.inf)
        log_pmf[live] = law[np.nonzero(live)[0]].log_after_entry(x[live])
        return np.where(live, x, 0), np.where(live, np.log(weight) + log_pmf, -np.inf), log_pmf


@lattice_of.register
def _of_two_parts(model: TwoParts, law: Law, stop: Numbers) -> tuple[Floats, Floats, Floats]:
    """Put the parts' nodes side by side, each under its weight. An atom at 0 is one node."""
    column, nodes = law.column(), []
    with quiet():
        mix = Mix.of(law, next(model.parts(law.shape[0], 0)))
        for part, log_weight in zip(mix.laws, mix.log_weights, strict=True):
            shift = part.entry - column.entry
            if part.model == AT_ZERO:
                nodes.append((np.zeros_like(log_weight), log_weight, column.log_after_entry(0.0)))
            elif part.model != NEVER:
                own_stop = stop - shift if np.all(stop < np.inf) else stop
                x, own, _ = lattice(part.map(lambda p: p[:, 0]).flattened(law.shape), own_stop)
                x, exact = x + shift, law.recording.continuous
                log_pmf = (
                    column.log_density(column.entry + x) if exact else column.log_after_entry(x)
                )
                nodes.append((x, own + log_weight, np.where(log_pmf < np.inf, log_pmf, 0)))
    x, log_weights, log_pmf = map(np.hstack, zip(*nodes, strict=True))
    return x, log_weights, log_pmf


@singledispatch
def pieces(model: Model) -> Sequence[Model]:
    """Return models whose quantiles show where a density changes, if its own need not."""
    return ()


@singledispatch
def with_rough_quantiles(model: Model) -> Model:
    """Return a model whose quantiles are near enough to place panels, and cheaper."""
    return model


def _guide(column: Law, stop: Numbers) -> Law:
    """Return the law whose quantiles place the panels. Only an endless sum needs its far tail."""
    is_plain = np.all(stop < np.inf) and not column.has_window
    return column.of(with_rough_quantiles(column.model)) if is_plain else column


def _quantiles_past_entry(column: Law, scores: Floats) -> Floats:
    low = column.log_time(special.log_ndtr(scores[scores < 0]), False)
    high = column.log_time(special.log_ndtr(-scores[scores >= 0]), True)
    return np.clip(column.recording.position(np.exp(np.hstack([low, high]))) - column.entry, 0, TOP)


def _marks_of_pieces(column: Law, own: Floats, scores: Floats) -> list[Floats]:
    found = []
    for piece in map(column.of, pieces(column.model)):
        more = np.union1d(scores, _KINK_SCORES) if piece.family.kinked else scores
        found.append(np.nan_to_num(_quantiles_past_entry(piece, more)) + 0 * own[:, :1])
    return found


def _panels(edges: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a Gauss rule in log x between each line's edges."""
    cuts = np.sort(edges, axis=1)
    widths = np.log1p(np.diff(cuts, axis=1) / cuts[:, :-1])[..., None]
    x = cuts[:, :-1, None] * np.exp(widths * _NODES)
    return x.reshape(len(x), -1), (x * widths * _WEIGHTS).reshape(len(x), -1)


def _of_exact_times(column: Law, stop: Numbers) -> tuple[Floats, Floats, Floats]:
    """Return the lattice of a density. One node at 0 has all that lies before the first panel."""
    with quiet():
        marks = _quantiles_past_entry(_guide(column, stop), _DENSITY_SCORES)
        end = np.minimum(marks[:, -1:], stop)
        edges = [marks, end * _BEFORE_END, *_marks_of_pieces(column, marks, _DENSITY_SCORES)]
        if column.family.kinked:
            near_kink = np.exp(np.r_[0, _KINK_SCORES] * column.shapes[0] + 0 * end)
            edges.append(column.scale * near_kink - column.entry)
        begin = np.maximum(marks[:, :1], np.maximum(column.entry * _QUANTILE_NOISE, 1 / TOP))
        end = np.maximum(end, 1 / TOP)
        begin = np.minimum(begin, end)
        x, weight = _panels(np.clip(np.hstack(edges), begin, end))
        density = column.log_density(column.entry + x)
        log_weight = np.where(weight > 0, np.log(weight) + density, -np.inf)
        before = column.log_between(column.entry, begin)
        return (
            np.hstack([0 * begin, x]),
            np.hstack([before, log_weight]),
            np.hstack([density[:, :1], density]),
        )


def _outside(distance: Floats, left: int, right: int) -> Floats:
    """Return 1 less a window that is flat from ``-left`` to ``right``, then falls smoothly."""
    beyond = np.maximum(distance - right, -left - distance)
    fraction = (beyond > 0).astype(float)
    ramp = (beyond > 0) & (beyond < _RAMP)
    fraction[ramp] = special.ndtr((beyond[ramp] - _RAMP / 2) / 2)
    return fraction


def last_log_time(law: Law) -> Floats:
    """Return the log time at which the lattice ends."""
    last = law.log_time(special.log_ndtr(-_SCORES[-1]), True)
    return np.asarray(np.minimum(last, np.log(TOP) + law.recording.log_unit))


@singledispatch
def far_moment(model: Model, law: Law, order: int) -> Floats:
    """Return log E[S ** order; S past the lattice's last node], which heavy tails need."""
    widths = np.diff(_FAR_CUTS)[:, None]
    steps, weights = (_FAR_CUTS[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()
    with quiet():
        log_unit, log_t = law.recording.log_unit, last_log_time(law)[:, None] + steps
        density = law.column().apply(
            lambda part, u: part.family.log_density(u - part.log_scale, part.shapes, 0).value, log_t
        )
        terms = np.nan_to_num(density + order * (log_t - log_unit), nan=-np.inf, neginf=-np.inf)
        return special.logsumexp(terms + np.log(weights), axis=1) - law.log_seen()
