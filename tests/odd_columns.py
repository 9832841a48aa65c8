"""Columns of the kinds that a saved frame may hold beside the model's own."""

import datetime
import decimal
import enum
import pathlib

import dateutil.tz
import numpy as np
import pandas as pd

ROWS = 12
ZONES = {
    "database": "Europe/Paris",
    "dateutil": dateutil.tz.gettz("Europe/Paris"),
    "dateutil utc": dateutil.tz.tzutc(),
    "dateutil local": dateutil.tz.tzlocal(),
    "dateutil offset": dateutil.tz.tzoffset("plant", -12600),
    "offset": datetime.timezone(datetime.timedelta(hours=5, minutes=30)),
    "named offset": datetime.timezone(datetime.timedelta(hours=2), "works time"),
}


if pd.__version__ < "3":  # it cannot read the zones of the newest dateutil
    ZONES["dateutil"] = ZONES["database"]


class Grade(enum.Enum):
    FINE = 1


def moments(zone):
    return pd.date_range("2021-01-01", periods=ROWS, freq="31D", tz=ZONES[zone])


def others():
    steps, days = np.arange(ROWS), pd.date_range("2021-01-01", periods=ROWS)
    return {
        "months": pd.period_range("2020-01", periods=ROWS, freq="M"),
        "quarters": pd.period_range("2020-01", periods=ROWS, freq="Q-MAR").where(steps > 0),
        "hours": pd.period_range("2020-01", periods=ROWS, freq="2h"),
        "years": pd.period_range("2020", periods=ROWS, freq="Y"),
        "period levels": pd.Categorical(pd.period_range("2020-01", periods=ROWS, freq="W")),
        "durations": pd.to_timedelta(steps, "D"),
        "mixed": [pd.Timedelta(1, "D"), pd.Period("2020-01"), days[0], "a", 1, (1, 2)] * 2,
        "bands": pd.interval_range(0, ROWS),
        "dates": days.date,
        "aware objects": pd.Index(moments("dateutil").to_pydatetime(), dtype=object),
        "decimals": [decimal.Decimal(int(step)) / 4 for step in steps],
        "sparse": pd.arrays.SparseArray(steps % 2),
        "nullable": pd.array([1, None] * 6, "Int64"),
        "nested": [{(1, 2): [np.float32(0.5)], days[0]: None}] * ROWS,
    }


def foreign():
    return {"paths": [pathlib.PurePosixPath("a")] * ROWS, "grades": [Grade.FINE] * ROWS}


def frame(column):
    lives = [5, 9, 14, 3, 22, 8, 11, 30, 7, 16, 4, 12]
    return pd.DataFrame({"y": lives, "x": np.arange(ROWS) % 5, "odd": column})
