"""Read columns as people bring them, or say what is wrong and how to cure it."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._utils.arrays import Floats, quiet
from .._utils.limits import MAX_RESPONSE
from ..distribution.recording import Recording

#: What messages call the rows; ``None`` is their positions.
Labels: TypeAlias = pd.Index | NDArray[Any] | None

# What pandas.read_csv takes as missing, but not once it is padded with spaces.
_MISSING = ("", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "#N/A", "<NA>")
_NUMBER_LIKE = re.compile(
    r"[-+\u2212(]?\s?[$\u20ac\u00a3]?\s?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\s?[%)\u20ac-]?"
)
# Text of which this fraction looks like numbers was probably meant as numbers.
_MOSTLY_NUMBERS = 0.7


# Remedies for text where numbers or flags belong. None may turn a run-out into a failure.

_FAILED = re.compile(r"fail(ed|ure|ures)?|dead|died|death|event|observed|broke(n)?|fractured?")
_RUNNING = re.compile(
    r"(right)?censored|suspen(ded|sion)|runouts?|(still)?running|alive|surviv(ed|or)|unbroken"
    r"|no(t|n)?(fail(ed|ure)?|event|broken)|unfailed|didnotfail|dnf"
)
_TOTAL = re.compile(r"(grand|sub)?totals?|sum|average")
# The most values that a message counts.
_SHOWN = 8

#: Marks, in its ``attrs``, a frame that was saved without the columns that the model does not use.
ONLY_USED = "only used columns"
TOTAL_ROW = (
    "That looks like a total and not a unit. Drop its row, as with data.iloc[:-1] or "
    "read_csv(skipfooter=1)."
)


def _letters(value: object) -> str:
    return re.sub(r"[\W_]", "", str(value).lower())


def is_total(value: object) -> bool:
    """Return whether a cell holds a word with which spreadsheets label a line of totals."""
    return isinstance(value, str) and _TOTAL.fullmatch(_letters(value)) is not None


def text_remedy(values: list[str]) -> str:
    """Return the ``read_csv`` option that would make numbers of these strings."""

    def some(pattern: str) -> bool:
        return any(re.fullmatch(pattern, value) for value in values)

    if some(r"-?\d{1,3}(\.\d{3})+,\d+|-?\d{1,3}(\.\d{3}){2,}"):
        return 'Use read_csv(thousands=".", decimal=",").'
    if some(r"-?(0,\d+|\d*,(\d{1,2}|\d{4,})|\d{4,},\d+)([eE][-+]?\d+)?"):
        return 'Use read_csv(decimal=",").'
    if some(r"-?\d{1,3}(,\d{3})+(\.\d+)?"):
        return 'Use read_csv(thousands=",") if commas group thousands, or decimal="," if not.'
    for value in values:
        if grouped := re.fullmatch(r"-?\d{1,3}(['\u2019\s])\d{3}.*", value):
            return f"Use read_csv(thousands={grouped[1]!r})."
    odd = [v for v in values if not is_plain_number(v)]
    if not odd:
        return "Convert it with pandas.to_numeric, or use read_csv(skipinitialspace=True)."
    if is_total(odd[0]):
        return TOTAL_ROW
    if re.fullmatch(r"[>\u2265].*\d.*|.*\d\s*[+*]", odd[0]) or _RUNNING.fullmatch(_letters(odd[0])):
        return (
            "If that marks a unit still running, do not drop it or just remove the mark: write the "
            "age that it reached, and pass event= with 0 in its row and 1 for the failures."
        )
    if re.fullmatch(r"[<\u2264].*\d.*", odd[0]):
        return (
            "If that marks a life below a limit c, write 0, and pass upper= with c - 1 in its row "
            "(c itself with resolution=0) and the life itself in the others."
        )
    if any(character.isdigit() for character in odd[0]) and not odd[0].startswith("#"):
        return "Remove any units or signs, for example with read_csv(converters=)."
    return f"If that marks a missing value, use read_csv(na_values=[{odd[0]!r}])."


def is_plain_number(text: str) -> bool:
    """Return whether pandas would read this text as a number."""
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) is not None


def about_events(column: pd.Series, name: str) -> str:
    """Say what an event column holds, and how to write it if its words say which are failures."""
    counts = column.value_counts()
    found = sorted(counts.index.tolist(), key=str)
    listed = ", ".join(f"{value!r} in {counts[value]:,}" for value in found[:_SHOWN])
    problem = (
        f"event column {name!r} must be 1 or True (observed), or 0 or False (still running), but "
        f"holds {found[:_SHOWN]}. Of its rows, it has {listed}."
    )
    if total := next(filter(is_total, found), None):
        return f"{problem} One is {total!r}. {TOTAL_ROW}"
    failed = [value for value in found if _FAILED.fullmatch(_letters(value))]
    running = [value for value in found if _RUNNING.fullmatch(_letters(value))]
    others = [value for value in found if value not in failed + running]
    if len(found) == 2 and running:
        failed, others = failed + others, []
    if not failed or (others and len(found) > 2):
        in_r = " Data from R's Surv have 2 for a failure." * (found == [1, 2])
        return (
            f"{problem} Only you can say which of these mean a failure.{in_r} Write event=data"
            f"[{name!r}].map({{value: 1, ...}}), with 1 for those and 0 for units still running."
        )
    if len(failed) == 1 and not column.hasnans:
        (word,) = failed
        return f"{problem} If {word!r} means a failure, write event=data[{name!r}] == {word!r}."
    flags = {value: int(value in failed) for value in found}  # a comparison would read gaps as 0
    return f"{problem} With 1 for a failure, write event=data[{name!r}].map({flags})."


def to_frame(data: Any) -> pd.DataFrame:
    """Return a table of any common kind as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    module = type(data).__module__
    if module.startswith("dask"):
        raise TypeError("This is a Dask frame. Use bsd_statsmodels.distributed.fit, or .compute().")
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars without pyarrow
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, Mapping):
        scalars = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if scalars else None)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        f"A formula needs named columns, as in a DataFrame or a dict, not a {type(data).__name__}."
    )


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return one column, explaining its absence."""
    if name not in frame.columns:
        raise ValueError(no_such_column(frame, name))
    column = frame[name]
    if column.ndim > 1:
        raise ValueError(f"The data has {column.shape[1]} columns called {name!r}. Rename them.")
    return column


def no_such_column(frame: pd.DataFrame, name: Hashable) -> str:
    """Say that a column is absent, with the ``read_csv`` option that would bring it back."""
    name, headers = str(name), [str(column) for column in frame.columns]
    shown = ", ".join(map(repr, headers[:12])) + (", ..." if len(headers) > 12 else "")
    message = f"The data has no column {name!r}. Its columns are {shown}."
    if frame.attrs.get(ONLY_USED):
        return (
            f"Column {name!r} was not saved, since a file holds only the columns that the model "
            f"uses: {shown}. Pass its values in place of its name, as in data[{name!r}]."
        )
    for header in headers:
        for separator in (";", "\t", "|"):
            if separator in header and name in header:
                decimal = ', and decimal="," if numbers have decimal commas' * (separator == ";")
                option = separator.replace("\t", "\\t")
                return f'{message} The file was not split: use read_csv(sep="{option}"){decimal}.'
        if header.strip(" \t\xa0\"'") == name:
            return (
                f"{message} The header is padded: use read_csv(skipinitialspace=True), and "
                "data.columns = data.columns.str.strip() for trailing spaces."
            )
        if header in ("\ufeff" + name, "\xef\xbb\xbf" + name):
            return (
                f'{message} It starts with a byte-order mark: use read_csv(encoding="utf-8-sig").'
            )
        if header.lower() == name.lower():
            return f"{message} Did you mean {header!r}?"
    # A title line is read as one column, and the fields below it then go into the index.
    titled = len(headers) == 1 and not (headers[0].isidentifier() and frame.index.dtype.kind == "i")
    if titled or any(h.startswith(("Unnamed:", "sep=")) for h in headers):
        return f"{message} If lines come before the header, use read_csv(skiprows=), and sep=."
    return message


def of_objects(frame: pd.DataFrame) -> list[str]:
    """Return the names of the columns that hold Python objects, as tidy text does."""
    return [str(name) for name, kind in frame.dtypes.items() if kind == np.dtype(object)]


def is_plain(dtype: object) -> bool:
    """Return whether this is one of the types of numbers that tidying leads to."""
    return isinstance(dtype, np.dtype) and dtype in (np.float64, np.int64)


def tidy(column: pd.Series) -> pd.Series:
    """Return a column in a plain dtype: wide numbers, trimmed text, NaN for all that is missing."""
    dtype = column.dtype
    if is_plain(dtype):
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        given = dtype.categories.tolist()
        if _as_their_numbers([v.strip() if isinstance(v, str) else v for v in given]) == given:
            return column
        levels = tidy(pd.Series(dtype.categories)).dropna().unique()
        return tidy(column.astype(object)).astype(pd.CategoricalDtype(levels, dtype.ordered))
    if dtype.kind in "biuf":
        if dtype.kind == "f" or column.hasnans:
            blank_flags = dtype.kind == "b"
            values = column.to_numpy(dtype=object if blank_flags else float, na_value=np.nan)
        else:
            values = column.to_numpy(dtype=bool if dtype.kind == "b" else None)
            fits = dtype.kind != "b" and values.max(initial=0) < 2**63
            values = values.astype(np.int64, copy=False) if fits else values
        return pd.Series(values, index=column.index, name=column.name, copy=False)
    if dtype.kind in "mMc" or isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        return column
    codes, found = pd.factorize(column)
    levels = np.array([*_as_their_numbers([*map(_trim, found)]), np.nan], dtype=object)
    values = levels[codes]
    if pd.api.types.infer_dtype(levels) in (
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
        "integer-na",
    ):
        whole = (
            pd.api.types.infer_dtype(levels[:-1], skipna=False) == "integer" and codes.min() >= 0
        )
        values = np.array(values.tolist()) if whole else values.astype(float)
    return settle(pd.Series(values, index=column.index, name=column.name, dtype=values.dtype))


def settle(column: pd.Series) -> pd.Series:
    """Return True and False in their own dtype, which they can take once no row is missing."""
    flags = column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "boolean"
    return column.astype(bool) if flags else column


def _spellings_of(values: Iterable[object]) -> dict[str, object]:
    """Return the numbers among some values, by the texts that spell them."""
    found: dict[str, object] = {}
    for value in values:
        if isinstance(value, int | float | np.number) and not isinstance(value, bool):
            found[str(value)] = value
            if isinstance(value, float) and value.is_integer():
                found[f"{value:.0f}"] = value
    return found


def _as_their_numbers(values: list[object]) -> list[object]:
    """Make "3" the 3 that is beside it, as it can be once two sheets are joined."""
    numbers = _spellings_of(values)
    return [numbers.get(v, v) if isinstance(v, str) else v for v in values] if numbers else values


def _trim(value: object) -> object:
    if not isinstance(value, str):
        return value
    trimmed = value.replace("\xa0", " ").strip()
    return np.nan if not trimmed or (trimmed != value and trimmed in _MISSING) else trimmed


def refuse_numbers(column: pd.Series, name: str) -> None:
    """Refuse a text covariate that looks like numbers, before it turns into dummies."""
    if not any(_NUMBER_LIKE.fullmatch(str(value)) for value in column.unique()):
        return
    counts = column.value_counts()
    texts = [str(value) for value in counts.index]
    numeric = np.array([_NUMBER_LIKE.fullmatch(text) is not None for text in texts], dtype=bool)
    if counts[numeric].sum() >= _MOSTLY_NUMBERS * counts.sum() > 0:
        example = next((text for text in texts if not is_plain_number(text)), texts[0])
        raise ValueError(
            f"Column {name!r} is text that is nearly all numbers, such as {example!r}, so it would "
            f"become a factor of {len(texts)} levels. {text_remedy(texts)} If it is meant as a "
            f"factor, write C({name})."
        )


def refuse(name: str, values: ArrayLike, bad: ArrayLike, labels: Labels, problem: str) -> NoReturn:
    """Raise for the first of the ``bad`` rows, naming the column, the row and the value."""
    rows = np.flatnonzero(bad)
    value, label = np.asarray(values)[rows[0]], rows[0] if labels is None else labels[rows[0]]
    value, label = (v.item() if isinstance(v, np.number | np.str_) else v for v in (value, label))
    if isinstance(value, float) and value.is_integer() and abs(value) < 10 * MAX_RESPONSE:
        value = int(value)
    others = f" (and {rows.size - 1:,} more rows)" if rows.size > 1 else ""
    raise ValueError(f"Column {name!r} has {value!r} in row {label!r}{others}: {problem}")


def numbers(values: object, name: str, labels: Labels) -> Floats:
    """Return a column as floats, with NaN where it is missing."""
    return _numeric(values, name, labels).astype(float, copy=False)


def ages(values: object, name: str, labels: Labels, recording: Recording) -> Floats:
    """Return a column as floats, in whole steps where it misses them by rounding error alone."""
    raw = _numeric(values, name, labels)
    return raw.astype(float) if raw.dtype != np.float32 else recording.value(recording.steps(raw))


def _numeric(values: Any, name: str, labels: Labels) -> Floats:
    if isinstance(getattr(values, "dtype", None), np.dtype) and values.dtype.kind in "biuf":
        return np.asarray(values)
    if getattr(getattr(values, "dtype", None), "numpy_dtype", None) == np.float32:
        return np.asarray(values.to_numpy(np.float32, na_value=np.nan))  # its rounding is forgiven
    column = tidy(pd.Series(values, copy=False))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = tidy(column.astype(object))
    if column.dtype.kind in "biuf":
        return column.to_numpy()
    if column.dtype.kind == "m":
        remedy = "a duration has no unit. Count one, as in column.dt.days or column // unit."
        refuse(name, column.astype(object), column.notna(), labels, remedy)
    if column.dtype.kind in "Mc":
        remedy = "that is not a real number. For dates, count days: (end - start).dt.days."
        refuse(name, column.astype(object), column.notna(), labels, remedy)
    parsed = pd.to_numeric(column, errors="coerce")
    bad = (parsed.isna() & column.notna()).to_numpy()
    if bad.any():
        remedy = text_remedy([str(value) for value in column[bad].iloc[:1000]])
        refuse(name, column, bad, labels, f"that is not a number. {remedy}")
    return parsed.to_numpy()


def finite_numbers(values: object, name: str, labels: Labels) -> Floats:
    """Return a column as floats, refusing infinities."""
    out = numbers(values, name, labels)
    if np.isinf(out).any():
        remedy = (
            "it must be finite. Correct the row. log(0) is a common cause, which is taken only for "
            "the load of a spell, in a plain term such as np.log(load)."
        )
        refuse(name, out, np.isinf(out), labels, remedy)
    return out


def responses(
    values: object, name: str, labels: Labels, recording: Recording, infinite: bool = False
) -> Floats:
    """Return a new array of lives in steps, forgiving rounding error and nothing else."""
    raw = _numeric(values, name, labels)
    if raw.dtype.kind == "b":
        problem = "a count is needed. Pass failure flags as event=, or use .astype(int)."
        refuse(name, raw.astype(object), np.ones(len(raw)), labels, problem)
    if raw.dtype.kind != "f" and recording.unit == 1:
        out = raw.astype(float)
    else:
        out, between = recording.nearest(raw if raw.dtype.kind == "f" else raw.astype(float))
        if between.any():
            refuse(name, raw, between, labels, _off_the_grid(recording))
    if not raw.size:
        return out
    with quiet():
        out += 0.0  # -0.0 would break the logs
        if np.minimum.reduce(out) >= 0 and np.maximum.reduce(out) < MAX_RESPONSE:
            return out
        if (out < 0).any():
            remedy = "it cannot be negative. If that marks a missing value, replace it with NaN."
            if name not in ("until", "horizon"):
                remedy += " If it marks a unit still running, give its age and event=0."
            refuse(name, raw, out < 0, labels, remedy)
        endless = np.isinf(out)
        if endless.any() and not infinite:
            remedy = "it cannot be infinite. For a unit still running, give its age and event=0."
            refuse(name, raw, endless, labels, remedy)
        large = (out >= MAX_RESPONSE) & ~endless
        large[large] = [int(value) > MAX_RESPONSE * int(recording.unit) for value in raw[large]]
        if large.any():
            remedy = "it is past 2**53 steps, the most that are held exactly. Use a coarser unit."
            refuse(name, raw, large, labels, remedy)
    return out


def _off_the_grid(recording: Recording) -> str:
    if recording.unit == 1:
        return (
            "it must be a whole number. For a rate, fit the count with exposure=. With a family of "
            "lives, give the step, as in resolution=0.1, or resolution=0 for exact times. For a "
            "Poisson fit of fractions, use statsmodels' GLM. "
            'If "." groups thousands, use read_csv(thousands=".").'
        )
    return (
        f"it must be a multiple of the resolution, {recording.resolution:g}. Correct the row, or "
        "fit with a finer resolution, or with resolution=0 for exact times."
    )


def event_flags(values: object, name: str, labels: Labels) -> Floats:
    """Return 1 for observed and 0 for still running, with NaN where it is missing."""
    try:
        flags = numbers(values, name, labels)
        if np.all((flags == 0) | (flags == 1) | np.isnan(flags)):
            return flags
    except ValueError:
        pass
    column = tidy(pd.Series(values)).astype(object)
    words = column.map(lambda value: {"true": 1.0, "false": 0.0}.get(str(value).lower(), np.nan))
    if (words.notna() == column.notna()).all():
        return words.to_numpy(dtype=float)
    raise ValueError(about_events(column, name))
