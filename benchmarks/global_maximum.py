"""Try to beat DiscreteBS's maximum with an independent multi-start search.

    python benchmarks/global_maximum.py [part ...] [--first 0] [--count 500]

The parts are plain, zero, hurdle, cure, fixed_limit, random_limit, step_limit and mixture. The
rival shares no code with the library: it has its own likelihood, and SciPy's optimizers. Its
integral over a random limit is rough, so under a limit the library's likelihood scores the point at
which it ends.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import limit_problems
import mixture_problems
import numpy as np
import share_problems
from share_problems import highest, log_probabilities

import bsd_statsmodels as bsm


def problem(seed):
    """Return a response, a design, event flags and the true (eta, log alpha)."""
    rng = np.random.default_rng([7, seed])

    def log_uniform(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    while True:
        n, alpha, beta = round(log_uniform(10, 500)), log_uniform(0.05, 10), log_uniform(0.3, 1e9)
        exog = np.column_stack([np.ones(n), rng.normal(size=(n, rng.integers(3)))])
        eta = np.r_[np.log(beta), rng.normal(0, 0.5, exog.shape[1] - 1)]
        life = np.exp(exog @ eta + 2 * np.arcsinh(alpha * rng.normal(size=n) / 2))
        if rng.random() < 0.3:
            wild = rng.choice(n, rng.integers(1, 4), replace=False)
            life[wild] *= 10 ** (rng.choice([-1, 1], wild.size) * rng.uniform(1, 3, wild.size))
        life, limit = np.floor(life), np.inf
        if rng.random() < 0.6:
            limit = np.ceil(np.quantile(life, 1 - rng.uniform(0, 0.8)))
        if np.any(life < limit) and life.max() < 2**53:
            return np.minimum(life, limit), exog, life < limit, np.r_[eta, np.log(alpha)]


def loglike(thetas, endog, exog, event):
    """Return the log-likelihood at each row (eta, log alpha) of ``thetas``."""
    with np.errstate(all="ignore"):
        log_beta, alpha = thetas[:, :-1] @ exog.T, np.exp(thetas[:, -1:])
        total = log_probabilities(log_beta, alpha, endog, event).sum(axis=1)
    # Past alpha = e**12 the rival's own arithmetic fails.
    return np.where(np.isfinite(total) & (np.abs(thetas[:, -1]) < 12), total, -1e100)


def rival(seed, starts=24):
    """Return the highest log-likelihood that the independent search finds."""
    endog, exog, event, truth = problem(seed)
    rng = np.random.default_rng([8, seed])
    centre = np.linalg.lstsq(exog, np.log(endog + 0.5), rcond=None)[0]
    points = [truth]
    for _ in range(starts):
        log_alpha = rng.uniform(-2, 4)
        shift = rng.normal(0, 0.3 + max(log_alpha, 0), len(centre))
        shift[0] = rng.choice([-2, 0, 2]) * max(log_alpha, 0) + rng.normal(0, 0.5)
        points.append(np.r_[centre + shift, log_alpha])
    return highest(lambda thetas: loglike(thetas, endog, exog, event), points)


def contest(seed, starts=24):
    """Return whether our fit converged, and by how much the rival beats it."""
    endog, exog, event, _ = problem(seed)
    fit = bsm.DiscreteBS(endog, exog, event=event, rounding="down").fit(warn_convergence=False)
    return fit.converged, rival(seed, starts) - fit.llf


def share_contest(share, seed, starts=12):
    data = share_problems.problem(share, seed)
    fit = bsm.DiscreteBS(data.endog, data.exog, **data.keywords).fit(warn_convergence=False)
    return fit.converged, share_problems.rival(share, seed, starts) - fit.llf


def limit_contest(kind, seed):
    test = limit_problems.problem(kind, seed)
    model = test.model()
    fit = model.fit(warn_convergence=False)
    return fit.converged, model.loglike(limit_problems.rival(test, seed)) - fit.llf


def step_contest(seed):
    model = limit_problems.step_test(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many of these fits are poor, and say so
        fit = model.fit()
        return fit.converged, limit_problems.step_rival(model) - fit.llf


CONTESTS = {
    "plain": (contest, 2000),
    **{share: (partial(share_contest, share), 500) for share in share_problems.SHARES},
    **{kind: (partial(limit_contest, kind), 300) for kind in limit_problems.LIMITS},
    "step_limit": (step_contest, 60),
    "mixture": (mixture_problems.trial, 300),
}


def report(part, seeds):
    """Print the outcome of one part, and return whether a converged fit was beaten."""
    play, _ = CONTESTS[part]
    with ProcessPoolExecutor() as pool:
        converged, margin = np.transpose(list(pool.map(play, seeds, chunksize=5)))
    converged = converged.astype(bool)
    beaten = np.array(seeds)[converged & (margin > 1e-6)].tolist()
    print(f"{part}: {len(seeds)} problems, none raised; {converged.sum()} converged")
    print(f"  converged and beaten by more than 1e-6: {len(beaten)} {beaten}")
    print(f"  largest margin over a converged fit: {margin[converged].max():.2g}")
    print(
        f"  largest over one without a maximum: {margin[~converged].max(initial=0):.2g}", flush=True
    )
    return bool(beaten)


if __name__ == "__main__":
    counts = {part: count for part, (_, count) in CONTESTS.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(counts))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, help="the number of problems in each part")
    chosen = parser.parse_args()
    seeds = {
        part: range(chosen.first, chosen.first + (chosen.count or counts[part]))
        for part in chosen.parts
    }
    sys.exit(sum(report(*each) for each in seeds.items()))
