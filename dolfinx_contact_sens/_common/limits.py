"""The largest inputs that are taken. Past them, a slip of the pen is likelier than a wish."""

from .._errors import InputError

MESH_BYTES = 8 * 2**30  # A .msh or .stl file.
TEXT_BYTES = 256 * 2**20  # A .geo or .csv file.
CELLS = 50_000_000
STEPS = 1_000_000


def check(count: float, limit: int, what: str, remedy: str) -> None:
    """Raise if a count is past its limit."""
    if count > limit:
        raise InputError(f"{what}: {count:,.0f}, but the limit is {limit:,}. {remedy}")
