"""Write the archives of a release, with its checkout on the path. None is ever written twice.

python record.py COMMIT newest   # NumPy 2.4, SciPy 1.17, pandas 3.1, statsmodels 0.15
python record.py COMMIT oldest   # the lower bounds of those
"""

import inspect
import io
import json
import pickle
import re
import sys
import zipfile
from pathlib import Path

import calls
import numpy as np
import pandas as pd
import readers
from specimens import FAMILIES, HERE, fit, formula_engine

import bsd_statsmodels as bsm

#: The released commits, of which the last has its calls replayed.
RELEASES = ("2be3a94", "0ffad43", "605cef6", "3066b53", "25769dd")


def archive_path(commit, libraries):
    return HERE / (f"{libraries}.zip" if commit == RELEASES[0] else f"{commit}-{libraries}.zip")


def arguments(func):
    """Return the name, kind and default of each argument."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(func).parameters.values()
    ]


def plain(value):
    """Return an answer as JSON values, labels included."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, pd.Series | pd.DataFrame):
        labels = [[str(plain(label)) for label in axis] for axis in value.axes]
        return {"labels": labels, "values": plain(value.to_numpy())}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def type_name(cls):
    """Name a type in the same way under every version of its library."""
    return f"{cls.__module__.partition('.')[0]}.{cls.__name__.rstrip('_')}"


def types(value):
    """Return the type of an answer, with its items' and the kind of number that it holds."""
    if isinstance(value, dict):
        return {key: types(item) for key, item in value.items()}
    found = {"type": type_name(type(value))}
    if isinstance(value, list | tuple):
        found["items"] = [types(item) for item in value]
    elif isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
        found["kinds"] = "".join(dtype.kind for dtype in dtypes)
    return found


def saved_results():
    files, values = {}, {}
    for family, setup, engine in calls.saved_cases():
        name = f"{family} {setup} {engine}"
        with formula_engine(engine):
            res = fit(family, setup)
        values[name] = {"estimates": readers.estimates(res, setup), "by row": readers.by_row(res)}
        for suffix, remove_data in (("whole", False), ("lean", True)):
            res.save(file := io.BytesIO(), remove_data)
            files[f"{name} {suffix}"] = file.getvalue()
    return files, values


def interface():
    """Return the names that the release's manual shows, with the arguments of our own."""
    pages = (Path(bsm.__file__).parents[1] / "docs").rglob("*.md")
    code = re.findall(r"```.*?```|`.*?`", " ".join(p.read_text("utf-8") for p in pages), re.S)
    shown = set(re.findall(r"\w+", " ".join(code)))
    found = {"distributed": {"fit": arguments(bsm.distributed.fit)}}
    for kind, thing in calls.public_things().items():
        found[kind] = {}
        for name in sorted(shown.intersection(bsm.__all__ if thing is bsm else dir(thing))):
            member = getattr(thing, name, None)
            ours = str(getattr(member, "__module__", "")).startswith("bsd_statsmodels")
            found[kind][name] = arguments(member) if ours and hasattr(member, "__name__") else None
    return found


def main(commit, libraries):
    objects = calls.objects()
    files = {name: pickle.dumps(thing, protocol=4) for name, thing in objects.items()}
    values = {"objects": {name: readers.read_object(name, own) for name, own in objects.items()}}
    if libraries == "newest":
        saved, values["results"] = saved_results()
        answers = {"top level": calls.top_level_calls()}
        for name, subject in calls.SUBJECTS.items():
            answers[name] = {family: subject(family) for family in FAMILIES}
        values |= {"calls": answers, "types": {"calls": types(answers)}}
        files, values["distributions"] = files | saved, calls.distributions()
    files["values.json"] = json.dumps(plain(values | {"interface": interface()}))
    with zipfile.ZipFile(archive_path(commit, libraries), "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


if __name__ == "__main__":
    main(*sys.argv[1:])
