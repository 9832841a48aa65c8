"""The caller's keywords, read once into a record."""

from __future__ import annotations

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.alerts import TwoReadingsError, check_choice
from ..distribution.recording import Recording
from ..families.base import Family
from ..likelihood.component import Component
from . import pairs

#: A value for each row: an array, a scalar, a Series, or the name of a column.
Column: TypeAlias = ArrayLike | pd.Series
#: A design, with a row for each row.
Matrix: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
#: Named columns: a pandas or polars frame, a dict or a record array; or else a ready design.
Table: TypeAlias = Matrix | Mapping[str, object]

ROW_KEYWORDS = (
    "offset",
    "exposure",
    "freq_weights",
    "sampling_weights",
    "event",
    "upper",
    "entry",
    "cutoff",
    "groups",
)
_WEIGHTS = ("weights", "weights_col", "var_weights", "sample_weight", "case_weights")
#: Our keywords, by the names that R, lifelines and statsmodels' other models give them.
OTHER_PACKAGES = {
    **dict.fromkeys(("event_col", "event_observed", "status"), "event"),
    **dict.fromkeys(_WEIGHTS, "freq_weights"),
    "entry_col": "entry",
    "id_col": "unit",
    "ancillary": "shape_formula",
    "exog_infl": "exog_zero",
    "ziformula": "zero_formula",
}
# Other packages' keywords whose nearest one of ours means something else.
_FALSE_FRIENDS = dict.fromkeys(
    _WEIGHTS,
    "There is freq_weights=, which counts identical rows, so that larger weights give smaller "
    "errors; and sampling_weights=, for surveys and inverse probabilities, whose scale is free. "
    "For a scatter that differs between rows, use shape_formula=.",
) | {
    "truncation": "statsmodels' truncation=k hides values up to k, which is entry=k + 1 here.",
    "link": "The link is the log. For the log of the mean, pass parametrization='mean'.",
    "scale": "For errors that allow for overdispersion, fit with cov_type='HC0'. For "
    "quasi-Poisson errors, use statsmodels' GLM.",
}
_LIMIT_KEYWORDS = ("alpha", "method", "side", "n_sim", "rng", "obs")
_FIT_KEYWORDS = ("cov_type", "cov_kwds", "start_params", "maxiter", "method", "use_t")


class _Unstated(str):
    """A default that can be told from the same word written out."""


#: The default rounding. Unlike "down" written out, it refuses data that may be rounded up.
DOWN: str = _Unstated("down")
#: A formula's default for missing values. Unlike "drop" written out, it refuses some blanks.
DROP: str = _Unstated("drop")


@runtime_checkable
class Requested(Protocol):
    """A component that a keyword asks for. Any other is in every model that offers it."""

    @classmethod
    def requested(cls, keywords: Keywords) -> Component | None:
        """Return the component, if the caller's keywords ask for it."""


class DesignKeywords(NamedTuple):
    """The two ways to give one predictor's covariates."""

    #: Empty for an input, which is one column of positive numbers and has no formula.
    formula: str
    matrix: str
    #: What the columns of a matrix without names are called, with their numbers.
    letter: str


#: By the role of each predictor that can have covariates, in the order of ``params``, or input.
DESIGN_KEYWORDS = {
    "scale": DesignKeywords("formula", "exog", "x"),
    "shape": DesignKeywords("shape_formula", "exog_shape", "z"),
    "low": DesignKeywords("low_formula", "exog_low", "w"),
    "mixture": DesignKeywords("mixture_formula", "exog_mixture", "z"),
    "zero": DesignKeywords("zero_formula", "exog_zero", "z"),
    "cure": DesignKeywords("cure_formula", "exog_cure", "z"),
    "random slope": DesignKeywords("re_formula", "exog_re", "z"),
    "stress": DesignKeywords("", "fatigue_limit", "stress"),
}


@dataclass(frozen=True)
class Keywords:
    """All that the caller says of a model besides its response. The models document each."""

    formula: str | None = None
    exog: Matrix | None = None
    shape_formula: str | None = None
    exog_shape: Matrix | None = None
    zero_formula: str | None = None
    exog_zero: Matrix | None = None
    hurdle: bool = False
    cure_formula: str | None = None
    exog_cure: Matrix | None = None
    mixture_formula: str | None = None
    exog_mixture: Matrix | None = None
    low_formula: str | None = None
    exog_low: Matrix | None = None
    offset: Column | None = None
    exposure: Column | None = None
    freq_weights: Column | None = None
    sampling_weights: Column | None = None
    event: Column | None = None
    upper: Column | None = None
    entry: Column | None = None
    cutoff: Column | None = None
    resolution: float = 1
    rounding: str = DOWN
    parametrization: str | None = None
    groups: Column | None = None
    re_formula: str | None = None
    exog_re: Matrix | None = None
    unit: Column | None = None
    fatigue_limit: Column | None = None
    random_limit: bool = False
    df: float | None = None
    power: float | None = None
    loglike_method: str = "nb2"
    missing: str = "none"
    subset: Column | None = None
    drop_cols: Sequence[str] | None = None
    #: For new rows that are one unit's history.
    spells: Column | None = None
    repeat: bool = False
    #: The components that the model offers, in the order in which they wrap its family.
    offered: tuple[type[Component], ...] = ()

    @classmethod
    def of_formula(cls, formula: str, given: Mapping[str, Any]) -> Keywords:
        """Read the keywords of ``from_formula``, with its defaults."""
        used = {name: value for name, value in given.items() if name != "hasconst"}
        used.setdefault("missing", DROP)
        return cls(formula, **used)

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("none", "drop", "raise"))
        check_choice("rounding", self.rounding, ("down", "up"))
        if self.parametrization is not None:
            check_choice("parametrization", self.parametrization, ("scale", "mean"))
        _check_resolution(self.resolution)
        for formula, matrix, _ in DESIGN_KEYWORDS.values():
            if getattr(self, formula, None) is not None and getattr(self, matrix) is not None:
                raise ValueError(f"Give {formula} or {matrix}, not both.")
        if not isinstance(self.hurdle, bool | np.bool_):
            raise TypeError(f"hurdle is True or False, not {self.hurdle!r}. Use zero_formula=.")
        if not isinstance(self.random_limit, bool | np.bool_):
            raise TypeError(f"random_limit is True or False, not {self.random_limit!r}.")
        if self.random_limit and self.fatigue_limit is None:
            raise ValueError("random_limit=True needs the stress, as in fatigue_limit='stress'.")
        if self.repeat and self.spells is None:
            raise ValueError("repeat=True needs the spells to repeat, as in spells='cycles'.")
        if self.parametrization is None and pairs.BY_MEAN in self.features:
            for other in self.features:
                if other != pairs.BY_MEAN and not pairs.go_together(pairs.BY_MEAN, other):
                    raise TwoReadingsError(no_rate(pairs.in_words(other)))
        pairs.require(self.features)

    @property
    def features(self) -> list[str]:
        """What the table of pairs knows of these keywords."""
        return features_of(self.sources, self.recording, self.gives("shape"), self.components)

    @cached_property
    def recording(self) -> Recording:
        """How the response is to be read."""
        stated = not isinstance(self.rounding, _Unstated)
        # By its digits, since a float32 0.1 is not 0.1.
        step = str(self.resolution) if isinstance(self.resolution, np.floating) else self.resolution
        return Recording.of(float(step), self.rounding[:], stated)

    @property
    def states_scale(self) -> bool:
        """Whether the caller wrote out parametrization="scale"."""
        return self.parametrization == "scale"

    @property
    def by_mean(self) -> bool:
        """Whether the formula gives the log mean. Exact times have a rate by scale too."""
        is_rate = self.exposure is not None and not self.recording.continuous
        return is_rate if self.parametrization is None else self.parametrization == "mean"

    @property
    def states_drop(self) -> bool:
        """Whether the caller wrote out missing="drop"."""
        return self.missing == "drop" and not isinstance(self.missing, _Unstated)

    @property
    def components(self) -> list[Component]:
        """The components that these keywords ask for."""
        each = (
            kind.requested(self) if issubclass(kind, Requested) else kind() for kind in self.offered
        )
        return [component for component in each if component]

    @property
    def by_row(self) -> dict[str, Column]:
        """The row keywords that were given."""
        return {name: value for name in ROW_KEYWORDS if (value := getattr(self, name)) is not None}

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas that were given, by their predictor's role."""
        given = {
            role: getattr(self, names.formula, None) for role, names in DESIGN_KEYWORDS.items()
        }
        if self.formula is not None:
            given |= dict.fromkeys(self._implied, "~ 1")
        if str(self.re_formula).strip("~ ") == "1":  # MixedLM's way to ask for an intercept alone
            del given["random slope"]
        return {role: formula for role, formula in given.items() if formula is not None}

    @property
    def matrices(self) -> dict[str, Matrix]:
        """The ready designs that were given, by their predictor's role."""
        given = {role: getattr(self, names.matrix) for role, names in DESIGN_KEYWORDS.items()}
        if self.formula is None:
            given |= dict.fromkeys(self._implied, 1.0)
        return {role: matrix for role, matrix in given.items() if matrix is not None}

    def gives(self, role: str) -> bool:
        """Return whether a predictor has a formula or a design."""
        return role in self.formulas or role in self.matrices

    @property
    def _implied(self) -> list[str]:
        """The predictors that are constant, since other keywords need them and none gives them."""
        lacking = [
            role
            for role in ("zero", "low", "mixture")
            if all(getattr(self, name) is None for name in DESIGN_KEYWORDS[role][:2])
        ]
        is_mixed = not {"low", "mixture"} <= set(lacking)
        return [role for role in lacking if (self.hurdle if role == "zero" else is_mixed)]

    @property
    def sources(self) -> dict[str, str | float | None]:
        """How each row keyword was given, so that predictions can follow suit.

        That is a column's name, a scalar's value, or ``None`` for an array.
        """
        given = self.by_row | ({} if self.unit is None else {"unit": self.unit})
        return {name: _source(value) for name, value in given.items() if name != "groups"}

    def fixed_shape(self, family: Family) -> float | None:
        """Return the value at which a family's second shape is fixed, if it is."""
        name = "".join(family.shape_names[1:])
        fixed = getattr(self, name, None)
        if fixed is None:
            return None
        low, high = family.fixed_range
        if isinstance(fixed, str) or np.ndim(fixed) or not low <= fixed <= high:
            raise ValueError(
                f"{name}={fixed!r} cannot be fixed: give one number from {low:g} to {high:g}, "
                "or None to estimate it."
            )
        return float(fixed)


def no_rate(cause: str) -> str:
    """Say what to write where an exposure asks for a fit by mean, and the model has none."""
    return (
        f"exposure= asks for a rate, which needs a fit by mean, and there is none with {cause}. "
        "To multiply the scale by the exposure instead, write parametrization='scale'. For a rate, "
        f"fit without {cause}."
    )


def features_of(
    sources: Collection[str], recording: Recording, shaped: bool, components: Sequence[Component]
) -> list[str]:
    """Return a model's features, given its row keywords and whether its shape has covariates."""
    found = [f"{name}=" for name in sources] + ["shape_formula="] * shaped
    found += ["resolution="] * (recording.resolution != 1)
    found += ["rounding='up'"] * (recording.rounding == "up" and not recording.continuous)
    return found + [pairs.feature(component.keyword) for component in components]


_FIELDS = frozenset(each.name for each in fields(Keywords)) - {"offered"}


def _check_resolution(resolution: object) -> None:
    number = isinstance(resolution, numbers.Real) and not isinstance(resolution, bool)
    if not (number and 0 <= cast(float, resolution) < math.inf):
        raise ValueError(
            f"resolution={resolution!r} is not a step in which lives can be recorded. Give one "
            "number above 0, such as 0.1 or 1000, or 0 for exact times. For rows that were "
            "recorded in different steps, give each its interval with upper= and resolution=0."
        )


def _source(value: Column) -> str | float | None:
    return (
        value
        if isinstance(value, str)
        else float(np.asarray(value))
        if np.ndim(value) == 0
        else None
    )


def refuse_unknown(given: Collection[str], known: Sequence[str], where: str) -> None:
    """Raise TypeError for the first keyword that is not known."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(OTHER_PACKAGES.get(name, name), known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes {', '.join(known)}."
            if name in ("scale", "link") or "freq_weights" in known:
                hint = _FALSE_FRIENDS.get(name, hint)
            if name in _LIMIT_KEYWORDS and where in ("get_prediction", "get_contrast"):
                hint = f"It is for the limits: write {where}(...).conf_int({name}=...)."
            raise TypeError(f"{where} got an unexpected keyword argument {name!r}. {hint}")


def refuse_unexpected(unknown: Collection[str], taker: Callable[..., object], called: str) -> None:
    """Refuse the keywords that a function of ours has no use for, and say where each belongs."""
    for name in unknown:
        if name in (taken := inspect.signature(taker).parameters) and name != "unknown":
            continue
        known = [each for each in taken if each in _FIELDS]
        builds_model = "hurdle" in known
        if builds_model and name in _FIT_KEYWORDS:
            raise TypeError(f"{name!r} is a keyword of fit, so write .fit({name}=...).")
        for formula, matrix, _ in DESIGN_KEYWORDS.values():
            if builds_model and name == formula:
                raise TypeError(f"{name} needs from_formula. With arrays, pass {matrix}=.")
        refuse_unknown([name], known, called)


def refuse_in_fit(given: Mapping[str, object], call: str) -> None:
    """Show where a keyword of the data goes, since lifelines takes such in ``fit``."""
    refuse_unknown(given.keys() & _FALSE_FRIENDS.keys(), ["freq_weights"], "fit()")
    for theirs, value in given.items():
        if (name := OTHER_PACKAGES.get(theirs, theirs)) in _FIELDS:
            shown = repr(value) if np.isscalar(value) else "..."
            raise TypeError(
                f"fit() got an unexpected keyword argument {theirs!r}. It describes the data, "
                f"so it goes with them: {call}, {name}={shown}).fit()."
            )
