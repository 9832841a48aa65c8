"""Fit the lengths of 62 strikes, and check the residuals."""

import statsmodels.api as sm

import bsd_statsmodels as bsm

strikes = sm.datasets.strikes.load_pandas().data
res = bsm.discrete_bs("duration ~ iprod", data=strikes).fit()
print(res.summary().tables[1])
print("The first two lines act on the log of the median length, so strikes are shorter when")
print("production (iprod) is high. alpha says how widely they scatter. The last columns are")
print("each estimate's standard error, its test against 0, and its 95% limits.")

quantile, cox_snell = res.resid_quantile, res.resid_cox_snell
print("\nResidual checks, with the value under the model in brackets")
print(f"  quantile:  mean {quantile.mean():.2f} (0), sd {quantile.std():.2f} (1)")
print(f"  Cox-Snell: mean {cox_snell.mean():.2f} (1), sd {cox_snell.std():.2f} (1)")
band = res.envelope(rng=1)
outside = ~band.observed.between(band.lower, band.upper)
print(f"  outside the 95% pointwise envelope: {outside.sum()} of {len(band)} (about 3)")
print(f"  goodness of fit: p = {res.test_fit(999, rng=1).pvalue:.3f} (seldom under 0.05)")

print("\nThe paper's six families by AIC: lower is better, and a gap under 2 says nothing")
print(bsm.compare_families("duration ~ iprod", strikes).aic.round(1).to_string())
