"""Runs this package beside GetFEM and CalculiX on one core, and checks that the answers agree.

A time covers meshing, set-up and solving, but not the start of Python.
Name cases to run only those.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
GETFEM = ["/usr/bin/python3", str(HERE / "with_getfem.py")]
CALCULIX = [sys.executable, str(HERE / "with_calculix.py")]
# The peer, its command, the target for the ratio of times, and the tolerance on the forces.
CASES = {
    "sphere": ("GetFEM", GETFEM, 10, 0.01),
    "sphere direct": ("GetFEM", GETFEM, 1, 0.01),
    "circle": ("GetFEM", GETFEM, 8, 0.01),
    "beams": ("CalculiX", CALCULIX, 3, 0.01),
    "rods 6k": ("CalculiX", CALCULIX, 8, 0.02),
    "rods 20k": ("CalculiX", CALCULIX, 8, 0.02),
}


def run(command: list[str], **variables: str) -> dict:
    """What a solver's script reports."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=3600)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def compare(case: str) -> bool:
    """Print one comparison. Returns whether it is on target."""
    name, command, target, tolerance = CASES[case]
    with tempfile.TemporaryDirectory() as cache:
        mine = [sys.executable, str(HERE / "ours.py"), case]
        cold, ours = (run(mine, XDG_CACHE_HOME=cache) for _ in range(2))
    peer = run([*command, case.removesuffix(" direct")])
    ratio = peer["seconds"] / ours["seconds"]
    misses = [ours["values"][key] - value for key, value in peer["values"].items()]
    difference = math.hypot(*misses) / math.hypot(*peer["values"].values())
    print(
        f"{case}: {ours['seconds']:.1f} s in {ours['iterations']} iterations "
        f"({cold['seconds']:.1f} s with a cold cache); {name} {peer['seconds']:.1f} s in "
        f"{peer['iterations']}; {ratio:.1f} times faster (target {target}); the force "
        f"vectors differ by {difference:.2%}",
        flush=True,
    )
    return ratio >= target and difference < tolerance


if __name__ == "__main__":
    sys.exit(not all(list(map(compare, sys.argv[1:] or CASES))))
