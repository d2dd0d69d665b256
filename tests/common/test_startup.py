"""The start-up hook that lets a script import the wheel of DOLFINx first."""

import subprocess
import sys

from helpers import ROOT

STARTUP = str(ROOT / "startup")
HOOKED = f"import site, sys; site.addsitedir({STARTUP!r})\n"


def printed(code, *flags):
    command = [sys.executable, "-B", *flags, "-c", code]
    return subprocess.check_output(command, text=True, timeout=600).strip()


def test_dolfinx_can_be_imported_first():
    code = "import importlib.util; importlib.util.find_spec('dolfinx')\n"
    code += "print('mpi4py' in sys.modules)\n"
    code += "import dolfinx; print(dolfinx.has_petsc4py)"
    assert printed(HOOKED + code).split() == ["False", "True"]


def test_without_the_wheel_nothing_changes():
    code = "import site, sys; before = list(sys.meta_path), set(sys.modules)\n" + HOOKED
    code += "print(sys.meta_path == before[0], *set(sys.modules) - before[1])"
    same, *modules = printed(code, "-S", "-I").split()
    assert same == "True"
    assert [name for name in modules if "locale" not in name and "encodings" not in name] == [
        "_dolfinx_contact_sens_startup"
    ]
