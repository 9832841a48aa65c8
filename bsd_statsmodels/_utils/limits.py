"""The largest inputs and outputs that a call accepts. docs/data.md states them."""

MAX_RESPONSE = 2**53
MAX_TABLE = 10**8
MAX_COLUMNS = 2000
MAX_DESIGN = 5 * 10**8
MAX_UNITS = 10**7


def check_table(rows: float, columns: float, what: str, remedy: str) -> None:
    """Refuse to build a table or simulation of more than ``MAX_TABLE`` numbers."""
    if max(rows, 1) * columns > MAX_TABLE:
        raise ValueError(
            f"{what} would hold {rows:,.0f} x {columns:,.0f} numbers, past the limit of "
            f"{MAX_TABLE:,}. {remedy}"
        )
