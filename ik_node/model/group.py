"""The joints of several chains, as one list of variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ik_node.model.chain import Chain
from ik_node.model.poses import Array


@dataclass(frozen=True, eq=False)
class JointGroup:
    """Joints with their limits. It has a chain's `joint_names`, `lower` and `upper`, but no tip."""

    joint_names: tuple[str, ...]
    lower: Array
    upper: Array
    locked: Mapping[str, float] = field(default_factory=dict)  # positions of other joints

    @classmethod
    def of(cls, chains: Iterable[Chain]) -> "JointGroup":
        """Combine the joints of chains, in the order in which they first occur."""
        limits = {
            name: bounds
            for chain in chains
            for name, *bounds in zip(chain.joint_names, chain.lower, chain.upper, strict=True)
        }
        lower, upper = np.array(list(limits.values())).T
        return cls(joint_names=tuple(limits), lower=lower, upper=upper)

    def columns(self, chain: "Chain | JointGroup") -> list[int]:
        """For each joint of `chain`, its index in this group."""
        return [self.joint_names.index(name) for name in chain.joint_names]
