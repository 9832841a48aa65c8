"""Long work shows a bar, and can be interrupted."""

import io
import sys

import grouped
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import bsd_statsmodels as bsm
from bsd_statsmodels._utils import progress

FRAME = grouped.lives("weibull", 6, 6)
NEW, FEW = FRAME[:1], {"n_sim": 9, "rng": 0}


def fitted():
    return bsm.discrete_weibull(
        "seen ~ x", FRAME, event="failed", groups="batch", rounding="down"
    ).fit()


def tenth(fit):
    return fit.get_prediction(NEW, which="quantile", q=0.1)


#: What a bar must say during each call.
CALLS = {
    "fit: working": lambda fit: fit.model.fit().params,
    "fit_constrained: working": lambda fit: fit.model.fit_constrained("x = 0").params,
    "llnull: working": lambda fit: fit.llnull,
    "fittedvalues: working": lambda fit: fit.fittedvalues,
    "resid_quantile: working": lambda fit: fit.resid_quantile,
    "predict: working": lambda fit: fit.predict(FRAME, which="median"),
    "get_prediction: working": lambda fit: tenth(fit).se,
    "get_margeff: working": lambda fit: fit.get_margeff(by="variable").margeff,
    "evaluate: working": lambda fit: fit.evaluate(FRAME, rng=0).llf,
    "get_probability: working": lambda fit: fit.get_probability(),
    "plot_survival: working": lambda fit: len(fit.plot_survival(ax=Figure().subplots()).axes),
    "profiles:": lambda fit: tenth(fit).conf_int(method="profile", side="lower"),
    "calibration:": lambda fit: tenth(fit).conf_int(0.2, side="lower", **FEW),
    "refits:": lambda fit: fit.forecast(5, 0.2, **FEW),
    "bootstrap:": lambda fit: fit.bootstrap(9, rng=0).params,
    "envelope:": lambda fit: fit.envelope(level=0.8, **FEW).upper,
    "test_fit:": lambda fit: fit.test_fit(**FEW).pvalue,
    "influence:": lambda fit: fit.get_influence().d_params,
}


def watch(monkeypatch, delay=0, terminal=True):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", delay)
    return stream


@pytest.mark.parametrize(
    "words",
    [
        pytest.param(w, marks=[pytest.mark.slow] * (w not in ("fit: working", "bootstrap:")))
        for w in CALLS
    ],
)
def test_a_bar_shows_and_an_interruption_leaves_the_results_usable(words, monkeypatch):
    call, untouched, fit, ticks = CALLS[words], fitted(), fitted(), []
    call(fitted())  # so that both later calls find the same tables kept
    stream, advance = watch(monkeypatch), progress._Wait.advance
    monkeypatch.setattr(progress._Wait, "advance", lambda *given: ticks.append(advance(*given)))
    expected = call(untouched)
    assert words in stream.getvalue()

    def interrupt(*given):
        advance(*given)
        ticks.pop()
        if len(ticks) == halfway:
            raise KeyboardInterrupt

    halfway = len(ticks) // 2
    monkeypatch.setattr(progress._Wait, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        call(fit)
    assert stream.getvalue().endswith(" \r") and np.geterr()["invalid"] == "warn"  # it is wiped
    monkeypatch.undo()
    assert_array_equal(call(fit), expected)
    assert_array_equal(fit.params, untouched.params)


@pytest.mark.parametrize(
    ("terminal", "delay", "asked"), [(False, 0, True), (True, 60, True), (True, 0, False)]
)
@pytest.mark.slow
def test_piped_short_or_silenced_work_shows_nothing(monkeypatch, terminal, delay, asked):
    fit = fitted()
    prediction, stream = tenth(fit), watch(monkeypatch, delay, terminal)
    pyplot.close(fit.plot_diagnostics(n_sim=39, rng=0, progress=asked))
    prediction.summary_frame(0.2, side="lower", progress=asked, **FEW)
    assert not stream.getvalue()


@pytest.mark.parametrize("stream", [None, object(), io.StringIO()])
def test_work_runs_without_a_usable_stderr(monkeypatch, strikes, stream):
    getattr(stream, "close", int)()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    assert len(bsm.discrete_bs("duration ~ 1", strikes).fit().bootstrap(5, rng=0).params) == 5
