"""How faults.zip was written, with commit 2be3a94 on the path: files that it misread."""

import datetime
import pickle
import zipfile

import dateutil.tz
import numpy as np
import pandas as pd
import specimens as calls

import bsd_statsmodels as bsm

ZONES = {
    "dateutil": dateutil.tz.gettz("Europe/Paris"),
    "dateutil utc": dateutil.tz.tzutc(),
    "dateutil local": dateutil.tz.tzlocal(),
    "dateutil offset": dateutil.tz.tzoffset("plant", -12600),
    "named offset": datetime.timezone(datetime.timedelta(hours=2), "works time"),
}


def moments(zone):
    return pd.date_range("2021-01-01", periods=64, freq="7D", tz=ZONES[zone])


def graded():
    data = calls.specimens()
    grades = data.g.map({"a": "low", "b": "mid", "c": "high"})
    return data.assign(s=pd.Categorical(grades, ["low", "mid", "high"], ordered=True))


def crossed(data):
    return np.column_stack([np.arange(len(data)) % 3, np.arange(len(data)) // 22])


def main():
    data, fits = graded(), {}
    for zone in ZONES:
        dated = data.set_axis(moments(zone)).assign(when=moments(zone))
        fits[zone] = bsm.discrete_bs("y ~ x", dated).fit()
    months = pd.period_range("2020-01", periods=64, freq="M")
    fits["period"] = bsm.discrete_bs("y ~ x", data.assign(month=months)).fit()
    for name in ("ordered", "ordered lean"):
        fits[name] = bsm.discrete_bs("y ~ I(s >= 'mid')", data).fit()
    with calls.formula_engine("formulaic"):
        for name in ("whole levels", "whole levels lean"):
            fits[name] = bsm.discrete_bs("y ~ x:c", data.assign(c=pd.Categorical(data.w))).fit()
    fits["ordered lean"].remove_data()
    fits["whole levels lean"].remove_data()
    clusters = {"groups": crossed(data)}
    fits["two-way"] = bsm.discrete_bs("y ~ x + z", data).fit(cov_type="cluster", cov_kwds=clusters)
    with zipfile.ZipFile(calls.HERE / "faults.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, fit in fits.items():
            archive.writestr(name, pickle.dumps(fit, protocol=4))


if __name__ == "__main__":
    main()
