"""The joints of several chains, as one list of variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array


@dataclass(frozen=True, eq=False)
class JointGroup:
    """It has a chain's `joint_names`, `lower` and `upper`, and no tip."""

    joint_names: tuple[str, ...]
    lower: Array
    upper: Array
    locked: Mapping[str, float] = field(default_factory=dict)  # other joints, and where they stay

    @classmethod
    def of(cls, chains: Iterable[Chain]) -> "JointGroup":
        """In the order in which the chains first name them."""
        limits = {
            name: bounds
            for chain in chains
            for name, *bounds in zip(chain.joint_names, chain.lower, chain.upper, strict=True)
        }
        return cls(tuple(limits), *np.array(list(limits.values())).T)

    def columns(self, chain: "Chain | JointGroup") -> list[int]:
        """Where the other's joints are among these."""
        return [self.joint_names.index(name) for name in chain.joint_names]
