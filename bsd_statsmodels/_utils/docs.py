"""Parts of docstrings that several public callables share."""

import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_ROW_KEYWORDS = """\
offset, exposure : array_like, optional
    ``offset`` is added to the log scale, and ``exposure`` multiplies the scale. Like the next
    four, each is an array, a scalar, a Series (aligned by index) or, with a formula, the name
    of a column.
freq_weights : array_like, optional
    The number of units that each row stands for.
event : array_like, optional
    1 or True for an observed value; 0 or False for a unit still running, S >= response.
upper : array_like, optional
    The row says response <= S <= upper; ``inf`` is allowed. Not together with ``event``.
entry : array_like, optional
    Delayed entry: the row is seen only because S >= entry. 1 is zero truncation.
exog_shape : array_like, optional
    A design for the log of the first shape.
exog_zero : array_like, optional
    A design for the logit of a share of extra zeros. 1 gives the same share in every row.
hurdle : bool
    Make that share all of P(S = 0). Alone, it gives the same share in every row.
exog_cure : array_like, optional
    A design for the logit of a share that never fails.
groups : array_like, optional
    Each row's batch, heat or hospital. Each such group adds a normal effect to the log scale,
    whose standard deviation ``group_sd`` is the last parameter.
hasconst : bool, optional
    Accepted for statsmodels' sake; a constant is always detected."""

_PARTS = {
    "arrays": f"""\
endog : array_like
    Whole numbers from 0 to 2**53.
exog : array_like, optional
    The design, with its own constant. Without it the model has an intercept alone.
{_ROW_KEYWORDS}
missing : {{"none", "drop", "raise"}}
    What to do with rows that hold NaN. "none", like "raise", refuses them.""",
    "formula": """\
formula : str
    The response and the terms of log scale, as in ``"cycles ~ np.log(stress)"``.
data : DataFrame or dict
    The table. It is never changed.""",
    "formula keywords": f"""\
subset : array_like, optional
    A boolean mask or row labels, as for ``data.loc[subset]``.
drop_cols : list of str, optional
    Columns to leave out of the design.
shape_formula : str, optional
    The terms of log shape, as in ``"~ stress"``.
zero_formula : str, optional
    The terms of the logit of a share of extra zeros, as in ``"~ 1"``.
cure_formula : str, optional
    The terms of the logit of a share that never fails: run-outs, or the cured.
{_ROW_KEYWORDS}
missing : {{"drop", "raise"}}
    What to do with rows that miss a value.
eval_env : int or dict, optional
    Where the formulas find your own names, as in statsmodels. The default is the caller.""",
    "df": """\
df : float, optional
    Fixes the log-t's degrees of freedom, from 0.1 to 10,000.""",
    "power": """\
power : float, optional
    Fixes the log-power-exponential's power, from 1 to 10.""",
    "new rows": """\
exog : DataFrame or array_like, optional
    New data. The default is the fitted rows. A row that misses a value gets NaN.
transform : bool
    Apply the formulas; False takes a ready design matrix.""",
    "new row keywords": """\
offset, exposure, exog_shape, exog_zero, exog_cure : array_like, optional
    For the new rows. Those that the model took by column name come from ``exog``.
entry : array_like, optional
    Take each unit to have reached this age. Without it a unit is new, whatever the model's
    own entry.
groups : array_like or str, optional
    The fitted group of each unit. Without it, or where it is missing, a group is new.""",
    "quantity": """\
which : str
    "mean", "median", "var" or "quantile" of S; "scale" of T or its log, "linear";
    "prob" for P(S = y), "cdf" for P(S <= y), "sf" for P(S > y), "hazard" for
    P(S = y | S >= y); "restricted_mean" for E min(S, y); "share" for the share of extra
    zeros or of cures.
q : float or list, optional
    The probabilities for "quantile".
y_values : number, list or str, optional
    The y of those. For a probability, the default is 0 to the largest response. The
    name of a column gives each row its own y.""",
    "part": """\
part : {"all", "main"}
    "main" leaves out any share of extra zeros or cures, and any hurdle.""",
    "params": """\
params : array_like
    The parameters, in the order and on the scales of the results' ``params``.""",
    "alpha": """\
alpha : float
    One minus the confidence.""",
    "limits": """\
method : {"wald", "profile"}, optional
    The default is "wald", or "profile" if ``n_sim`` is given. The profile likelihood needs
    the rows of data, and assumes the model whatever ``cov_type`` and ``use_t`` are.
side : {"both", "lower", "upper"}
    A two-sided interval, or one bound that takes all of ``alpha``.""",
    "calibration": """\
n_sim : int, optional
    Calibrate the profile with this many data sets simulated from the fit, such as 999. The
    limits then hold their level with few failures too.
rng : int or numpy.random.Generator, optional
    The source of randomness for those.""",
    "obs": """\
obs : bool
    For a mean or a median: give limits for the life of one new unit, allowing for the error
    of the estimates. They do not depend on ``method``. With few failures they come from
    ``n_sim`` refits: by default 999, the same on every run.""",
    "rng": """\
rng : int or numpy.random.Generator, optional
    The source of randomness.""",
    "progress": """\
progress : bool
    Show a bar during long work.""",
    "shapes": """\
*args, **kwds : array_like
    The shapes and ``loc``, as in SciPy.""",
    "by": """\
by : str or array_like, optional
    A column of the data, in the formula or not. Each of its levels, of which there can be
    eight, gets its own curves.""",
    "ax": """\
ax : matplotlib.axes.Axes, optional
    Where to draw. The default is a new figure.""",
}


def documented(thing: _Documented) -> _Documented:
    """Replace each line such as ``{rng}`` in a docstring by that shared part."""
    thing.__doc__ = thing.__doc__ and re.sub(
        r"^( *)\{([a-z ]+)\}$",
        lambda line: textwrap.indent(_PARTS[line[2]], line[1]),
        thing.__doc__,
        flags=re.MULTILINE,
    )
    return thing
