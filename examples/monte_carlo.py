"""Repeat both simulation tables of Vilca et al., beside their figures.

    python examples/monte_carlo.py [--replications 1000] [--no-progress]

"limit" is the inverse Fisher information, which the MSE approaches as n grows, and "z" is the
MSE's distance from it in Monte Carlo standard errors. Samples without a finite maximum are
counted and left out. docs/paper.md discusses the results.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

import bsd_statsmodels as bsm

BETA, ETA = 2.0, (0.2, 1.5)
# (n, alpha): the paper's (bias, MSE) of alpha and beta, and of eta0, eta1 and alpha.
PAPER_PLAIN = {
    (10, 0.5): [(-0.0406, 0.0213), (0.0281, 0.1052)],
    (10, 1.5): [(-0.1462, 0.171), (0.1138, 0.7972)],
    (10, 2.5): [(-0.4642, 0.6149), (0.8073, 2.6281)],
    (10, 3.0): [(-0.6597, 0.942), (1.2008, 4.5642)],
    (50, 0.5): [(-0.0075, 0.0035), (0.0038, 0.0199)],
    (50, 1.5): [(0.0047, 0.0488), (0.0207, 0.1785)],
    (50, 2.5): [(-0.1262, 0.1424), (0.25, 0.377)],
    (50, 3.0): [(-0.2351, 0.2279), (0.4059, 0.5581)],
    (150, 0.5): [(-0.0013, 0.0011), (0.0017, 0.0069)],
    (150, 1.5): [(-0.0021, 0.0157), (-0.0018, 0.0566)],
    (150, 2.5): [(-0.0372, 0.0531), (0.1024, 0.1312)],
    (150, 3.0): [(-0.0998, 0.0918), (0.1807, 0.1908)],
    (400, 0.5): [(-0.0002, 0.0004), (-0.0013, 0.0026)],
    (400, 1.5): [(-0.0007, 0.0062), (-0.0028, 0.0215)],
    (400, 2.5): [(-0.0135, 0.0255), (0.0319, 0.0561)],
    (400, 3.0): [(-0.018, 0.0433), (0.041, 0.0765)],
}
PAPER_REGRESSION = {
    (10, 0.5): [(0.0122, 0.1581), (-0.0065, 0.4129), (-0.0586, 0.0155)],
    (10, 1.5): [(-0.0457, 1.193), (0.0621, 3.0408), (-0.1665, 0.1672)],
    (10, 2.5): [(-0.226, 3.618), (0.1322, 8.2195), (-0.0438, 3.0714)],
    (10, 3.0): [(-0.3103, 5.2066), (0.1576, 11.5868), (0.2436, 23.5472)],
    (50, 0.5): [(0.0046, 0.0235), (-0.0043, 0.0665), (-0.0104, 0.0027)],
    (50, 1.5): [(-0.0072, 0.1611), (0.0108, 0.4365), (-0.0268, 0.0279)],
    (50, 2.5): [(-0.0473, 0.3325), (0.0326, 0.8433), (-0.0119, 0.1108)],
    (50, 3.0): [(-0.0632, 0.4081), (0.0242, 0.9987), (0.0156, 0.2055)],
    (150, 0.5): [(-0.0003, 0.0082), (0.0023, 0.0212), (-0.0027, 0.0009)],
    (150, 1.5): [(-0.0087, 0.0534), (0.016, 0.1354), (-0.0072, 0.0092)],
    (150, 2.5): [(-0.0195, 0.1057), (0.0208, 0.2493), (-0.0034, 0.0359)],
    (150, 3.0): [(-0.027, 0.1289), (0.0209, 0.2983), (0.0063, 0.059)],
    (400, 0.5): [(-0.0007, 0.003), (0.0011, 0.0078), (-0.0009, 0.0004)],
    (400, 1.5): [(-0.0043, 0.019), (0.0039, 0.0499), (-0.0015, 0.0036)],
    (400, 2.5): [(-0.0128, 0.0356), (0.0107, 0.0879), (0.0024, 0.0133)],
    (400, 3.0): [(-0.0166, 0.0433), (0.0143, 0.1003), (0.005, 0.023)],
}


def limit_variances(alpha, regression):
    """Return the inverse Fisher information of one row, by summation over SciPy's fatiguelife."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x, k = (nodes[:, None] + 1) / 2, np.arange(6000)

    def pmf(theta):
        shape, scale = (theta[2], np.exp(theta[0] + theta[1] * x)) if regression else theta
        return -np.diff(stats.fatiguelife.sf(k, shape, scale=scale + 0 * x))

    theta = np.array([*ETA, alpha] if regression else [alpha, BETA])
    slopes = np.array([(pmf(theta + h) - pmf(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))])
    mass = pmf(theta)
    share = np.divide(weights[:, None] / 2, mass, out=np.zeros_like(mass), where=mass > 1e-30)
    return np.diag(np.linalg.inv(np.einsum("ixk,jxk,xk->ij", slopes, slopes, share)))


def cell(regression, n, alpha, replications):
    """Return one cell of a table, a line for each parameter."""
    rng = np.random.default_rng([2022, regression, n, int(10 * alpha)])
    errors = []
    for _ in range(replications):
        exog = np.column_stack([np.ones(n), rng.uniform(size=n)]) if regression else None
        endog = bsm.bsd.rvs(alpha, np.exp(exog @ ETA) if regression else BETA, size=n, rng=rng)
        res = bsm.DiscreteBS(endog, exog).fit(warn_convergence=False)
        if res.converged and regression:
            errors.append(res.params - [*ETA, alpha])
        elif res.converged:
            errors.append([res.params[1] - alpha, np.exp(res.params[0]) - BETA])
    names = ["eta0", "eta1", "alpha"] if regression else ["alpha", "beta"]
    errors = pd.DataFrame(errors, columns=names)
    paper = np.array((PAPER_REGRESSION if regression else PAPER_PLAIN)[n, alpha])
    mse, limit = (errors**2).mean(), limit_variances(alpha, regression) / n
    return pd.DataFrame(
        {
            "bias": errors.mean(),
            "paper bias": paper[:, 0],
            "MSE": mse,
            "paper MSE": paper[:, 1],
            "limit": limit,
            "z": (mse - limit) / (errors**2).sem(),
            "no maximum": replications - len(errors),
        }
    )


def number(value):
    return f"{value:.4f}" if abs(value) < 1e4 else f"{value:.1e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--no-progress", action="store_true")
    options = parser.parse_args()
    keys = [(regression, *key) for regression in (False, True) for key in PAPER_PLAIN]
    cells = {}
    with ProcessPoolExecutor() as pool:
        jobs = {key: pool.submit(cell, *key, options.replications) for key in keys}
        # disable=None keeps the bar out of piped output.
        for key in tqdm(jobs, "cells", delay=2, leave=False, disable=options.no_progress or None):
            cells[key] = jobs[key].result()
    for regression, title in ((False, "Table 1: beta = 2"), (True, "Table 2: eta = (0.2, 1.5)")):
        part = {key[1:]: table for key, table in cells.items() if key[0] == regression}
        table = pd.concat(part, names=["n", "alpha", ""])
        print(f"\n{title}, {options.replications} replications a cell")
        print(table.to_string(float_format=number, formatters={"z": "{:.1f}".format}))


if __name__ == "__main__":
    main()
