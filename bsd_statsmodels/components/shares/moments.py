"""The moments of a law with a share, from those of its body."""

import numpy as np

from ..._utils.arrays import Floats, Numbers, quiet
from ...distribution.lattice import far_moment, lattice
from ...distribution.law import Law
from ...distribution.moments import log_moment
from .law import ShareLaw


@log_moment.register
def _log_moment(law: ShareLaw, order: int, central: bool = False) -> Floats:
    law.require_finite_lives()
    if order == 1 + central:
        return _with_extra_zeros(law, central)
    return log_moment.dispatch(Law)(law, order, central)


def _with_extra_zeros(law: ShareLaw, central: bool) -> Floats:
    """Return the log mean or variance from those of the body, which can be interpolated."""
    (atom, rest), body = law.log_weights, law.body
    with quiet():
        log_mean = np.logaddexp(np.log(body.entry - law.entry), log_moment(body, 1))
        if not central:
            return rest + log_mean
        between = np.where(atom > -np.inf, atom + 2 * log_mean, -np.inf)
        return rest + np.logaddexp(log_moment(body, 2, True), between)


@lattice.register
def _lattice(law: ShareLaw, stop: Numbers = np.inf) -> tuple[Floats, Floats, Floats]:
    """Weigh the body's nodes, and give the least value a node of its own."""
    column = law.column()
    shift, rest = column.body.entry - column.entry, column.log_weights[1]
    x, log_weight, log_pmf = lattice(law.body, stop - shift if np.all(stop < np.inf) else stop)
    x, least = x + shift, column.log_after_entry(0.0)
    log_weight = np.where(x > 0, log_weight + rest, -np.inf)
    return (
        np.hstack([np.zeros_like(least), x]),
        np.hstack([least, log_weight]),
        np.hstack([least, log_pmf + rest]),
    )


@far_moment.register
def _far_moment(law: ShareLaw, order: int) -> Floats:
    return law.log_weights[1] + far_moment(law.body, order)
