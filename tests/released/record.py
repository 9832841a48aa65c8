"""How the archives in this folder were written, with commit 2be3a94 on the path.

``python record.py newest`` ran under NumPy 2.4, SciPy 1.17, pandas 3.1 and statsmodels 0.15, and
``python record.py oldest`` under NumPy 1.26, SciPy 1.11, pandas 2.0 and statsmodels 0.14.
"""

import io
import itertools
import json
import pickle
import sys
import zipfile

import released_calls as calls

import bsd_statsmodels as bsm


def saved_results():
    files, values = {}, {}
    for family, setup, engine in itertools.product(calls.FAMILIES, calls.SETUPS, calls.ENGINES):
        name = f"{family} {setup} {engine}"
        with calls.formula_engine(engine):
            res = calls.fit(family, setup)
        values[name] = {"estimates": calls.estimates(res, setup), "by row": calls.by_row(res)}
        for suffix, remove_data in (("whole", False), ("lean", True)):
            res.save(file := io.BytesIO(), remove_data)
            files[f"{name} {suffix}"] = file.getvalue()
    return files, values


def interface():
    """Return every public name, with the arguments of those that the library defines."""
    found = {"distributed": {"fit": calls.arguments(bsm.distributed.fit)}}
    for kind, thing in calls.public_things().items():
        names = bsm.__all__ if thing is bsm else [n for n in dir(thing) if not n.startswith("_")]
        found[kind] = {}
        for name in names:
            member = getattr(thing, name, None)
            ours = str(getattr(member, "__module__", "")).startswith("bsd_statsmodels")
            function = ours and hasattr(member, "__name__")
            found[kind][name] = calls.arguments(member) if function else None
    return found


def main(libraries):
    objects = calls.objects()
    files = {name: pickle.dumps(thing, protocol=4) for name, thing in objects.items()}
    values = {
        "objects": {name: calls.read_object(name, thing) for name, thing in objects.items()},
        "interface": interface(),
    }
    if libraries == "newest":
        saved, values["results"] = saved_results()
        files |= saved
        values["reference"] = {family: calls.reference_calls(family) for family in calls.FAMILIES}
        values["top level"] = calls.top_level_calls()
    files["values.json"] = json.dumps(calls.plain(values))
    with zipfile.ZipFile(calls.HERE / f"{libraries}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


if __name__ == "__main__":
    main(sys.argv[1])
