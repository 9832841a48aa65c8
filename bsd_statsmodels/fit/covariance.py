"""Sandwich covariances. With frequency weights they equal those of the expanded rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from statsmodels.stats import sandwich_covariance

from .._utils.arrays import Floats
from ..data.keywords import refuse_unknown
from ..data.sample import Sample
from .clusters import Clusters

_OPTIONS = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "cluster": ("groups", "strata", "use_correction", "df_correction"),
    "HAC": ("maxlags", "kernel", "weights_func", "use_correction"),
}
# The options that hold a value for each row.
_OF_ROWS = ("groups", "strata")
_DESCRIPTIONS = {
    "nonrobust": "Standard errors assume that the model is correctly specified.",
    "HC0": "Standard errors are robust to misspecification (HC0).",
    "HC1": "Standard errors are robust to misspecification (HC1).",
    "cluster": "Standard errors are robust to correlation within clusters.",
    "HAC": "Standard errors are robust to autocorrelation along the rows (HAC).",
}
_INDEFINITE = (
    "The robust covariance had negative eigenvalues, which were set to 0. Its errors and tests "
    "are unreliable: use more clusters, one-way clusters, or the Bartlett kernel."
)
# In a correlation matrix, an eigenvalue this near 0 is rounding error.
_EIGENVALUE_NOISE = 1e-9


def canonical(cov_type: str, cov_kwds: Mapping[str, Any], sample: Sample) -> str:
    """Return the usual spelling of a covariance type, refusing those that we do not compute."""
    known = {name.lower(): name for name in _OPTIONS}
    if str(cov_type).lower() not in known:
        raise ValueError(
            f"cov_type={cov_type!r} is not available for these models. Use one of "
            f"{', '.join(map(repr, _OPTIONS))}."
        )
    name = known[cov_type.lower()]
    refuse_unknown(cov_kwds, (*_OPTIONS[name], "scaling_factor"), f"cov_kwds for {name}")
    if not 0 < cov_kwds.get("scaling_factor", 1) < np.inf:
        raise ValueError(f"scaling_factor must be above 0, not {cov_kwds['scaling_factor']!r}.")
    for needed in _OPTIONS[name][:1]:
        if needed not in cov_kwds or (name == "cluster" and cov_kwds[needed] is None):
            raise ValueError(f"cov_type={name!r} needs cov_kwds={{{needed!r}: ...}}.")
    if name == "HAC":
        sample.require("cov_type='HAC'")
    return "HC0" if name == "nonrobust" and sample.is_survey else name


def score_variance(
    sample: Sample, x: Floats, cov_type: str, options: Mapping[str, object]
) -> tuple[Floats | None, dict[str, object]]:
    """Return the sandwich's middle in the solver's coordinates, and what to report of it.

    The middle is ``None`` for ``"nonrobust"``.
    """
    report: dict[str, Any] = {"description": _DESCRIPTIONS[cov_type]}
    report |= {k: v for k, v in options.items() if np.isscalar(v) and k not in _OF_ROWS}
    if cov_type == "nonrobust":
        return None, report
    units, size, pieces = sample.tally.independent, sample.layout.estimated, "rows"
    if sample.tally.groups:
        report["description"] += " They take each group as a whole."
        pieces = "groups"
    if units <= size:
        raise ValueError(f"cov_type={cov_type!r} needs more {pieces} than parameters.")
    if cov_type == "cluster":
        clusters, corrected = Clusters.read(sample, options), options.get("use_correction", True)
        if clusters.strata is not None:
            report["description"] += " They allow for the strata."
        return clusters.variance(sample, x, bool(corrected)), report | clusters.counts
    if cov_type == "HAC":
        weights, scores = lag_weights(options, units), unit_scores(sample, x)
        in_order = scores[sample.rows.unit_rows()]
        middle = sandwich_covariance.S_hac_simple(in_order, len(weights) - 1, lambda _: weights)
    else:
        middle = sample.likelihood.outer_scores(x)
    corrected = cov_type == "HC1" or options.get("use_correction")
    return middle * (units / (units - size) if corrected else 1), report


def lag_weights(options: Mapping[str, Any], units: float) -> Floats:
    """Return the weight of each lag in a HAC covariance."""
    lags, kernel = (
        options["maxlags"],
        options.get("kernel", options.get("weights_func", "bartlett")),
    )
    if lags is None:  # the rule of Newey and West (1994), as in statsmodels
        lags = int(4 * (units / 100) ** (2 / 9))
    if not 0 <= lags < units:
        raise ValueError(f"maxlags must be from 0 to {units - 1:.0f}, not {lags}.")
    if isinstance(kernel, str):
        if kernel not in sandwich_covariance.kernel_dict:
            raise ValueError(f"kernel={kernel!r} is not known. Use 'bartlett' or 'uniform'.")
        kernel = sandwich_covariance.kernel_dict[kernel]
    weights = np.asarray(kernel(lags) if callable(kernel) else kernel, dtype=float)
    if weights.size <= lags:
        raise ValueError(f"The kernel gives {weights.size} weights, for lags 0 to {lags}.")
    return weights[: lags + 1]


def remembered(cov_type: str, options: Mapping[str, object], units: float) -> dict[str, object]:
    """Return the options as plain values without rows, for later tests of the same kind."""
    kept = {
        name: value for name, value in options.items() if name not in (*_OF_ROWS, "weights_func")
    }
    kernel = options.get("kernel", options.get("weights_func"))
    if cov_type == "HAC" and kernel is not None:
        kept["kernel"] = kernel if isinstance(kernel, str) else lag_weights(options, units)
    return kept


def _is_indefinite(cov: Floats) -> bool:
    """Return whether a covariance gives some combination a negative variance."""
    known = ~np.isnan(cov.diagonal()) & (cov.diagonal() != 0)
    errors = np.sqrt(np.abs(cov.diagonal()[known]))
    correlation = cov[np.ix_(known, known)] / np.outer(errors, errors)
    return bool(known.any() and np.linalg.eigvalsh(correlation)[0] < -_EIGENVALUE_NOISE)


def _without_negative_eigenvalues(cov: Floats) -> Floats:
    """Set a covariance's negative eigenvalues to 0, as Cameron, Gelbach and Miller (2011) do."""
    known = np.ix_(*[~np.isnan(cov.diagonal())] * 2)
    values, vectors = np.linalg.eigh(cov[known])
    roots, repaired = vectors * np.sqrt(np.maximum(values, 0)), cov.copy()
    repaired[known] = roots @ roots.T
    return repaired


def mended(cov: Floats, subtracts: bool) -> tuple[Floats, list[str]]:
    """Return a covariance without negative eigenvalues, and a remark if it had any.

    Only HAC errors and two ways of clustering subtract. In others, those are rounding error.
    """
    if subtracts and _is_indefinite(cov):
        return _without_negative_eigenvalues(cov), [_INDEFINITE]
    return np.where(np.eye(len(cov)), np.abs(cov), cov), []


def unit_scores(sample: Sample, x: Floats) -> Floats:
    """Return the score of one unit of each row, in the solver's coordinates."""
    return sample.in_memory.unit_scores(x) @ sample.layout.to_linear


def quadratic_form(left: Floats, cov: Floats, right: Floats | None = None) -> Floats:
    """Return left cov right', which is NaN only where it involves a NaN variance."""
    right = left if right is None else right
    lost = np.isnan(np.diag(cov))
    product = left @ np.where(lost | lost[:, None], 0.0, cov) @ right.T
    touched = [np.any(side[..., lost] != 0, axis=-1) for side in (left, right)]
    return np.where(np.logical_or.outer(*touched), np.nan, product)
