"""How models and results are pickled. docs/saving.md describes the files.

A pickle names one function, ``bsd_statsmodels.restore``, and holds only plain values, so files
do not depend on our modules or on the versions of NumPy, pandas and statsmodels.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any, Literal, cast

from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults

from .._utils.alerts import NotAvailableError
from .._utils.pickles import TRUST, StandIn, read_inertly
from ..fit.record import Fit
from ..persistence import codec, migrations, schema

#: The plain values of a saved object.
State = dict[str, Any]
#: The library's model classes, by the name that files know them under.
MODELS: dict[str, type[GenericLikelihoodModel]] = {}
#: What rebuilds each kind of object that holds several results.
COLLECTIONS: dict[str, Callable[[State, bool | None], object]] = {}

_Kind = Literal["model", "results", "wrapper"]
_PACKAGE = "bsd_statsmodels"
_RESTORE = f"{_PACKAGE}.restore"


def by_family() -> dict[str, type[GenericLikelihoodModel]]:
    """Return the same classes by their families' names."""
    return {cls._family.name: cls for cls in MODELS.values()}


class Saved:
    """What is pickled through :func:`restore`. A file holds less than a copy in memory does."""

    def _state(self, for_file: bool) -> State:
        raise NotImplementedError

    def __reduce__(self) -> tuple[object, ...]:
        return restore, (self._state(for_file=True),)

    def __copy__(self) -> object:
        return restore(self._state(for_file=False))

    def __deepcopy__(self, memo: object) -> object:
        return self.__copy__()


def state(kind: _Kind, model: GenericLikelihoodModel, fit: Fit | None, for_file: bool) -> State:
    """Return the plain values from which :func:`restore` rebuilds a model or results."""
    cls, sample = type(model), model._sample if fit is None else fit.sample
    ours = (name for name, own in MODELS.items() if own._family is cls._family)
    content = {
        "model": cls.__name__ if MODELS.get(cls.__name__) is cls else cls,
        "base": next((name for name in ours if issubclass(cls, MODELS[name])), None),
        "sample": schema.write_sample(sample.for_file() if for_file else sample),
        "fit": None if fit is None else schema.write_fit(fit),
    }
    # Or else a copy, or a worker that is sent the results, would run what load did not.
    marks = {"format": schema.FORMAT, "kind": kind, "trusted": sample.trusted}
    return marks | {"content": codec.encode(content)}


def restore(state: State) -> GenericLikelihoodModel | GenericLikelihoodModelResults:
    """Rebuild a model or results from their saved state.

    ``pickle`` calls this, and it may run code from the state. To open a file, use :func:`load`.

    Parameters
    ----------
    state : dict
        The state that a pickle holds, with its format version.

    Returns
    -------
    model or results
        Whichever was saved.
    """
    _require_known_format(state)
    return rebuild(state, None)


def _require_known_format(state: State) -> None:
    if isinstance(version := state.get("format"), int) and version > schema.FORMAT:
        raise ValueError(
            f"This file has format version {version}, and this release reads up to "
            f"{schema.FORMAT}. Upgrade bsd_statsmodels."
        )


def rebuild(state: State, trusted: bool | None) -> Any:
    """Return what a state holds. ``None`` trusts it as far as it was trusted when it was saved."""
    if state["kind"] in COLLECTIONS:
        return COLLECTIONS[state["kind"]](state, trusted)
    trusted = bool(state.get("trusted", True)) if trusted is None else trusted
    content = migrations.to_current_format(codec.decode(state["content"], trusted), state["format"])
    cls = content["model"]
    if not isinstance(cls, type):  # one of ours, or a subclass that is not to be had here
        if content["base"] is None:
            remedy = "Define it." if trusted else TRUST
            raise NotAvailableError(f"These results are of {cls}, which is not imported. {remedy}")
        cls = MODELS[content["base"]]
    sample = schema.read_sample(content["sample"], cls._family, cls._components, trusted)
    model = cls._from_sample(sample)
    if state["kind"] == "model":
        return model
    wrapped = model._wrap(schema.read_fit(content["fit"], model._sample))
    return wrapped if state["kind"] == "wrapper" else wrapped._results


def opened(data: bytes, trusted: bool, name: str) -> object:
    """Return the content of a file. Unless it is trusted, nothing that it names is called."""
    try:
        found, named = read_inertly(data)
    except Exception as error:
        raise ValueError(f"{name} is cut short, or is not saved results: {error!r}") from error
    state = found.args[0] if isinstance(found, StandIn) and found.args else None
    is_ours = isinstance(state, dict) and cast(StandIn, found).path == _RESTORE
    names_ours = any(path.startswith(_PACKAGE) for path in named)
    if trusted and names_ours and not (is_ours and named == {_RESTORE}):
        return pickle.loads(data)
    if not is_ours:
        hint = f" It is a pickle of something else of ours, which could run code. {TRUST}"
        raise ValueError(f"{name} is not saved results of {_PACKAGE}.{hint * names_ours}")
    _require_known_format(state := cast(State, state))
    try:
        return rebuild(state, trusted)
    except (NotAvailableError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"{name} is damaged, and cannot be opened: {error!r}") from error


restore.__module__ = _PACKAGE
