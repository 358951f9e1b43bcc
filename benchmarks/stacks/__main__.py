"""Blind restoring of z-stacks.

harm:   100 simulated stacks, each restored with its own PSF and with the theoretical one.
optics: how often a wrong wavelength or z step is noticed in them.
rivals: beside blind Richardson–Lucy and scikit-image, whose settings are chosen with the truth.
cost:   the time and memory of learning, beside those of restoring. Linux only.
bead:   the pupil that a stack of one bead gives blind, beside one that is fitted to it.
"""

from __future__ import annotations

from pathlib import Path

from ..common import options
from . import bead, cost, rivals, sweep

SEEDS = "300:400"  # the method was tuned on others


def main() -> None:
    given = options(
        __doc__,
        only="harm, optics, rivals or cost",
        seeds=f"the range A:B of stacks (default {SEEDS})",
        bead="a bead's z-stack, its NA, wavelength, immersion index, pixel size and z step: FILE,0.85,520,1,130,300",
    )
    seeds = range(*map(int, (given.seeds or ("100:102" if given.quick else SEEDS)).split(":")))
    parts = {
        "harm": lambda: sweep.harm(seeds),
        "optics": lambda: sweep.wrong_optics(seeds),
        "rivals": lambda: rivals.race(given.quick),
        "cost": lambda: cost.measure(given.out, given.quick),
    }
    if given.bead:
        path, *figures = given.bead.split(",")
        bead.compare(Path(path), *map(float, figures))
        return
    for name in [given.only] if given.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
