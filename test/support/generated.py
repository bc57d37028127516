"""Random serial chains, from link `l0` to link `tip`."""

import numpy as np


def random_urdf(rng, joints, mimic=False):
    """A chain of this many moving joints of every kind, with fixed joints in between."""
    kinds = rng.choice(["revolute", "continuous", "prismatic"], joints, p=[0.7, 0.15, 0.15])
    for _ in range(2):
        kinds = np.insert(kinds, rng.integers(len(kinds) + 1), "fixed")
    links = [f"l{i}" for i in range(len(kinds))] + ["tip"]
    parts, leaders = [f'<link name="{link}"/>' for link in links], []
    for i, kind in enumerate(kinds):
        middle, half_range = rng.uniform(-1, 1), rng.uniform(0.5, 5)
        if kind == "prismatic":
            middle, half_range = middle / 10, half_range / 10
        follows = ""
        if mimic and leaders and kind != "fixed" and rng.random() < 0.3:
            factors = f'multiplier="{rng.uniform(-2, 2)}" offset="{rng.uniform(-1, 1)}"'
            follows = f'<mimic joint="{rng.choice(leaders)}" {factors}/>'
        if kind != "fixed":
            leaders.append(f"j{i}")
        parts.append(
            f'<joint name="j{i}" type="{kind}">'
            f'<parent link="{links[i]}"/><child link="{links[i + 1]}"/>'
            f'<origin xyz="{_words(rng.uniform(-0.2, 0.2, 3))}" '
            f'rpy="{_words(rng.uniform(-3, 3, 3))}"/><axis xyz="{_words(rng.normal(size=3))}"/>'
            f'<limit lower="{middle - half_range}" upper="{middle + half_range}" '
            f'effort="1" velocity="2"/>{follows}</joint>'
        )
    return f'<robot name="generated">{"".join(parts)}</robot>'


def _words(values):
    return " ".join(map(str, values))
