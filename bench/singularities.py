"""Random lines through and beside singularities, against a judge that takes small steps."""

import random
from concurrent.futures import ProcessPoolExecutor

from tqdm import tqdm

from bench import page
from support.singular_lines import ARMS, KINDS, trial

LINES = 1000


def run():
    first = random.randrange(10**4, 10**9)  # so that no code has been corrected against them
    seeds = range(first, first + LINES)
    with ProcessPoolExecutor() as pool:
        trials = list(tqdm(pool.map(trial, seeds), "singular lines", LINES, leave=False))
    rows = [_row(kind, [each for each in trials if each.kind == kind]) for kind in KINDS]
    heads = [
        "the line leads … a singularity",
        "lines",
        "the judge follows",
        "of those, we refuse",
        "we follow, and the judge does not",
        "we pass a limit or leave the line",
    ]
    faults = [
        f"\n- seed {seed}: {fault}"
        for seed, each in zip(seeds, trials, strict=True)
        for fault in each.faults
    ]
    return (
        f"{page.table(heads, [*rows, _row('all', trials)])}\n\n"
        f"On {len(ARMS)} arms, with the seeds from {first} on. "
        f"Faults: **{len(faults) or 'none'}**.{''.join(faults[:20])}"
    )


def _row(name, trials):
    judged = [each for each in trials if each.judged is not None]
    followed = [each for each in trials if each.duration is not None]
    return [
        name,
        f"{len(trials):,}",
        len(judged),
        sum(each.duration is None for each in judged),
        sum(each.judged is None for each in followed),
        sum(bool(each.faults) for each in followed),
    ]
