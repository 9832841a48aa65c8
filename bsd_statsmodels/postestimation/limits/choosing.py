"""Which allowance for a small sample a fit gets. It is worked out when it is first needed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from ..._utils.alerts import NotAvailableError
from ...fit import replicates
from ...fit.allowance import Allowance
from ...fit.record import Fit
from . import leverage, of_scatter, restricted
from .levels import CALIBRATED, DEFAULT, Method
from .scatter_space import ScatterSpace

LARGE_SAMPLE = Allowance("")

# The allowance moves the log of a shape by about (parameters + 1) times its variance, and its
# limits by twice that variance more. It is left out if that is under this fraction of their width.
_SLIGHT, _WIDTH = 0.01, 3.92
# Where most units still run, or conditions change, a coefficient can hang on the shape. The closed
# form fails if their correlation and the error of the log shape are both above these.
_TIED, _VAGUE = 0.6, 0.15
# Past this error, which is that of about four failures, it is far too wide for predictions too.
_UNKNOWN = 0.45
# So it is with run-outs and fewer failures than this beyond one for each coefficient.
_FEWEST_SPARE = 3
# With a known shape, Wald's limits of a coefficient fail short of this many.
_FEW_COUNTED = 5
# With this many failures, the noise of replicates is more than the error that they would mend.
_AMPLE_FAILURES = 100
# With more rows than this, they would take minutes.
_MOST_ROWS = 5000
# A share, or two populations that overlap, can trade units for scatter. A restricted maximum this
# many of its errors astray belongs to another way of parting them.
_ANOTHER_MODE = 1.5
_RESTRICTED = "come from the restricted likelihood, with Satterthwaite's t"
WITHOUT_ROWS = Allowance("are for large samples, since this older file holds no rows")


def allowance_of(fit: Fit) -> Allowance:
    """Return a fit's allowance."""
    if not fit.use_t:
        return LARGE_SAMPLE
    if fit.allowance is None:
        fit.allowance = _of_one(fit) if fit.parts[0] is fit else _side_by_side(fit)
    return fit.allowance


def resolved(fit: Fit, method: Method) -> tuple[Fit, Method]:
    """Return the fit whose default limits a closed form asks for, or else the kind of profile."""
    if method.name == "wald":
        return replace(fit, use_t=False), method
    if method.name == DEFAULT and (kind := allowance_of(fit).for_predictions):
        if any(part.sample.stored is None for part in fit.parts):
            raise NotAvailableError(
                "This fit's default limits follow the profile likelihood, which needs the rows of "
                "data. Keep those, or use method='wald' for large-sample limits."
            )
        return fit, method.instead(kind)
    return fit, method


def is_slight(fit: Fit) -> bool:
    """Return whether the fit is so large that the allowance would move no limit by 1%."""
    layout, tally = fit.layout, fit.sample.tally
    if fit.is_robust and fit.df_of_clusters:
        return False
    error = max(np.sqrt(0.5 / max(min(tally.failures, tally.independent), 1)), _error_of_shape(fit))
    return bool((layout.estimated + 3) * error < _SLIGHT * _WIDTH)


def _error_of_shape(fit: Fit) -> float:
    """Return the largest standard error among the log shape's parameters."""
    variances = fit.linear_cov(robust=False).diagonal()[fit.layout.shape.part]
    return float(np.sqrt(np.nan_to_num(np.abs(variances)).max(initial=0)))


def _of_one(fit: Fit) -> Allowance:
    layout, sample = fit.layout, fit.sample
    plain = Allowance("use t", fit.df_of_errors)
    if is_slight(fit):
        return LARGE_SAMPLE
    if fit.cov_type != "nonrobust" or fit.is_robust:
        is_sandwich = fit.cov_type not in ("nonrobust", "none")
        if not (fit.is_supremum and is_sandwich and leverage.applies(fit)):
            return plain
        return replace(leverage.allowance(fit), method="use the CR2 errors of Bell and McCaffrey")
    can_profile, has_scatter = sample.stored is not None, (layout.scatter & ~layout.fixed).any()
    # It is in doubt which units are of which population, and the closed form takes no account.
    is_blurred = not fit.is_one_population and can_profile and _needs_replicates(fit)
    # With a known shape all rests on the count of failures, which moves in whole steps.
    is_counted = can_profile and not has_scatter and _spare_failures(fit) < _FEW_COUNTED
    if not (has_scatter or layout.inputs or is_blurred or is_counted):
        return LARGE_SAMPLE
    if not fit.is_supremum:
        return plain
    if sample.stored is None and sample.remote is None:
        return WITHOUT_ROWS
    space, is_bare = ScatterSpace.of(fit), has_scatter and _spare_failures(fit) < _FEWEST_SPARE
    peak = None if can_profile and is_bare else restricted.maximum(space)
    if peak is None or _has_strayed(space, peak):
        return _by_profile(fit, plain, predictions=True) if can_profile else plain
    found = restricted.allowance(space, peak)
    if can_profile and (layout.inputs or is_blurred or is_counted or _hangs_on_shape(fit)):
        is_bent = bool(layout.inputs) or sample.rows.history is not None
        return _by_profile(fit, found, predictions=is_bent or _error_of_shape(fit) > _UNKNOWN)
    return replace(found, method=_RESTRICTED, find_curves=partial(of_scatter.curves, space, peak))


def _spare_failures(fit: Fit) -> float:
    """Return the failures beyond one for each coefficient; without run-outs, infinity."""
    tally, layout = fit.sample.tally, fit.layout
    return tally.failures - np.sum(~layout.fixed[layout.scale.part]) if tally.running else np.inf


def _has_strayed(space: ScatterSpace, peak: restricted.Peak) -> bool:
    layout, allowed = space.fit.layout, _ANOTHER_MODE
    if not (layout.has_populations or layout.has_share):
        return False
    if not layout.has_populations:
        # Each coefficient rightly moves the log of a shape by about its variance.
        allowed += space.others * _error_of_shape(space.fit)
    away = (peak.t - space.start)[peak.free]
    return bool(away @ peak.curvature @ away > allowed**2)


def _by_profile(fit: Fit, closed: Allowance, predictions: bool) -> Allowance:
    """Put a profile in place of the closed form, for the parameters and maybe for predictions."""
    kind = CALIBRATED if _needs_replicates(fit) else "profile"
    method = f"come from the {'calibrated ' * (kind == CALIBRATED)}profile likelihood"
    return replace(closed, method=method, for_params=kind, for_predictions=kind * predictions)


def _needs_replicates(fit: Fit) -> bool:
    """Return whether a profile is worth calibrating, and its test can be simulated in seconds."""
    tally = fit.sample.tally
    if tally.failures >= _AMPLE_FAILURES or tally.rows > _MOST_ROWS:
        return False
    try:
        return len(replicates.plans(fit)[0].units) <= _MOST_ROWS
    except ValueError:  # such as weights that are not whole
        return False


def _hangs_on_shape(fit: Fit) -> bool:
    """Return whether few failures tie a coefficient to a shape of which little is known."""
    layout, tally = fit.layout, fit.sample.tally
    if tally.running < tally.failures and fit.sample.rows.history is None:
        return False
    cov, shape = fit.linear_cov(), layout.shape.part
    errors = np.sqrt(np.abs(cov.diagonal()))
    is_tied = np.abs(cov) > _TIED * np.outer(errors, errors)
    return bool(np.any(is_tied[layout.scale.part, shape] & (errors[shape] > _VAGUE)))


def _in_full(fit: Fit) -> Allowance:
    """Return a fit's allowance with a covariance, and any t as one axis along which that grows."""
    own = allowance_of(fit)
    if own.cov.size and own.leverage is None:
        return own
    cov = own.cov if own.cov.size else np.nan_to_num(fit.linear_cov())
    df = own.df if own.leverage is None else np.nanmin(own.leverage.own)
    growth, still = np.sqrt(2 / df) * cov[None], np.zeros((1, len(cov)))
    return Allowance(own.method, df, cov, fit.params + still[[0, 0]], fit.on_bound, still, growth)


def _side_by_side(fit: Fit) -> Allowance:
    """Return the allowance of independent fits, whose axes each move one of them."""
    plain = [allowance_of(part) for part in fit.parts]
    if all(not own.cov.size and own.df == np.inf for own in plain):
        return LARGE_SAMPLE
    each = [_in_full(part) for part in fit.parts]
    centre = np.concatenate([own.probes[0] for own in each])
    nudges = linalg.block_diag(*(own.probes[1:] - own.probes[0] for own in each))
    growth = [
        linalg.block_diag(*(line if own is moved else 0 * own.cov for own in each))
        for moved in each
        for line in moved.growth
    ]
    is_profiled = any(own.for_predictions for own in plain)
    return Allowance(
        method=each[0].method,
        df=min(own.df for own in each),
        cov=linalg.block_diag(*(own.cov for own in each)),
        probes=centre + np.vstack([0 * centre, nudges]),
        on_bound=np.concatenate([own.on_bound for own in each]),
        paths=linalg.block_diag(*(own.paths for own in each)),
        growth=np.reshape(growth, (-1, len(centre), len(centre))),
        for_predictions=(CALIBRATED if _needs_replicates(fit) else "profile")
        if is_profiled
        else "",
    )
