"""The content of a saved file, in the current format.

Every key is written out here, so that classes and fields can be renamed without touching a file.
To change a key or its meaning, raise ``FORMAT`` and add a step to :mod:`.migrations`.
"""

from collections.abc import Sequence
from typing import Any

from .._utils.alerts import NotAvailableError
from .._utils.arrays import Floats
from .._utils.pickles import TRUST
from ..data.alignment import RowMap
from ..data.columns import ONLY_USED
from ..data.formula import scope
from ..data.formula.cells import EmptyCells
from ..data.formula.engine import engine_named
from ..data.formula.fitted import FittedFormula
from ..data.formula.terms import Terms
from ..data.identity import Identity
from ..data.sample import Sample
from ..distribution.family_model import Basis
from ..distribution.recording import Recording
from ..families.base import Family
from ..fit.allowance import Allowance, Leverage
from ..fit.clusters import Clusters
from ..fit.record import Edge, Fit
from ..histories.spells import Spells
from ..likelihood.component import Component
from ..likelihood.constraints import Constraints
from ..likelihood.designs import Dense, Design
from ..likelihood.factored import Factored, Levels
from ..likelihood.layout import Layout
from ..likelihood.observations import Observations, Tally
from ..likelihood.predictor import Covariates
from ..likelihood.whitening import Whitening

FORMAT = 7

Content = dict[str, Any]


class _Keys:
    """The keys of one record in a file, each with the attribute that holds it in memory."""

    def __init__(self, same: str, **renamed: str) -> None:
        self.attributes = {key: key for key in same.split()} | renamed

    def write(self, record: object) -> Content:
        return {key: getattr(record, attribute) for key, attribute in self.attributes.items()}

    def read(self, content: Content) -> Content:
        return {attribute: content[key] for key, attribute in self.attributes.items()}


_SAMPLE = _Keys(
    "pandas named sources dropped blank_starts frame spell_frame shifts formula_texts group_labels "
    "states_scale",
    response="y_name",
    design_hashes="known_design_hashes",
)
_TALLY = _Keys(
    "rows units exact running largest groups cut_off latest_entry "
    "total_offset earliest_entry rests inner_groups",
    late="delayed",
)
_IDENTITY = _Keys("responses labels observed")
_WHITENING = _Keys("to_coefficients to_coordinates constant")
_ROWS = _Keys("lower upper entry weights offset groups cutoff written")
_HISTORY = _Keys("bounds changing")
_RECORDING = _Keys("resolution rounding stated")
_FACTORED = _Keys("numbers mapping conditioner")
_LEVELS = _Keys("codes count values")
_ROW_MAP = _Keys("count index stages owners")
_TERMS = _Keys("text engine factors columns constants")
_FORMULA = _Keys("spans levels codings unstable seen types", design_columns="names")
_EMPTY_CELLS = _Keys("words columns aliases comparable")
_CONSTRAINTS = _Keys("matrix values")
_CLUSTERS = _Keys("ways strata")
_EDGE = _Keys("directions outward model_cov cov")
_ALLOWANCE = _Keys(
    "method df cov probes on_bound paths growth curves for_params for_predictions reaches model_cov"
)
_LEVERAGE = _Keys("own whitening trace squares")
_FIT = _Keys(
    "params llf llnull model_cov cov cov_type cov_report cov_options use_t failure remarks "
    "on_bound iterations optimizer finished cautions runaway "
    "glm_figures",
    first_guess="initial",
)


def write_sample(sample: Sample) -> Content:
    """Return what a file holds of a model."""
    rows, row_map, identity = sample.stored, sample.row_map, sample.known_identity
    content = _SAMPLE.write(sample) | {
        "fixed_shape": sample.layout.base.fixed,
        "recording": _RECORDING.write(sample.layout.recording),
        "components": {each.name: each.saved() for each in sample.layout.components},
        "covariates": {
            role: {"columns": list(names), **_WHITENING.write(whitening)}
            for role, (names, whitening) in sample.layout.covariates.items()
        },
        "formulas": {role: _write_formula(formula) for role, formula in sample.formulas.items()},
        "tally": _TALLY.write(sample.tally),
        "identity": None if identity is None else _IDENTITY.write(identity),
        "row_map": None if row_map is None else _ROW_MAP.write(row_map),
        "all_columns": sample.frame is None or not sample.frame.attrs.get(ONLY_USED),
        "rows": None,
    }
    if rows is not None:
        content["rows"] = _write_rows(sample.rows)
    return content


def _write_rows(rows: Observations) -> Content:
    designs = {role: _write_design(design) for role, design in rows.designs.items()}
    own = rows.history
    history = own and _HISTORY.write(own) | {"spells": _write_rows(own.spells)}
    return _ROWS.write(rows) | {"designs": designs, "history": history}


def _read_rows(saved: Content, recording: Recording) -> Observations:
    designs, own = {r: _read_design(d) for r, d in saved["designs"].items()}, saved["history"]
    history = own and Spells(_read_rows(own["spells"], recording), **_HISTORY.read(own))
    return Observations(designs=designs, recording=recording, history=history, **_ROWS.read(saved))


def read_sample(
    content: Content, family: Family, offered: Sequence[type[Component]], trusted: bool
) -> Sample:
    """Undo :func:`write_sample`."""
    covariates = {
        role: Covariates(saved["columns"], Whitening(**_WHITENING.read(saved)))
        for role, saved in content["covariates"].items()
    }
    rows, row_map, identity = content["rows"], content["row_map"], content["identity"]
    recording = Recording.of(**_RECORDING.read(content["recording"]))
    if rows is not None:
        rows = _read_rows(rows, recording)
    kinds = {kind.name: kind for kind in offered}
    if unknown := content["components"].keys() - kinds.keys():
        raise NotAvailableError(
            f"These results have {unknown}, so their model's class must be imported. {TRUST}"
        )
    components = [kinds[name].restored(saved) for name, saved in content["components"].items()]
    if not content["all_columns"]:
        content["frame"].attrs[ONLY_USED] = True
    return Sample(
        layout=Layout(Basis(family, content["fixed_shape"], recording), covariates, components),
        tally=Tally(**_TALLY.read(content["tally"])),
        formulas={role: _read_formula(own, trusted) for role, own in content["formulas"].items()},
        known_identity=None if identity is None else Identity(**_IDENTITY.read(identity)),
        stored=rows,
        trusted=trusted,
        row_map=None if row_map is None else RowMap(**_ROW_MAP.read(row_map)),
        **_SAMPLE.read(content),
    )


def _write_design(design: Design) -> Floats | Content:
    if not isinstance(design, Factored):
        return design.toarray()
    return _FACTORED.write(design) | {"terms": [_LEVELS.write(term) for term in design.terms]}


def _read_design(saved: Floats | Content) -> Design:
    if not isinstance(saved, dict):
        return Dense(saved)
    terms = tuple(Levels(**_LEVELS.read(term)) for term in saved["terms"])
    return Factored(terms=terms, **_FACTORED.read(saved))


def _write_formula(formula: FittedFormula) -> Content:
    terms = formula.terms
    return {
        **_TERMS.write(terms),
        **_FORMULA.write(formula),
        "names": {name: scope.pack(name, value) for name, value in terms.names.items()},
        "empty": formula.empty and _EMPTY_CELLS.write(formula.empty),
        "learned": engine_named(terms.engine).dump(formula.spec),
    }


def _read_formula(content: Content, trusted: bool) -> FittedFormula:
    terms = Terms(names=content["names"], trusted=trusted, **_TERMS.read(content))
    terms.unpack_names()
    spec = engine_named(terms.engine).load(content["learned"], terms.names)
    empty = content["empty"] and EmptyCells(**_EMPTY_CELLS.read(content["empty"]))
    return FittedFormula(terms=terms, spec=spec, empty=empty, **_FORMULA.read(content))


def write_fit(fit: Fit) -> Content:
    """Return what a file holds of a fit, besides its model."""
    constraints = fit.layout.constraints
    return _FIT.write(fit) | {
        "constraints": constraints and _CONSTRAINTS.write(constraints),
        # With the rows, it is worked out again.
        "allowance": _write_allowance(fit.allowance if fit.sample.stored is None else None),
        "edge": fit.edge and _EDGE.write(fit.edge),
        "clusters": fit.clusters and _CLUSTERS.write(fit.clusters),
    }


def read_fit(content: Content, sample: Sample) -> Fit:
    """Undo :func:`write_fit`."""
    if content["constraints"] is not None:
        sample = sample.constrained(Constraints(**_CONSTRAINTS.read(content["constraints"])))
    edge = content["edge"] and Edge(**_EDGE.read(content["edge"]))
    clusters = content["clusters"] and Clusters(**_CLUSTERS.read(content["clusters"]))
    if allowance := content["allowance"]:
        leverage = allowance["leverage"] and Leverage(**_LEVERAGE.read(allowance["leverage"]))
        allowance = Allowance(leverage=leverage, **_ALLOWANCE.read(allowance))
    return Fit(sample, edge=edge, clusters=clusters, allowance=allowance, **_FIT.read(content))


def _write_allowance(own: Allowance | None) -> Content | None:
    if own is None:
        return None
    leverage = own.leverage and _LEVERAGE.write(own.leverage)
    return _ALLOWANCE.write(own) | {"leverage": leverage}
