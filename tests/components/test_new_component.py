"""A new component is one short file: scatter that grows with life, put through the contract."""

import pickle
from dataclasses import dataclass, replace

import cases
import mpmath as mp
import numpy as np
import oracle
import pytest
import test_contract
from numpy.testing import assert_allclose
from scipy import stats

import bsd_statsmodels as bsm
from bsd_statsmodels.distribution.model import Model
from bsd_statsmodels.families.jets import SCALE, SHAPE, Jet
from bsd_statsmodels.likelihood.component import Component
from bsd_statsmodels.likelihood.predictor import Parameter

#: The log scale at which the shape is as ``params`` gives it.
CENTRE = 3.0


@dataclass(frozen=True)
class Growing(Model):
    """The log shape rises by ``growth`` for each unit of the log scale."""

    inner: Model
    growth: np.ndarray

    @property
    def base(self):
        shape = self.inner.shapes[0] * np.exp(self.growth * (self.inner.log_scale - CENTRE))
        return replace(self.inner, shapes=(shape,))

    def jet(self, times, derivatives):
        jet = self.base.jet(times, derivatives)
        if not derivatives:
            return jet
        own, count = jet.directions, jet.directions + 1
        # The slopes of the inner predictors in ours, and then the chain rule.
        slopes = np.eye(own, count)[:, :, None, None] * np.ones(jet.value.shape)
        slopes[SHAPE, SCALE], slopes[SHAPE, own] = self.growth, self.inner.log_scale - CENTRE
        inner = np.array([[jet.curvature(i, j) for j in range(own)] for i in range(own)])
        outer = np.einsum("iarn,ijrn,jbrn->abrn", slopes, inner, slopes)
        outer[SCALE, own] += jet.slope(SHAPE)
        curvatures = [outer[i, j] for j in range(count) for i in range(j + 1)]
        return Jet.of(jet.value, list(np.einsum("irn,iarn->arn", jet.slopes, slopes)), curvatures)

    def difference_steps(self):
        steps = self.base.difference_steps()
        return [*steps, steps[SHAPE]]


@dataclass(frozen=True)
class GrowingScatter(Component):
    name = "growing scatter"

    def parameters(self):
        return [Parameter("growth", "growth", "identity")]

    def wrap(self, model, linear, basis):
        return Growing(model, linear["growth"])

    @property
    def label(self):
        return "Scatter:", "growing"


class GrowingLogNormal(bsm.DiscreteLogNormal):
    _components = (GrowingScatter, *bsm.DiscreteLogNormal._components)


@pytest.fixture
def family(monkeypatch):
    """Tell the tests of the model, and where to get its expected values."""
    plain_law, plain_tails = oracle.Continuous, oracle.tails

    def law(name, scale, sigma, growth):
        return plain_law("lognormal", scale, sigma * np.exp(growth * (np.log(scale) - CENTRE)))

    def tails(name, t, log_scale, sigma, growth):
        return plain_tails("lognormal", t, log_scale, sigma * mp.exp(growth * (log_scale - CENTRE)))

    monkeypatch.setitem(cases.MODELS, "growing", GrowingLogNormal)
    monkeypatch.setitem(cases.SHAPES, "growing", (0.6, 0.05))
    monkeypatch.setattr(oracle, "Continuous", law)
    monkeypatch.setattr(oracle, "tails", tails)
    return "growing"


globals().update(test_contract.of_every_family())
del test_outliers_and_zeros  # noqa: F821  (its rival optimizer knows the families' bounds alone)
pytestmark = pytest.mark.slow


def test_it_is_saved_tested_and_profiled_like_the_others(family):
    frame = cases.lives(family, 80)
    fit, plain = (
        GrowingLogNormal.from_formula("y ~ x", frame).fit(),
        bsm.discrete_lognormal("y ~ x", frame).fit(),
    )
    twin = pickle.loads(pickle.dumps(fit))
    assert str(twin.summary()) == str(fit.summary()) and "Scatter:" in str(fit.summary())
    assert bsm.lr_test(plain, fit).pvalue == pytest.approx(
        stats.chi2.sf(2 * (fit.llf - plain.llf), 1)
    )
    at_limit = fit.model.fit_constrained(f"growth = {fit.profile_conf_int().loc['growth', 0]}")
    assert 2 * (fit.llf - at_limit.llf) == pytest.approx(stats.chi2.isf(0.05, 1), rel=1e-5)


def test_a_share_wraps_it(family):
    frame = cases.lives(family, 80).assign(y=lambda rows: rows.y.where(rows.z < 0.5, 0))
    fit = GrowingLogNormal.from_formula("y ~ x", frame, hurdle=True).fit()
    body = GrowingLogNormal.from_formula("y ~ x", frame.query("y > 0"), entry=1).fit()
    assert_allclose(fit.params[:4], body.params, rtol=1e-6)
