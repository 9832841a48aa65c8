"""Robust errors that allow for leverage: the CR2 of Bell and McCaffrey (2002).

Cluster j has the score u_j and the information H_j, in coordinates where those add up to I. A fit
leans toward its own clusters, which a_j = (I - H_j) ** -0.5 g undoes for a gradient g:

    variance = sum of (a_j' u_j) ** 2        df = trace(O) ** 2 / sum of O ** 2
    O_jk = [j = k] a_j' H_j a_j - a_j' H_j H_k a_k

The coefficients, with the scatter profiled out, and the scatter are taken as two separate blocks.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._utils.arrays import Floats, quiet, spans
from ...fit.allowance import Allowance, Leverage
from ...fit.clusters import Pieces
from ...fit.record import Fit
from .scatter_space import split

# The step over which scores are differenced, in standard errors.
_STEP = 1e-4
# An eigenvalue this near 1 is that of a cluster's own dummy.
_OWN_DUMMY = 1e-3
# Up to this many parameters, every quantity has its exact df.
_MOST_EXACT = 20
# Past this many clusters, or this many of them times the cube of the parameters, it is left out.
_MOST_CLUSTERS, _MOST_WORK = 20_000, 4e8
_AT_ONCE = 1000


def applies(fit: Fit) -> bool:
    """Return whether a robust fit has independent clusters, and few enough to need this."""
    clusters, size = fit.clusters, fit.layout.estimated
    if fit.cov_type == "HAC" or fit.rough or fit.sample.stored is None:
        return False
    if clusters and (clusters.strata is not None or len(clusters.ways) > 1):
        return False
    if fit.cov_type == "cluster" and clusters is None:  # an old file's
        return False
    count = clusters.count if clusters else fit.sample.tally.groups or fit.sample.tally.rows
    return count <= _MOST_CLUSTERS and count * size**3 <= _MOST_WORK


def _whitening(fit: Fit) -> tuple[Floats, int]:
    """Return columns in ``x`` along which the information is I, and how many keep the scatter."""
    others, scatter = split(fit, fit.on_bound)
    axes, count = np.hstack([others, scatter]), others.shape[1]
    # The Cholesky factor's last columns move the scatter alone, and its first let that follow.
    return axes @ np.linalg.cholesky(axes.T @ fit.coordinate_cov() @ axes), count


def allowance(fit: Fit) -> Allowance:
    """Return the allowance of a fit to which this :func:`applies`."""
    layout, pieces, (axes, count) = fit.layout, Pieces.of(fit.sample, fit.clusters), _whitening(fit)
    to_linear = layout.to_linear @ axes * ~layout.fixed[:, None]
    scores, *moved = (pieces.scores(x) @ to_linear for x in (fit.x, *(fit.x + _STEP * axes.T)))
    information = np.stack([(scores - own) / _STEP for own in moved], axis=1)
    information[:, :count, count:] = information[:, count:, :count] = 0
    values, vectors = np.linalg.eigh((information + information.swapaxes(1, 2)) / 2)
    values = np.clip(values, 0, 1)
    with quiet():
        roots = np.where(values < 1 - _OWN_DUMMY, (1 - values) ** -0.5, 0)

    def with_values(own: Floats) -> Floats:
        return np.asarray(vectors * own[:, None] @ vectors.swapaxes(1, 2))

    adjusted = (with_values(roots) @ scores[..., None])[..., 0] @ to_linear.T
    scaling = cast(float, fit.cov_options.get("scaling_factor", 1.0))
    cov = adjusted.T * pieces.copies @ adjusted * scaling
    forms = (with_values(own) for own in (values * roots**2, values * roots, (values * roots) ** 2))
    return Allowance(
        method="",
        df=fit.df_of_errors,
        cov=cov,
        probes=fit.params[None],
        on_bound=fit.on_bound,
        paths=np.empty((0, layout.size)),
        growth=np.empty((0, *cov.shape)),
        leverage=_leverage(to_linear, pieces.copies, *forms),
    )


def _leverage(to_linear: Floats, copies: Floats, aha: Floats, ha: Floats, ahha: Floats) -> Leverage:
    """Sum over the clusters, given what turns g into a'Ha, Ha and a'HHa in each."""
    size, own = to_linear.shape[1], []
    for g in to_linear:
        first, lines = aha @ g @ g, ha @ g
        second = np.sum(lines**2, axis=1)
        squares = copies @ (first**2 - 2 * first * second) + np.sum((lines.T * copies @ lines) ** 2)
        with quiet():
            own.append((copies @ (first - second)) ** 2 / squares)
    if size > _MOST_EXACT:
        return Leverage(np.array(own))
    first, lines, second = (each.reshape(len(copies), -1) for each in (aha, ha, ahha))
    pairs = (lines.T * copies @ lines).reshape([size] * 4).swapaxes(1, 2).reshape(size**2, -1)
    squares = first.T * copies @ (first - 2 * second) + pairs.T @ pairs
    return Leverage(np.array(own), to_linear, np.tensordot(copies, aha - ahha, 1), squares)


def degrees_of_freedom(leverage: Leverage, gradients: Floats, cov: Floats) -> Floats:
    """Return those of some quantities."""
    if leverage.whitening is None or leverage.trace is None or leverage.squares is None:
        shares = gradients**2 * cov.diagonal()
        return np.asarray(shares.sum(axis=1) / (shares @ np.nan_to_num(1 / leverage.own)))
    found = np.empty(len(gradients))
    for part in spans(len(gradients), _AT_ONCE):
        g = gradients[part] @ leverage.whitening
        outer = (g[:, None] * g[..., None]).reshape(len(g), -1)
        squares = np.sum(outer @ leverage.squares * outer, axis=1)
        found[part] = (outer @ leverage.trace.ravel()) ** 2 / squares
    return found
