"""Random transfers of a held part around a divider, through the real node."""

import numpy as np
from tqdm import tqdm

from support import divider

COUNT = 100


def run():
    rng = np.random.default_rng(1)
    with divider.DividerCell(lifetime=1500) as cell:
        sides = tqdm((-1) ** np.arange(COUNT), "transfers", leave=False)
        transfers = [cell.transfer(divider.spot(rng, side)) for side in sides]
    failures = "".join(f"\n- {t.result.message}" for t in transfers if not t.result.success)
    slowest = [t.slowest for t in transfers if t.result.success]
    return (
        f"**{len(slowest)} of {COUNT}** arrive, and {sum(t.collides for t in transfers)} collide. "
        f"At the slowest place on the way, the fastest joint turns at {np.median(slowest):.2f} "
        f"rad/s in the median, and at {min(slowest):.2f} rad/s at worst.{failures}"
    )
