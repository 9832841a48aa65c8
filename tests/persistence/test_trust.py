"""Unless a file is trusted, nothing that it names is imported or called."""

import contextlib
import copy
import io
import pickle
import sys
import zipfile

import numpy as np
import pytest
from numpy import log1p  # noqa: F401
from numpy.testing import assert_allclose
from record import archive_path

import bsd_statsmodels as bsm
from bsd_statsmodels.persistence import codec, schema

CALLS = []


def note(values=None):
    CALLS.append(values)
    return values


class Call:
    """Pickles as a call of any function."""

    def __init__(self, function, *args):
        self.parts = function, args

    def __reduce__(self):
        return self.parts


@pytest.fixture(autouse=True)
def no_calls():
    CALLS.clear()


def load(data, trusted=False):
    return bsm.load(io.BytesIO(data), trusted)


def state_of(res):
    return res.__reduce__()[1][0]


@pytest.mark.parametrize("protocol", range(6))
def test_any_other_pickle_is_refused(protocol, d):
    for thing in (Call(note), [Call(note)], d, {"a": 1}, Call(bsm.restore), Call(bsm.restore, 3)):
        with pytest.raises(ValueError, match="not saved results"):
            load(pickle.dumps(thing, protocol))
    assert not CALLS
    res = bsm.discrete_bs("y ~ x", d).fit()
    assert load(pickle.dumps(res, protocol)).params.equals(res.params)


def test_each_kind_of_wrong_file_says_what_it_is(d):
    res = bsm.discrete_bs("y ~ x", d).fit()
    later = Call(bsm.restore, state_of(res) | {"format": schema.FORMAT + 1})
    for data, words in [
        (pickle.dumps(res)[:-40], "cut short"),
        (b"", "cut short"),
        (d.to_csv().encode(), "not saved results"),
        (pickle.dumps(d), "not saved results"),
        (pickle.dumps(later), "Upgrade"),
        (pickle.dumps(Call(bsm.restore, state_of(res) | {"content": {}})), "damaged"),
    ]:
        for trusted in (False, True):
            with pytest.raises(ValueError, match=words):
                load(data, trusted)
    table = pickle.dumps(bsm.compare([res]))
    with pytest.raises(ValueError, match="trusted=True"):
        load(table)
    assert load(table, trusted=True).llf.item() == res.llf


HARMLESS = [
    "np.log(age) + I(x**2 / np.pi) + I((x > 0) & (z < 1)) + np.maximum(x, -z)",
    "bs(x, knots=knots) + C(g, Treatment('b')) * center(z) + cr(age, df=3, constraints='center')",
    "log1p(age) + Q('x') + I(z > limits['z']) + I(x > d.x.median())",
]


@pytest.mark.parametrize("terms", HARMLESS)
def test_ordinary_terms_need_no_trust(terms, d, engine):
    knots, limits = [-0.5, 0.5], {"z": 0.1}  # noqa: F841
    res = bsm.discrete_bs(f"np.floor(y / 2) ~ {terms}", d).fit()
    loaded = load(pickle.dumps(res))
    assert_allclose(loaded.predict(d[:5]), res.fittedvalues[:5])
    assert loaded.evaluate(d).llf == pytest.approx(res.llf)


def test_ones_own_function_needs_trust_only_to_predict(d, engine):
    res = bsm.discrete_bs(
        "y ~ g + module.note(x)", d, eval_env={"module": sys.modules[__name__]}
    ).fit()
    written = pickle.dumps(res)
    CALLS.clear()
    loaded = load(written)
    for own in (loaded, copy.deepcopy(loaded), pickle.loads(pickle.dumps(loaded))):
        assert str(own.summary()) == str(res.summary())
        assert own.resid_quantile.equals(res.resid_quantile)
        assert own.lr_test_terms().equals(res.lr_test_terms())
        for call in (own.predict, own.evaluate, lambda _, own=own: own.mean_ratios()):
            with pytest.raises(ValueError, match=r"module\.note.*trusted=True"):
                call(d)
    assert not CALLS
    assert_allclose(load(pickle.dumps(loaded), trusted=True).predict(d), res.fittedvalues)


def rewritten(value, old, new):
    if isinstance(value, dict):
        return {rewritten(key, old, new): rewritten(own, old, new) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(rewritten(item, old, new) for item in value)
    return value.replace(old, new) if isinstance(value, str) else value


@pytest.mark.parametrize(
    "code",
    [
        "open(PATH, 'w')",
        "np.save(PATH, x)",
        "x.to_csv(PATH)",
        "Q('x', x.to_csv(PATH))",
        "Q('x').to_csv(PATH)",
        "C(x, open(PATH, 'w'))",
        "center(x=x.to_csv(PATH))",
        "(w := open(PATH, 'w'))",
        "np.log.__call__(x.to_csv(PATH))",
        "np.log(x, x)",
        "f'{open(PATH, chr(119))}'",
    ],
)
@pytest.mark.parametrize("place", ["np.abs(x)", "np.abs(y)"])
def test_a_term_that_would_write_a_file_is_never_evaluated(code, place, d, tmp_path):
    res, before = bsm.discrete_bs("np.abs(y) ~ np.abs(x)", d).fit(), d.copy()
    term = f"I({code.replace('PATH', repr(str(tmp_path / 'out')).replace(chr(39), chr(34)))} + y)"
    loaded = load(pickle.dumps(Call(bsm.restore, rewritten(state_of(res), place, term))))
    assert loaded.llf == res.llf
    with pytest.raises(ValueError, match="trusted=True"):
        loaded.evaluate(d)
    assert not list(tmp_path.iterdir()) and d.equals(before)


def test_no_pickle_or_module_within_a_file_is_opened(d):
    state = state_of(bsm.discrete_bs("y ~ np.abs(x)", d).fit())
    trap, content = pickle.dumps(Call(note)), state["content"]
    content["sample"]["formulas"]["scale"]["names"] |= {
        "a": {"python": list(sys.version_info[:2]), "pickle": trap},
        "b": {"module": "this"},
        "c": {"import": ["this", "s"]},
    }
    content["model"] = ("object", [trap, "Mine"])
    content["fit"]["cov_report"]["extra"] = Call(note)
    loaded = load(pickle.dumps(Call(bsm.restore, state)))
    for own in (loaded, copy.copy(loaded), pickle.loads(pickle.dumps(loaded))):
        assert len(own.predict(d)) == len(d)
    assert not CALLS and "this" not in sys.modules
    codec.decode(content["model"], trusted=True)
    assert CALLS


def test_an_old_file_sheds_its_secrets_when_it_is_saved_again():
    with zipfile.ZipFile(archive_path("25769dd", "newest")) as archive:
        old = archive.read("bs names patsy whole")
    new = pickle.dumps(load(old))
    assert all(word in old and word not in new for word in (b"owner\x94", b"watched"))
    rows = load(old).model.data.frame
    assert_allclose(load(new).predict(rows), load(old).fittedvalues)


@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.slow)])
def test_damaged_files_are_refused_or_opened_and_call_nothing(count, d):
    names = {"module": sys.modules[__name__], "cube": lambda x: x**3}
    res = bsm.discrete_bs("y ~ g + module.note(x) + cube(z)", d[:25], eval_env=names).fit()
    whole, rng, outcomes = pickle.dumps(res), np.random.default_rng(count), set()
    trap = pickle.dumps(Call(note), protocol=2)[2:-1]
    CALLS.clear()
    for _ in range(count):
        start, length = rng.integers(len(whole)), rng.integers(1, 9)
        patch = [rng.bytes(length), b"", trap, trap + b"0", whole[-start:][:length]][
            rng.integers(5)
        ]
        try:
            loaded = load(whole[:start] + patch + whole[start + length * rng.integers(2) :])
        except ValueError:
            outcomes.add("refused")
            continue
        outcomes.add("opened")
        with contextlib.suppress(Exception):  # it may be nonsense, but it may not run anything
            loaded.predict(d[:2])
    assert outcomes == {"refused", "opened"} and not CALLS
