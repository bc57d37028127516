"""A robot among obstacles."""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_node.collision.check.checker import CONSTRAINT_KERNELS, ENGINE_KERNELS, Checker
from ik_node.collision.scene import checks
from ik_node.collision.scene.body import make_body
from ik_node.collision.scene.draft import Draft, LinkPoses
from ik_node.collision.scene.parts import read_parts
from ik_node.collision.scene.self_pairs import expected_to_touch, pair_mask
from ik_node.collision.scene.sighting import empty_map, map_after_frame
from ik_node.collision.scene.state import Joints, SceneState
from ik_node.collision.scene.store import SceneStore
from ik_node.collision.scene.tilt import checked_max_tilt
from ik_node.collision.scene.world import World
from ik_node.collision.sensing.update import checked_points
from ik_node.collision.shapes.box import Box
from ik_node.collision.shapes.cylinder import Cylinder
from ik_node.collision.shapes.dimensions import checked_length
from ik_node.collision.shapes.geometry import Geometry, Shape
from ik_node.collision.shapes.mesh import Source, mesh_geometry
from ik_node.collision.shapes.sphere import Sphere
from ik_node.errors import RequestError
from ik_node.model.causes import about_body
from ik_node.model.chain import Chain
from ik_node.model.frames import load_frame_poses
from ik_node.model.group import JointGroup
from ik_node.model.poses import checked_array, checked_rows
from ik_node.model.robot import Robot, description_of
from ik_node.model.srdf import disabled_pairs, read_srdf


class Scene:
    """A robot's collision shapes, and obstacles. Any thread may use it while another changes it.

    Adding an obstacle under a name that exists replaces that obstacle. A call that raises an error
    changes nothing.

    Args:
        robot: The robot, whose <collision> shapes are read.
        srdf: An SRDF's path or XML text, which names the pairs of links that may touch. Without
            one, these may touch: adjacent links, the links of a gripper, and shapes that overlap
            by design.

    Raises:
        DescriptionError: The SRDF or a shape cannot be used, or no moving link has a shape.
    """

    def __init__(self, robot: Robot, srdf: str | os.PathLike[str] | None = None) -> None:
        if not isinstance(robot, Robot):
            raise RequestError(f"a scene needs a Robot, not {robot!r:.80}")
        description = description_of(robot)
        tree = description.tree
        skipped = None
        if srdf is not None:
            skipped = disabled_pairs(read_srdf(srdf, description.mappings), tree)
        parts = read_parts(description)
        if skipped is None:
            skipped = expected_to_touch(tree, parts) | description.may_touch
        state = SceneState(
            world=World(tree, parts, checked=pair_mask(parts, skipped)),
            positions=tree.frames.rest,
            edits=0,
            moves={},
        )
        self.__setstate__((state, description.path))

    def __getstate__(self) -> tuple[SceneState, Path | None]:
        return self._store.state, self._urdf

    def __setstate__(self, saved: tuple[SceneState, Path | None]) -> None:
        state, self._urdf = saved
        self._store = SceneStore(state)
        self._tree = state.world.tree
        # Compile now, and not in the middle of a motion.
        load_frame_poses()
        for load in ENGINE_KERNELS:
            load()

    @property
    def obstacles(self) -> tuple[str, ...]:
        """The names of the obstacles, including the attached ones and the point clouds."""
        world = self._store.state.world
        return (*world.obstacles, *world.maps)

    @property
    def attached(self) -> dict[str, str]:
        """The link that holds each attached obstacle, by the obstacle's name."""
        world = self._store.state.world
        return {name: world.obstacles[name].shape.link for name in world.grasps}

    def add_box(
        self,
        name: str,
        size: ArrayLike,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a box.

        Args:
            name: The obstacle's name.
            size: Its full lengths along x, y and z, in metres.
            pose: The 4×4 pose of its centre in `link`.
            clearance: The distance in metres that the robot keeps from it.
            link: The link that it is fixed to; by default the root.

        Raises:
            RequestError: An argument is invalid, the name is attached, or the scene is full.
        """
        add_obstacle(self, name, Box(cast(Any, size)), pose, clearance, link)

    def add_sphere(
        self,
        name: str,
        radius: float,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a sphere.

        Args:
            name: The obstacle's name.
            radius: Its radius in metres.
            pose: The 4×4 pose of its centre in `link`.
            clearance: The distance in metres that the robot keeps from it.
            link: The link that it is fixed to; by default the root.

        Raises:
            RequestError: An argument is invalid, the name is attached, or the scene is full.
        """
        add_obstacle(self, name, Sphere(radius), pose, clearance, link)

    def add_cylinder(
        self,
        name: str,
        radius: float,
        length: float,
        pose: ArrayLike,
        *,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a cylinder.

        Args:
            name: The obstacle's name.
            radius: Its radius in metres.
            length: Its full length along its own z axis, in metres.
            pose: The 4×4 pose of its centre in `link`.
            clearance: The distance in metres that the robot keeps from it.
            link: The link that it is fixed to; by default the root.

        Raises:
            RequestError: An argument is invalid, the name is attached, or the scene is full.
        """
        add_obstacle(self, name, Cylinder(radius, length), pose, clearance, link)

    def add_mesh(
        self,
        name: str,
        source: Source,
        pose: ArrayLike,
        *,
        scale: ArrayLike = 1.0,
        clearance: float = 0.0,
        link: str | None = None,
    ) -> None:
        """Add a mesh. It may be concave, and a closed one is solid.

        Args:
            name: The obstacle's name.
            source: An STL, OBJ, PLY, OFF, DAE or glTF file, as a path, `file://` or `package://`.
                Or `(vertices, faces)`: N×3 points, and M×3 vertex numbers.
            pose: The 4×4 pose of the mesh's origin in `link`.
            scale: One factor, or one for each axis.
            clearance: The distance in metres that the robot keeps from it.
            link: The link that it is fixed to; by default the root.

        Raises:
            RequestError: The mesh cannot be read or is too large, another argument is invalid, the
                name is attached, or the scene is full.
        """
        checks.check_obstacle_name(name)
        with about_body(name):
            geometry = mesh_geometry(name, source, scale)
        add_obstacle(self, name, geometry, pose, clearance, link)

    def update_point_cloud(
        self,
        name: str,
        points: ArrayLike,
        pose: ArrayLike,
        *,
        positions: Mapping[str, float] | None = None,
        resolution: float = 0.02,
        clearance: float = 0.0,
        padding: float = 0.02,
    ) -> None:
        """Add what a depth sensor sees, clear what it sees through, and keep what is hidden.

        Points on the robot, on held parts and on named obstacles are left out, as are stray ones.

        Args:
            name: The sensor's. What it has seen is an obstacle of this name.
            points: N×3, or H×W×3, in metres in the sensor's frame. NaN or zeros stand for none.
            pose: The 4×4 pose of the sensor in the root link.
            positions: The joint positions when the points were taken, as for `attach`. Without
                them, only bodies that no joint moves are left out.
            resolution: The side of a voxel, in metres.
            clearance: The distance in metres that the robot keeps from what is seen.
            padding: A point that is this near to a known body belongs to it, in metres. It must
                cover the sensor's noise and the error of its pose.

        Raises:
            RequestError: An argument is invalid, the points are not in metres, or a limit on
                their number is passed. What was seen before stays.
        """
        checks.check_obstacle_name(name)
        with about_body(name):
            empty = empty_map(self._store.state.world, name, resolution, padding, clearance)
            checked = checked_points(points, name)
            T_root_sensor = checks.checked_placement(pose, name)
            checks.check_positions(self._tree, {} if positions is None else positions)
            self._store.update_maps(
                lambda now: {name: map_after_frame(now, empty, checked, T_root_sensor, positions)}
            )

    def remove(self, name: str) -> None:
        """Remove an obstacle, even an attached one, or forget a point cloud.

        Args:
            name: The obstacle's name.

        Raises:
            RequestError: There is no such obstacle.
        """
        with editing(self) as draft:
            draft.remove(name)

    def attach(
        self,
        name: str,
        link: str,
        positions: Mapping[str, float],
        *,
        touch_links: Iterable[str] = (),
        supports: Iterable[str] = (),
        max_tilt: float | None = None,
    ) -> None:
        """Attach an obstacle to a link, as when a gripper picks it up.

        Args:
            name: The obstacle's name.
            link: The link that it moves with from now on.
            positions: The joint positions at this moment, by name. Joints that are left out are
                where `set_joint_positions` put them.
            touch_links: The links that it may touch while it is attached.
            supports: Obstacles, point clouds and fixed links that it may be set down on. Whatever
                it rests on now is a support too. If `link` holds it already, the call only adds
                these.
            max_tilt: The part's direction that is up now, along the root link's z, stays within
                this angle of up: from 0.01 to π/2 radians. More tilt counts as a collision.

        Raises:
            RequestError: A name is unknown, the obstacle is attached already, it is inside or
                just under one of `supports`, or `max_tilt` is out of range.
        """
        checks.check_obstacle_name(name)
        with about_body(name):
            link = checks.checked_link(self._tree, link, name)
            touching = checks.checked_links(self._tree, touch_links, name)
            named = checks.checked_list(supports, "supports", name)
            if max_tilt is not None:
                max_tilt = checked_max_tilt(max_tilt, name)
                for load in CONSTRAINT_KERNELS:  # now, and not in the middle of a motion
                    load()
            with editing(self) as draft:
                draft.attach(name, link, self._link_poses(positions), touching, named, max_tilt)

    def detach(self, name: str, positions: Mapping[str, float]) -> None:
        """Detach an obstacle, and leave it where it is.

        Args:
            name: The obstacle's name.
            positions: The joint positions at this moment, as for `attach`.

        Raises:
            RequestError: No such obstacle is attached, or `positions` is invalid.
        """
        with editing(self) as draft:
            draft.detach(name, self._link_poses(positions))

    def allow_contact(self, a: str, b: str, allow: bool = True) -> None:
        """Exempt a pair from all checks.

        Args:
            a: A link or an obstacle.
            b: Another one.
            allow: False ends the exemption.

        Raises:
            RequestError: A name is unknown, or both are the same.
        """
        with editing(self) as draft:
            draft.allow_contact(a, b, allow)

    def set_joint_positions(self, positions: Mapping[str, float]) -> None:
        """Set the joints that are not part of the checked chain, such as fingers.

        They start at 0, clamped to their limits. A mimic joint follows its leader.

        Args:
            positions: Positions by joint name. Joints that are left out stay where they were.

        Raises:
            RequestError: A joint is unknown, or its position is not a finite number.
        """
        checks.check_positions(self._tree, positions)
        self._store.set_positions(positions)

    def contact(self, chain: Chain | JointGroup, q: ArrayLike) -> tuple[str, str] | None:
        """Check one joint configuration for collisions.

        Only the pairs that the chain moves relative to each other are checked.

        Args:
            chain: A chain of the scene's robot.
            q: Its joint positions.

        Returns:
            The names of two links or obstacles that touch, or that are within their clearance.
            A part that is past its `max_tilt` is named twice. None if the configuration is
            collision-free.

        Raises:
            RequestError: `q` is invalid, or the chain is of another robot.
            DescriptionError: The chain moves no collision shape.
        """
        q = checked_array(q, (len(chain.joint_names),), "q")
        return self._store.state.checker(chain).contact(q)

    def is_free(self, chain: Chain | JointGroup, Q: ArrayLike) -> NDArray[np.bool_]:
        """Check many joint configurations for collisions, as `contact` does.

        Args:
            chain: A chain of the scene's robot.
            Q: N×n joint positions.

        Returns:
            N bools: whether each configuration is collision-free.

        Raises:
            RequestError: `Q` is invalid, or the chain is of another robot.
            DescriptionError: The chain moves no collision shape.
        """
        return self._store.state.checker(chain).are_free(
            checked_rows(Q, len(chain.joint_names), "Q")
        )

    def distance(
        self, chain: Chain | JointGroup, q: ArrayLike
    ) -> tuple[float, tuple[str, str] | None]:
        """Find the closest of the pairs that `contact` checks.

        Args:
            chain: A chain of the scene's robot.
            q: Its joint positions.

        Returns:
            The distance in metres, and the names of the two bodies. The distance is 0 in contact,
            and no clearance is subtracted. If there is no pair, infinity and None.

        Raises:
            RequestError: `q` is invalid, or the chain is of another robot.
            DescriptionError: The chain moves no collision shape.
        """
        q = checked_array(q, (len(chain.joint_names),), "q")
        state = self._store.state
        pairs = state.world.true_pairs(chain.joint_names)
        distance, pair = Checker(pairs, state.positions_for(chain)).closest(q)
        return distance, None if pair is None else pairs.names(pair)

    def _compiled_check(self, chain: Chain) -> Checker | None:
        """For the solver's kernels, unless a subclass has its own idea of a contact."""
        return self._store.state.checker(chain) if type(self).contact is Scene.contact else None

    def _link_poses(self, positions: Mapping[str, float]) -> LinkPoses:
        checks.check_positions(self._tree, positions)
        known = zip(self._tree.frames.variables, self._store.state.positions.tolist(), strict=True)
        return self._tree.link_poses(dict(known) | dict(positions))


def add_obstacle(
    scene: Scene,
    name: str,
    geometry: Geometry,
    pose: ArrayLike,
    clearance: float = 0.0,
    link: str | None = None,
) -> None:
    """Check and add an obstacle of any kind. The other arguments are as for `Scene.add_box`."""
    tree = scene._tree
    checks.check_obstacle_name(name)
    with about_body(name):
        T_link_obstacle = checks.checked_placement(pose, name)
        link = tree.root if link is None else checks.checked_link(tree, link, name)
        clearance = checked_length(clearance, "clearance", name, may_be_zero=True)
        with editing(scene) as draft:
            draft.check_can_add(name)  # before the geometry, since a mesh is slow to load
            geometry = geometry.as_obstacle(name, scene._urdf)
            shape = Shape(link=link, pose=T_link_obstacle, geometry=geometry)
            draft.add(make_body(tree, name, shape, geometry.solid(scene._urdf), clearance))


def clear_maps(scene: Scene) -> None:
    """Forget what the sensors have seen, but keep their names and so their exemptions."""
    scene._store.update_maps(
        lambda now: {name: replace(it, rows=it.rows[:0]) for name, it in now.world.maps.items()}
    )


def store_of(scene: Scene) -> SceneStore:
    return scene._store


def checker_of(scene: Scene, joints: Joints) -> Checker:
    """The checks of these joints in the scene as it is now."""
    return scene._store.state.checker(joints)


def state_of(scene: Scene) -> SceneState:
    """The scene as it is now. Later changes do not affect the result."""
    return scene._store.state


def revision_of(scene: Scene, chain: Chain | JointGroup) -> int:
    """A number that grows when the world changes, or when a joint outside this chain moves."""
    state = scene._store.state
    outside_chain = state.moves.keys() - chain.joint_names
    return state.edits + state.sightings + sum(map(state.moves.__getitem__, outside_chain))


def editing(scene: Scene) -> AbstractContextManager[Draft]:
    """Make several changes as one. Readers see all of them at once, or none if the block raises."""
    return scene._store.editing()
