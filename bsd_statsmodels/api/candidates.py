"""What a comparison needs of a fit, whether it is ours or one of statsmodels' count models."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.discrete import count_model, discrete_model, truncated_model
from statsmodels.gam.generalized_additive_model import GLMGam
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from .._utils.arrays import Floats
from .._utils.compat import is_penalized
from ..data.identity import Identity
from ..data.pairs import DEPENDENT, ROBUST
from ..fit.record import Fit
from ..likelihood.observations import Observations
from ..postestimation.hypotheses.nesting import ColumnSpace, Structure, structure_of
from .modes import CombinedModes
from .regularized import RegularizedResults
from .results import LifetimeResults

# Sums of the same weights in another order agree to this fraction.
_SAME_UNITS = 1e-9
# A variance within this fraction of the mean is Poisson's.
_SAME_VARIANCE = 1e-3

Name = TypeVar("Name", bound=Hashable)


@dataclass
class Candidate:
    """One fit in a comparison."""

    results: LikelihoodModelResults
    llf: float
    n_params: int
    nobs: float
    converged: bool
    note: str
    identity: Identity
    structure: Callable[[], Structure]
    #: Gives the log-likelihood of one unit of each row, and the rows.
    unit_loglikes: Callable[[], tuple[Floats, Observations]]
    resolution: float = 1.0
    #: Whether ``llf`` is a supremum, though some coefficients run off.
    on_edge: bool = False
    #: What its errors allow for, and its likelihood does not.
    errors: Sequence[str] = ()
    #: Its record, if it is one of ours.
    fit: Fit | None = None


def read_all(
    named: Mapping[Name, LikelihoodModelResults], method: str = "compare"
) -> dict[Name, Candidate]:
    """Read fits, refusing those whose likelihoods are not of the same data."""
    candidates = {name: _read(results, name, method) for name, results in named.items()}
    (first, base), *rest = candidates.items()
    labelled = [(name, c) for name, c in candidates.items() if c.identity.labels]
    for name, candidate in rest:
        if candidate.resolution != base.resolution:
            _refuse_resolutions({first: base.resolution, name: candidate.resolution})
        if abs(candidate.nobs - base.nobs) > _SAME_UNITS * base.nobs:
            _refuse(first, name, f"different rows, {base.nobs:g} and {candidate.nobs:g} of them")
        if not candidate.identity.has_responses_of(base.identity):
            reason = "different responses, or with different censoring, truncation or weights"
            _refuse(first, name, reason)
    for name, candidate in labelled[1:]:
        if not set(candidate.identity.labels) & set(labelled[0][1].identity.labels):
            _refuse(labelled[0][0], name, "different rows, by their labels")
    return candidates


def _refuse_resolutions(resolutions: Mapping[Hashable, float]) -> None:
    fits = " and ".join(f"{name!r} has resolution={step:g}" for name, step in resolutions.items())
    reason = "Probabilities of steps of different lengths are not comparable."
    if 0 in resolutions.values():
        reason = "A density and a probability cannot be ranked against each other."
    raise ValueError(f"{fits}. {reason} Fit both with one resolution.")


def _refuse(first: Hashable, second: Hashable, reason: str) -> None:
    raise ValueError(
        f"{first!r} and {second!r} were fitted to {reason}, so their likelihoods are not "
        "comparable. Fit both to the same data, after dropping missing values."
    )


def _read(results: LikelihoodModelResults, name: Hashable, method: str) -> Candidate:
    inner = getattr(results, "_results", results)
    if isinstance(inner, LifetimeResults):
        inner._fit.sample.require(method)
        return _read_ours(results, inner)
    if isinstance(inner, RegularizedResults):
        raise TypeError(f"{name!r} is penalized, so it has no AIC. Use evaluate, or refit=True.")
    if isinstance(inner, CombinedModes):
        raise TypeError(
            f"{name!r} holds several modes. Its likelihood is their product, so compare the fits "
            "of each mode apart, or read its aic."
        )
    if getattr(inner, "model", None) is None or not hasattr(inner, "params"):
        raise TypeError(
            f"{name!r} is a {type(results).__name__}, not fitted results. Call .fit() first."
        )
    _require_count_likelihood(inner, name)
    return _read_theirs(results, inner)


def _read_ours(results: LikelihoodModelResults, inner: LifetimeResults) -> Candidate:
    fit = inner._fit
    sample, layout = fit.sample, fit.layout
    return Candidate(
        results=results,
        llf=fit.llf,
        n_params=layout.estimated,
        nobs=inner.nobs,
        converged=fit.converged,
        note=fit.failure or (inner.notes[0] if fit.on_bound.any() or fit.cautions else ""),
        identity=sample.identity(),
        structure=lambda: structure_of(fit),
        unit_loglikes=lambda: (sample.in_memory.unit_jets(fit.x, False).value, sample.rows),
        resolution=layout.recording.resolution,
        on_edge=fit.edge is not None,
        errors=fit.errors,
        fit=fit,
    )


def _require_count_likelihood(results: LikelihoodModelResults, name: Hashable) -> None:
    model = results.model
    kind = type(model).__name__
    if isinstance(model, GEE):
        raise ValueError(f"{name!r} is a GEE, which has no likelihood. Compare a GLM instead.")
    if isinstance(model, GLM):
        kind = f"a GLM with the {type(model.family).__name__} family"
        counts = isinstance(model.family, families.Poisson | families.NegativeBinomial)
    else:
        counts = isinstance(model, discrete_model.CountModel)
    if not counts:
        raise ValueError(
            f"{name!r} is {kind}, not a model of counts. Its likelihood, such as a continuous "
            "density, is not comparable with probabilities of whole numbers."
        )
    if isinstance(model, GLMGam) or is_penalized(results):
        raise ValueError(
            f"{name!r} is a penalized fit of {type(model).__name__}, so AIC and BIC do not count "
            "its parameters. Fit it without the penalty."
        )
    if model.endog is None:
        raise ValueError(f"{name!r} has had its data removed, so its rows cannot be checked.")
    if isinstance(model, GLM) and (results.scale != 1 or np.any(model.var_weights != 1)):
        raise ValueError(
            f"{name!r} has an estimated scale or var_weights, so its llf is a quasi-likelihood "
            "and not comparable. Fit it without them."
        )
    if np.any(model.endog % 1):
        raise ValueError(
            f"{name!r} has a response that is not whole, so its llf is no probability."
        )


def _read_theirs(results: LikelihoodModelResults, inner: LikelihoodModelResults) -> Candidate:
    model, llf = inner.model, float(inner.llf)
    endog = np.asarray(model.endog, dtype=float)
    truncated = isinstance(model, truncated_model.TruncatedLFGeneric)
    rows = Observations(
        endog,
        entry=np.full(len(endog), model.trunc + 1.0) if truncated else None,
        weights=np.asarray(model.freq_weights, dtype=float) if isinstance(model, GLM) else None,
    )
    labels = model.data.row_labels  # a truncated model keeps those of the rows that it drops
    known = labels is not None and len(labels) == len(endog)
    identity = Identity.of(rows, labels if known else None)
    parts = _parts(inner)
    in_designs = sum(design.shape[1] for design in _designs(model).values())
    idle = in_designs - sum(part.rank for part in parts.values())
    constraints = getattr(inner, "constraints", None)
    if constraints is not None:  # those on alpha or the inflation are not in the designs
        idle = max(idle, len(constraints.coefs))
    # fit_constrained evaluates its results without iterating; the real search is beside them.
    search = getattr(inner, "results_constrained", inner)
    converged = getattr(search, "converged", None)
    if converged is None:
        converged = getattr(search, "mle_retvals", {}).get("converged", True)
    converged = bool(np.all(converged) and np.isfinite(llf))
    cov_type = str(getattr(inner, "cov_type", "nonrobust")).lower()
    note = "" if converged else "statsmodels reports no convergence."
    if converged and _is_poisson_after_all(model, np.asarray(inner.params)):
        note = "Its alpha is at 0, so take the estimates and errors of the Poisson fit."
    return Candidate(
        results=results,
        llf=llf,
        n_params=len(inner.params) - idle,
        nobs=float(rows.counts.sum()),
        converged=converged,
        note=note,
        identity=identity,
        structure=lambda: Structure(_distribution(model), None, endog, parts),
        unit_loglikes=lambda: (_their_loglikes(inner), rows),
        errors=[ROBUST] * (cov_type != "nonrobust")
        + [DEPENDENT] * (cov_type[:3] in ("clu", "hac")),
    )


def _is_poisson_after_all(model: LikelihoodModel, params: Floats) -> bool:
    """Return whether this is a negative binomial whose variance, mu + alpha mu^2, is just mu."""
    if not isinstance(model, discrete_model.NegativeBinomial) or model.loglike_method != "nb2":
        return False
    return bool(abs(params[-1]) * np.max(model.predict(params)) < _SAME_VARIANCE)


def _designs(model: LikelihoodModel) -> dict[str, Floats]:
    designs = {"scale": model.exog}
    if isinstance(model, count_model.GenericZeroInflated):
        designs["inflation"] = np.reshape(model.exog_infl, (len(model.exog), -1))
    if isinstance(model, truncated_model.HurdleCountModel):
        designs["hurdle"] = model.exog
    return designs


def _parts(results: LikelihoodModelResults) -> dict[str, ColumnSpace]:
    """Return the linear predictors that a model's parameters can reach."""
    model = results.model
    parts = {name: ColumnSpace(design) for name, design in _designs(model).items()}
    design, shifts = model.exog, [getattr(model, name, None) for name in ("offset", "exposure")]
    offset = sum(np.asarray(shift) for shift in shifts if shift is not None)
    if getattr(results, "regularized", False):  # a GLM's refit holds the other columns at 0
        design = design[:, np.asarray(results.params) != 0]
    constraints = getattr(results, "constraints", None)
    if constraints is not None and constraints.coefs.shape[1] == design.shape[1]:
        offset = offset + design @ np.asarray(results.params)
        design = design @ linalg.null_space(constraints.coefs)
    return parts | {"scale": ColumnSpace(design, offset)}


def _distribution(model: LikelihoodModel) -> tuple[object, ...]:
    """Return all that fixes the family of a statsmodels model, the same for equal families."""
    if isinstance(model, GLM):
        link = model.family.link
        log = isinstance(link, families.links.Log)
        if log and isinstance(model.family, families.Poisson):
            return ("Poisson",)
        settings = {name: v for name, v in vars(link).items() if np.isscalar(v)}
        alpha = getattr(model.family, "alpha", None)
        return (type(model.family), alpha, "log" if log else type(link), settings)
    if isinstance(model, discrete_model.NegativeBinomial | discrete_model.NegativeBinomialP):
        power = getattr(model, "parameterization", None)
        return ("NegativeBinomial", f"nb{power:g}" if power else model.loglike_method)
    inner = [getattr(model, name, None) for name in ("model_main", "model1", "model2")]
    options = [getattr(model, name, None) for name in ("parameterization", "infl")]
    if isinstance(model, discrete_model.Poisson):
        return ("Poisson",)
    return (type(model), *options, *(_distribution(part) for part in inner if part is not None))


def _their_loglikes(results: LikelihoodModelResults) -> Floats:
    model, params = results.model, np.asarray(results.params)
    if isinstance(model, GLM):
        return np.asarray(model.family.loglike_obs(model.endog, np.asarray(results.mu)))
    if not isinstance(model, truncated_model.HurdleCountModel):
        return np.asarray(model.loglikeobs(params))
    split, positive = model.exog.shape[1] + model.k_extra1, model.endog > 0
    loglikes = np.empty(len(positive))
    # The hurdle's own loglikeobs lists the zeros first.
    loglikes[np.argsort(positive, kind="stable")] = model.model1.loglikeobs(params[:split])
    loglikes[positive] += model.model2.loglikeobs(params[split:])
    return loglikes
