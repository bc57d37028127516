"""Random robots: serial chains from link `l0` to link `tip`, and trees."""

import numpy as np

_KINDS = {"revolute": 0.7, "continuous": 0.15, "prismatic": 0.15}


def random_urdf(rng, joints, mimic=False):
    """A chain of this many moving joints of every kind, with fixed joints in between."""
    kinds = rng.choice(list(_KINDS), joints, p=list(_KINDS.values()))
    for _ in range(2):
        kinds = np.insert(kinds, rng.integers(len(kinds) + 1), "fixed")
    links = [f"l{i}" for i in range(len(kinds))] + ["tip"]
    parts = [f'<link name="{link}"/>' for link in links]
    leaders = []
    for i, kind in enumerate(kinds):
        parts.append(_joint(rng, f"j{i}", kind, links[i], links[i + 1], leaders if mimic else []))
        if kind != "fixed":
            leaders.append(f"j{i}")
    return f'<robot name="generated">{"".join(parts)}</robot>'


def random_tree(rng, torso, limbs, mimic=False, kinds=_KINDS):
    """A torso of this many joints on `base`, which carries limbs of these many each. They end in
    `tip0`, `tip1` and so on. Each other link has the name of its joint, such as `limb0_3`."""
    parts = ['<link name="base"/>']
    leaders = []
    chest = "base"
    for number, joints in enumerate([torso, *limbs], start=-1):
        parent = chest
        for i, kind in enumerate(rng.choice(list(kinds), joints, p=list(kinds.values()))):
            name = f"torso_{i}" if number < 0 else f"limb{number}_{i}"
            joint = _joint(rng, name, kind, parent, name, leaders if mimic else [])
            parts = [*parts, f'<link name="{name}"/>', joint]
            parent = name
            if "<mimic" not in joint:
                leaders.append(name)
        if number < 0:
            chest = parent
        else:
            tip = f"tip{number}"
            parts += [f'<link name="{tip}"/>', _joint(rng, tip, "fixed", parent, tip, [])]
    return f'<robot name="generated">{"".join(parts)}</robot>'


def _joint(rng, name, kind, parent, child, leaders):
    middle = rng.uniform(-1, 1)
    half_range = rng.uniform(0.5, 5)
    if kind == "prismatic":
        middle = middle / 10
        half_range = half_range / 10
    follows = ""
    if leaders and kind != "fixed" and rng.random() < 0.3:
        factors = f'multiplier="{rng.uniform(-2, 2)}" offset="{rng.uniform(-1, 1)}"'
        follows = f'<mimic joint="{rng.choice(leaders)}" {factors}/>'
        middle = half_range = 0  # no bounds of its own, which would narrow the leader's
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{_words(rng.uniform(-0.2, 0.2, 3))}" '
        f'rpy="{_words(rng.uniform(-3, 3, 3))}"/><axis xyz="{_words(rng.normal(size=3))}"/>'
        f'<limit lower="{middle - half_range}" upper="{middle + half_range}" '
        f'effort="1" velocity="2"/>{follows}</joint>'
    )


def _words(values):
    return " ".join(map(str, values))
