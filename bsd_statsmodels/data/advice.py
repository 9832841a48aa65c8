"""Remedies for text where numbers or flags belong. None may turn a run-out into a failure."""

import re

import pandas as pd

_FAILED = re.compile(r"fail(ed|ure|ures)?|dead|died|death|event|observed|broke(n)?|fractured?")
_RUNNING = re.compile(
    r"(right)?censored|suspen(ded|sion)|runouts?|(still)?running|alive|surviv(ed|or)|unbroken"
    r"|no(t|n)?(fail(ed|ure)?|event|broken)|unfailed|didnotfail|dnf"
)
_TOTAL = re.compile(r"(grand|sub)?totals?|sum|average")
# The most values that a message counts.
_SHOWN = 8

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
