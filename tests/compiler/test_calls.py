"""The calls of compiled routines, with Python's headers and without."""

from mpi4py import MPI

import numpy as np
import pytest

from dolfinx_contact_sens._compiler import calls, libraries

NUMBERS = ", ".join(f"long a{i}" for i in range(21))
SOURCE = f"""
void echo(long* out, const char* text, const double* view, {NUMBERS}) {{
    long all[] = {{text[1], view[0], {NUMBERS.replace("long ", "")}}};
    for (int i = 0; i < 23; i++) out[i] = all[i];
}}
"""


@pytest.fixture(params=["headers", "ctypes"])
def echo(request, monkeypatch):
    if request.param == "ctypes":
        monkeypatch.setattr(calls, "_function_at", lambda: None)
    library = libraries.compiled(MPI.COMM_SELF, libraries.key_of(SOURCE), lambda: SOURCE, [])
    return calls.function_of.__wrapped__(library, "echo")


def test_every_kind_of_argument_arrives(echo):
    out = np.zeros(23, np.int64)
    numbers = [-1, True, np.int32(-7), np.int64(2**40), *range(16), -(2**50)]
    assert echo(out, b"\0a", np.arange(9.0)[5:], *numbers) is None
    assert out.tolist() == [ord("a"), 5, *numbers]


@pytest.mark.parametrize("wrong", [0.5, None, [1]])
def test_anything_else_is_refused(echo, wrong):
    with pytest.raises(TypeError):
        echo(np.zeros(23, np.int64), b"ab", np.zeros(1), *range(20), wrong)
