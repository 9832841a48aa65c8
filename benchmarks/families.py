"""Count how often each family fits best on the public tables of real_tables.py.

python benchmarks/families.py
"""

import warnings

import numpy as np
import pandas as pd
import real_tables
import statsmodels.api as sm

import bsd_statsmodels as bsm

# These five and the negative binomial have equally many parameters.
MODELS = (
    bsm.DiscreteBS,
    bsm.DiscreteWeibull,
    bsm.DiscreteGamma,
    bsm.DiscreteLogNormal,
    bsm.DiscreteLogLogistic,
)


def heights(table):
    """Return each family's log-likelihood; without a maximum, its supremum."""
    fits = {
        m.__name__: m(table.endog, table.exog, event=table.event, rounding="down").fit()
        for m in MODELS
    }
    line = {name: fit.llf for name, fit in fits.items()}
    return line | {"BS_d has a maximum": fits["DiscreteBS"].converged}


def negative_binomial(table):
    """Return its best log-likelihood, on standardized columns and including the Poisson limit."""
    exog = np.linalg.qr(table.exog)[0] * np.sqrt(len(table.exog))
    poisson = sm.GLM(table.endog, exog, sm.families.Poisson()).fit()
    model = sm.NegativeBinomial(table.endog, exog)
    fit = model.fit(np.r_[poisson.params, 0.5], maxiter=1000, disp=False)
    return np.nanmax([poisson.llf, fit.llf if fit.params[-1] > 1e-6 else np.nan])


def report(title, tables):
    table = pd.DataFrame([heights(each) for each in tables])
    ours = table[[model.__name__ for model in MODELS]]
    print(f"{len(table)} {title}; BS_d has a maximum on {table['BS_d has a maximum'].sum()}")
    print("  the best of the five:", ours.idxmax(axis=1).value_counts().to_dict())
    print("  BS_d beats Weibull on", np.sum(ours.DiscreteBS > ours.DiscreteWeibull))
    return ours


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of fits without a maximum, which are counted
    counts = real_tables.counts()
    ours, theirs = report("count tables", counts), [negative_binomial(each) for each in counts]
    print("  BS_d beats the negative binomial on", np.sum(ours.DiscreteBS > theirs))
    print("  the best of the five beats it on", np.sum(ours.max(axis=1) > theirs))
    report("censored tables", real_tables.lifetimes())
