"""A new family is one short file: a plain log-logistic, put through the contract of the others."""

import pickle

import cases
import mpmath as mp
import numpy as np
import oracle
import pytest
import test_contract
from scipy import special, stats

from bsd_statsmodels._utils.arrays import log1mexp
from bsd_statsmodels.api.lifetime_model import LifetimeModel
from bsd_statsmodels.families.standardized import InZ, Standardized


class Fisk(Standardized):
    """shape * Y is standard logistic."""

    name = "fisk"
    shape_names = ("shape",)
    widens = -1

    def z_density(self, z, shapes, directions):
        value = special.log_expit(z) + special.log_expit(-z)
        return InZ(value, dz=-np.tanh(z / 2), dzz=-2 * np.exp(value))

    def z_tail(self, z, shapes, directions):
        small, large = special.expit(-abs(z)), special.expit(abs(z))
        slope = np.where(z > 0, -large, large)
        return z > 0, InZ(special.log_expit(-abs(z)), dz=slope, dzz=-small * large)

    def quantile(self, log_p, upper, shapes):
        return (log_p - log1mexp(log_p)) / shapes[0] * (-1 if upper else 1)

    def rate(self, y, shapes):
        return np.ones_like(y) + shapes[0]

    def start(self, dispersion):
        return np.pi / (3 * dispersion) ** 0.5, 0.0

    def has_moment(self, order, shapes):
        return order < shapes[0]


class DiscreteFisk(LifetimeModel):
    _family = Fisk()


@pytest.fixture
def family(monkeypatch):
    """Tell the tests of the family, and where to get its expected values."""

    def tails(y, shape, second):
        return 1 / (1 + mp.exp(-shape * y)), 1 / (1 + mp.exp(shape * y))

    monkeypatch.setitem(cases.MODELS, "fisk", DiscreteFisk)
    monkeypatch.setitem(cases.SHAPES, "fisk", (6.0,))
    monkeypatch.setitem(oracle.TAILS, "fisk", tails)
    monkeypatch.setitem(oracle.IN_SCIPY, "fisk", stats.fisk)
    return "fisk"


globals().update(test_contract.of_every_family())


def test_it_is_saved_like_the_others(family):
    fit = cases.build(family, "everything", cases.lives(family, 60)).fit()
    twin = pickle.loads(pickle.dumps(fit))
    assert type(twin.model) is DiscreteFisk and str(twin.summary()) == str(fit.summary())
