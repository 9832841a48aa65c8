"""The 10% life after a heart transplant, with bounds, from censored survival times."""

import pandas as pd
import statsmodels.api as sm

import bsd_statsmodels as bsm

heart = sm.datasets.heart.load_pandas().data
res = bsm.discrete_bs("survival ~ age", heart, event="censors", rounding="down").fit()
print(res.summary())

ages = pd.DataFrame({"age": [35, 45, 55]}, index=["age 35", "age 45", "age 55"])
print("\nDays that 90% of patients reach, with 95% bounds")
print(res.get_prediction(ages, which="quantile", q=0.1).summary_frame().round(1))
print("\nProfile-likelihood intervals")
print(res.profile_conf_int().round(3))
