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
        "From when the arm has got going until it slows for its goal, some joint always turns at "
        f"{min(slowest):.2f} rad/s or more.{failures}"
    )
