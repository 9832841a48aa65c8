"""Fit the lengths of 62 strikes, and check the residuals."""

import statsmodels.api as sm

import bsd_statsmodels as bsm

strikes = sm.datasets.strikes.load_pandas().data
res = bsm.discrete_bs("duration ~ iprod", data=strikes).fit()
print(res.summary())

quantile, cox_snell = res.resid_quantile, res.resid_cox_snell
print("\nResidual checks, with the value under the model in brackets")
print(f"  quantile:  mean {quantile.mean():.2f} (0), sd {quantile.std():.2f} (1)")
print(f"  Cox-Snell: mean {cox_snell.mean():.2f} (1), sd {cox_snell.std():.2f} (1)")
band = res.envelope(rng=1)
outside = ~band.observed.between(band.lower, band.upper)
print(f"  outside the 95% pointwise envelope: {outside.sum()} of {len(band)}")
print(f"  goodness of fit: p = {res.test_fit(999, rng=1).pvalue:.3f}")

print("\nAll six families")
print(bsm.compare_families("duration ~ iprod", strikes).drop(columns="note").round(2).to_string())
