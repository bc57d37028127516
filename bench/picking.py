"""examples/pick_from_bin.py under physics, with a camera and a gripper action."""

from tqdm import tqdm

from bench import page
from support.bin_picking import bin_cell

FILLINGS = 4  # of five blocks each


def run():
    with bin_cell() as empty_bin:
        rounds = [empty_bin(seed) for seed in tqdm(range(FILLINGS), "picking", leave=False)]
    for each in rounds:
        print(each.output, *each.stray_contacts)
    count = sum(len(each.misses) for each in rounds)
    bumps = sum(len(each.grips) - len(set(each.grips)) for each in rounds)
    header = [
        "blocks placed",
        "contacts other than the grasp and the table",
        "worst miss, mm",
        "worst turn, mrad",
        "time for a block, s",
    ]
    row = [
        f"{sum(each.placed for each in rounds)} of {count}",
        sum(len(each.stray_contacts) for each in rounds) + bumps,
        f"{1e3 * max(max(each.misses) for each in rounds):.1f}",
        f"{1e3 * max(max(each.turns) for each in rounds):.0f}",
        f"{sum(each.seconds for each in rounds) / count:.1f}",
    ]
    return page.table(header, [row])
