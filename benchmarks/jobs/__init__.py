"""Twelve families of everyday contact jobs, each drawn sharp and meshed without structure."""

from collections.abc import Sequence

import numpy as np

from .drawing import Choices, Job
from .forming import sheet_bending, strip_rolling, three_point_bending
from .joints import bolted_joint, gear_pair, pin_in_lug, press_fit, snap_fit
from .rubber import bellows, o_ring
from .solids import box_punch, crossed_cylinders

FAMILIES = {
    family.__name__: family
    for family in (
        snap_fit, press_fit, o_ring, bolted_joint, pin_in_lug, gear_pair, three_point_bending,
        strip_rolling, sheet_bending, bellows, crossed_cylinders, box_punch,
    )
}  # fmt: skip


def until_read(family: str, times: Sequence[float]) -> list[float]:
    """The times on which a job's force depends. That of a snap-fit is read before the snap."""
    return [time for time in times if family != "snap_fit" or time < 1 + 1e-9]


def job(family: str, seed: int, cell_factor: float = 1.0, swapped: bool = False) -> Job:
    """One job, with its cells' sizes times a factor, and perhaps its regions in the other order."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    return FAMILIES[family](Choices(rng, cell_factor, swapped))
