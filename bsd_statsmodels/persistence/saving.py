"""The saved form of models and results. docs/saving.md describes it.

A pickle names one function, ``bsd_statsmodels.restore``, and holds only plain values, so files
do not depend on our modules or on the versions of NumPy, pandas and statsmodels. To change
what is stored, raise ``FORMAT`` and add a step to :mod:`.migrations`.
"""

import os
import pickle
import stat
import uuid
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..data.alignment import RowMap
from ..data.formula.design import Design
from ..data.identity import Identity
from ..data.sample import Sample
from ..fit.fitting import Fit
from ..likelihood.basis import Basis, Whitening
from ..likelihood.observations import Observations, Tally
from . import codec, migrations

FORMAT = 2
#: The library's model classes, by the name that files know them under.
MODELS: dict[str, Any] = {}

_RECORDS: dict[str, Any] = {
    "tally": Tally,
    "stored": Observations,
    "row_map": RowMap,
    "known_identity": Identity,
}
_DESIGNS = ("design", "shape_design")


def _plain(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def reduce(kind: str, model: Any, sample: Sample, fit: Fit | None = None) -> tuple[Any, ...]:
    """Return what ``__reduce__`` should, for a ``"model"``, ``"results"`` or ``"wrapper"``."""
    state, basis = _plain(sample), sample.basis
    for name in _RECORDS:
        state[name] = None if state[name] is None else _plain(state[name])
    for name in _DESIGNS:
        state[name] = state[name] and state[name].state()
    state["basis"] = {
        "scale": _plain(basis.scale),
        "shape": basis.shape and _plain(basis.shape),
        "fixed": basis.fixed,
    }
    cls = type(model)
    content = {
        "model": cls.__name__ if MODELS.get(cls.__name__) is cls else cls,
        "base": next((base.__name__ for base in cls.__mro__ if base in MODELS.values()), None),
        "sample": state,
        "fit": fit and {**_plain(fit), "sample": None},
    }
    return restore, ({"format": FORMAT, "kind": kind, "content": codec.encode(content)},)


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a model or results from their saved state.

    ``pickle`` calls this. To open a file, use :func:`load`.

    Parameters
    ----------
    state : dict
        The state that a pickle holds, with its format version.
    """
    if state["format"] > FORMAT:
        raise ValueError(
            f"This file has format version {state['format']}, and this release reads up to "
            f"{FORMAT}. Upgrade bsd_statsmodels."
        )
    content = codec.decode(state["content"])
    for version in range(state["format"], FORMAT):
        content = migrations.STEPS[version](content)
    cls, parts = content["model"], content["sample"]
    if isinstance(cls, str):  # one of ours, or a user's subclass that is not to be found here
        cls = MODELS[content.get("base", cls)]
    for name, record in _RECORDS.items():
        parts[name] = parts[name] and record(**parts[name])
    for name in _DESIGNS:
        parts[name] = parts[name] and Design.from_state(parts[name])
    scale, shape, fixed = (parts["basis"][name] for name in ("scale", "shape", "fixed"))
    parts["basis"] = Basis(cls._family, Whitening(**scale), shape and Whitening(**shape), fixed)
    sample = Sample(**parts)
    model = cls._from_sample(sample)
    if state["kind"] == "model":
        return model
    wrapper = model._wrap(Fit(**{**content["fit"], "sample": sample}))
    return wrapper if state["kind"] == "wrapper" else wrapper._results


restore.__module__ = "bsd_statsmodels"


def save(results: Any, fname: Any) -> None:
    """Write a pickle. A path is replaced in one step, so a failure leaves the old file whole."""
    data = pickle.dumps(results, protocol=4)
    if hasattr(fname, "write"):
        fname.write(data)
        return
    target = Path(os.path.realpath(fname))
    if target.exists() and not target.is_file():  # a pipe or a device is not ours to replace
        target.write_bytes(data)
        return
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # Private until it is whole, and only then as open as the file that it replaces.
        mode = 0o600 if target.exists() else 0o666
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(fname)) from error
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(target: Path, draft: Path) -> None:
    old, new = target.stat(), draft.stat()
    mode = stat.S_IMODE(old.st_mode)
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.chown(draft, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        except PermissionError:  # the old group's rights must not pass to another
            mode &= ~stat.S_IRWXG
    draft.chmod(mode)


def load(fname: Any) -> Any:
    """Open saved results. A pickle can run code, so open only files that you trust.

    Parameters
    ----------
    fname : str, path or file
        What ``results.save`` wrote.

    Returns
    -------
    results
        As ``fit`` returned them.
    """
    if hasattr(fname, "read"):
        return pickle.load(fname)
    with open(fname, "rb") as file:
        try:
            return pickle.load(file)
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{fname} is cut short, or is not saved results: {error}") from error
