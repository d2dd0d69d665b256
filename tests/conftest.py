import os
import tempfile
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# Two workers may want the same form, and FFCx would wait only ten seconds for the other's.
CONFIGURATION = tempfile.TemporaryDirectory()
OPTIONS = Path(CONFIGURATION.name, "dolfinx", "dolfinx_jit_options.json")
OPTIONS.parent.mkdir()
OPTIONS.write_text('{"timeout": 300}')
os.environ["XDG_CONFIG_HOME"] = CONFIGURATION.name

import mpi4py.MPI  # noqa: E402  # DOLFINx finds its MPI library only after this.

# The beginnings of the names of slow tests. Like those marked as costly, they need `--costly`.
SLOW = tuple(
    f"tests/{line}" for line in Path(__file__).with_name("slow.txt").read_text().splitlines()
)


def is_costly(item):
    # A run on several ranks is itself one test, and leaves out only what is marked.
    is_slow = item.nodeid.startswith(SLOW) and mpi4py.MPI.COMM_WORLD.size == 1
    return is_slow or item.get_closest_marker("costly") is not None


def pytest_addoption(parser):
    parser.addoption("--costly", action="store_true", help="add the costly cases")
    parser.addoption(
        "--all", action="store_true", help="add the costly cases, and difference every parameter"
    )


def pytest_collection_modifyitems(config, items):
    import helpers

    helpers.EVERY_PARAMETER = config.getoption("--all")
    if not (helpers.EVERY_PARAMETER or config.getoption("--costly")):
        config.hook.pytest_deselected(items=list(filter(is_costly, items)))
        items[:] = [item for item in items if not is_costly(item)]
