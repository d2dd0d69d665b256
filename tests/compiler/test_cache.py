"""The cache of compiled code, after crashes, without a folder to write to, and among rivals."""

import os
import subprocess
import sys
import tempfile

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

from dolfinx_contact_sens._compiler import cache, libraries

RIVAL = """
import sys
from mpi4py import MPI
from dolfinx_contact_sens._compiler.libraries import compiled
print(flush=True)
sys.stdin.readline()
for k in range(8):
    library = compiled(MPI.COMM_SELF, f"k{k}", lambda: f"int answer() {{ return {k}; }}", [])
    assert library.answer() == k
"""


def source(answer):
    return f"int answer() {{ return {answer}; }}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(dolfinx.jit, "get_options", lambda: {"cache_dir": tmp_path / "cache"})
    monkeypatch.setattr(libraries, "_LOADED", {})
    return tmp_path / "cache" / "dolfinx_contact_sens"


def answer(text):
    return libraries.compiled(MPI.COMM_SELF, "key", lambda: text, []).answer()


def stored(folder, text):
    """Put a library into the cache. It is not loaded, or the process would keep it."""
    path = folder / f"key-{libraries._target()[0]}-{libraries._VERSION}.so"
    with cache.workshop(folder) as scratch:
        cache.store(libraries._compile(text, [], scratch), path)
    return path


DAMAGE = {
    "empty": lambda path: os.truncate(path, 0),
    "cut short": lambda path: os.truncate(path, 4096),
    "zeros": lambda path: path.write_bytes(
        path.read_bytes()[:999].ljust(path.stat().st_size, b"\0")
    ),
    "no checksum": lambda path: path.with_suffix(".sha256").unlink(),
    "empty checksum": lambda path: os.truncate(path.with_suffix(".sha256"), 0),
    "lost": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_library_is_compiled_again(damage, folder):
    path = stored(folder, source(1))
    DAMAGE[damage](path)
    assert answer(source(2)) == 2
    assert cache.is_intact(path)


def test_old_leftovers_go_and_a_rivals_work_stays(folder):
    for name in ("draft-old", "draft-new"):
        (folder / name).mkdir(parents=True)
    os.utime(folder / "draft-old", (0, 0))
    assert answer(source(1)) == 1
    assert [path.name for path in folder.glob("draft-*")] == ["draft-new"]


def test_a_folder_that_cannot_be_made(folder, caplog):
    folder.parent.write_text("a file")
    assert answer(source(3)) == 3
    assert "XDG_CACHE_HOME" in caplog.text


@pytest.mark.parametrize(("damaged", "expected"), [(False, 1), (True, 2)])
def test_a_read_only_folder(damaged, expected, folder, monkeypatch):
    path = stored(folder, source(1))
    if damaged:
        os.truncate(path, 4096)
    make = tempfile.mkdtemp

    def refuse(suffix, prefix, parent):  # Permissions would not stop the root user.
        if parent == folder:
            raise PermissionError
        return make(suffix, prefix, parent)

    monkeypatch.setattr(tempfile, "mkdtemp", refuse)
    assert answer(source(2)) == expected


def test_a_fault_in_the_code_is_not_blamed_on_the_folder(folder, caplog):
    with pytest.raises(OSError, match="The C compiler failed"):
        answer("no C")
    assert "XDG_CACHE_HOME" not in caplog.text


def test_two_processes_fill_it_at_once(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", RIVAL]
    rivals = [subprocess.Popen(command, env=environment, **pipes) for _ in range(2)]
    for rival in rivals:
        rival.stdout.readline()
    for rival in rivals:
        rival.stdin.close()
    for rival in rivals:
        with rival:
            assert rival.wait(timeout=600) == 0
    assert [cache.is_intact(path) for path in tmp_path.rglob("*.so")] == [True] * 8
    assert not list(tmp_path.rglob("draft-*"))


def test_the_address_of_an_array_is_that_of_its_first_number():
    whole = np.arange(24.0).reshape(4, 6)
    for array in (whole, whole[1:, 2:], whole.T[::-1], whole[:0], np.broadcast_to(1, (2, 3))):
        assert libraries.address(array) == array.ctypes.data
