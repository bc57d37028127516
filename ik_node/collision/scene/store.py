"""The present state of a scene, and the locks under which threads replace it."""

import os
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from ik_node.collision.scene.draft import Draft
from ik_node.collision.scene.sighting import maps_after_edit
from ik_node.collision.scene.state import SceneState
from ik_node.collision.scene.world import World
from ik_node.collision.sensing.voxel_map import VoxelMap

_NOISE = 1e-4  # rad or m; a joint that reports a smaller change has not moved


class SceneStore:
    """Every change of a scene goes through here. The arguments have been checked.

    Attributes:
        state: The scene as it is now. Reading it needs no lock.
    """

    def __init__(self, state: SceneState) -> None:
        self.state = state
        self.reset_locks()
        _STORES.add(self)

    def reset_locks(self) -> None:
        # An edit may take seconds, and a sensor's frame milliseconds. Neither must delay what is
        # quicker, so each has its own lock. They are taken in this order.
        self._edit_lock = threading.RLock()
        self._maps_lock = threading.Lock()
        self._state_lock = threading.Lock()
        self._draft: Draft | None = None

    @contextmanager
    def editing(self) -> Iterator[Draft]:
        """Install the draft at the end of the block, unless that raises."""
        with self._edit_lock:
            if self._draft is not None:  # inside another `editing` block
                yield self._draft
                return
            self._draft = draft = Draft(self.state.world)
            try:
                yield draft
            finally:
                self._draft = None
            if (world := draft.world()) is not draft.original or draft.forgotten:
                self._replace_world(world, draft.forgotten)

    def set_checked_pairs(self, checked: NDArray[np.bool_]) -> None:
        """Replace `World.checked`."""
        with self._edit_lock:
            self._replace_world(replace(self.state.world, checked=checked))

    def update_maps(self, updated: Callable[[SceneState], Mapping[str, VoxelMap]]) -> None:
        """Install the maps that `updated` makes from the latest state. The others stay."""
        with self._maps_lock:
            maps = updated(self.state)
            world = replace(self.state.world, maps={**self.state.world.maps, **maps})
            with self._state_lock:
                self.state = replace(self.state, world=world, sightings=self.state.sightings + 1)

    def set_positions(self, positions: Mapping[str, float]) -> None:
        with self._state_lock:
            state = self.state
            variables = state.world.tree.frames.variables
            moved = {}
            for name, value in positions.items():
                if name in variables and abs(value - state.positions[variables[name]]) > _NOISE:
                    moved[name] = value
            if moved:
                values = state.positions.copy()
                moves = dict(state.moves)
                for name, value in moved.items():
                    values[variables[name]] = value
                    moves[name] = moves.get(name, 0) + 1
                self.state = replace(state, positions=values, moves=moves)

    def _replace_world(self, world: World, forgotten: Collection[str] = ()) -> None:
        """The maps are the latest, since frames may have come during the edit."""
        with self._maps_lock:
            world = replace(world, maps=maps_after_edit(self.state, world, forgotten))
            with self._state_lock:
                self.state = replace(self.state, world=world, edits=self.state.edits + 1)


_STORES: WeakSet[SceneStore] = WeakSet()


def _unlock_after_fork() -> None:
    """A thread that was editing a scene does not exist in the child. Its edit is dropped there."""
    for store in _STORES:
        store.reset_locks()


os.register_at_fork(after_in_child=_unlock_after_fork)
