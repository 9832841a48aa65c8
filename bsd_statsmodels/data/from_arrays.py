"""From a response and ready designs to a checked sample."""

import numpy as np
import pandas as pd

from ..families.base import Family
from ..likelihood.designs import Dense
from . import columns, inputs
from .alignment import RowMap, as_array, one_column
from .assembly import NamedMatrix, assemble
from .inputs import default_names, present_rows, read_keywords, require_rows
from .keywords import DESIGN_KEYWORDS, Column, Keywords
from .sample import Sample

# A design of more numbers is read in place, as statsmodels does; a smaller one is copied.
_COPIED = 2**22


def from_arrays(family: Family, endog: Column, keywords: Keywords) -> Sample:
    """Build a sample. Rows take their labels from the first pandas object."""
    given = one_column(as_array(endog), "endog")
    count, tables = len(given), {role: as_array(t) for role, t in keywords.matrices.items()}
    frames = [t for t in (given, *tables.values()) if isinstance(t, pd.Series | pd.DataFrame)]
    row_map = RowMap(count, next((frame.index for frame in frames if len(frame) == count), None))
    require_rows(count, 0)
    labels, name = row_map.labels, getattr(given, "name", None)
    y_name = "y" if name is None else str(name)
    response = columns.responses(given, y_name, labels, keywords.recording)
    read = read_keywords(keywords, row_map, None, labels)
    from_zero = inputs.read_blank_starts(response, read, keywords.missing)

    values, names = {} if "scale" in tables else {"scale": np.ones((count, 1))}, {}
    for role, table in tables.items():
        keyword = DESIGN_KEYWORDS[role].matrix
        matrix, names[role] = inputs.read_design(row_map.align(table, keyword), role, labels)
        values[role] = matrix.copy() if matrix.size <= _COPIED else matrix
    by_keyword = {DESIGN_KEYWORDS[role].matrix: matrix for role, matrix in values.items()}
    keep = present_rows({y_name: response, **read, **by_keyword}, keywords.missing, labels)
    if keep is not None:
        inputs.require_no_empty_column({y_name: response, **read}, keywords)
        require_rows(int(keep.sum()), count)
        inputs.warn_of_blanks(inputs.count_blanks({"endog": response, **read}))
        inputs.warn_of_lost_outcomes(inputs.count_outcomes(read, keep))
        response, from_zero, row_map = response[keep], from_zero[keep], row_map.keep(keep)
        read, values = ({k: v[keep] for k, v in group.items()} for group in (read, values))

    matrices = {
        role: NamedMatrix(
            Dense(matrix), names.get(role) or default_names(matrix, DESIGN_KEYWORDS[role].letter)
        )
        for role, matrix in values.items()
    }
    groups = None if keywords.groups is None else row_map.column(keywords.groups, "groups")
    sample = assemble(family, keywords, response, matrices, read, row_map, y_name, groups)
    sample.named, sample.dropped = names.get("scale") is not None, count - len(response)
    sample.blank_starts = int(np.count_nonzero(from_zero))
    return sample
