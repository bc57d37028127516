"""Choosing a grasp and a place, by trying the whole motion in copies of the scene."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ik_node.cause import Cause
from ik_node.collision.scene.scene import Scene, editing, state_of
from ik_node.config.arm import Arm
from ik_node.config.node_settings import PoseOptions
from ik_node.errors import NoShapes, RequestError, unknown
from ik_node.model.chain import Chain
from ik_node.model.poses import Array, inverse
from ik_node.motion.fingers import finger_links, first_touch
from ik_node.planning.checkpoints import checkpoint
from ik_node.planning.waypoint import FREE, Waypoint
from ik_node.refusal import Refusal
from ik_node.solver import Solver
from ik_node.status import Status

_BLEND = 0.4  # of an approach's or a lift's length; the rest of it is exactly straight
_SOLVE_TIMEOUT = 0.05  # s for each candidate
_BATCH = 32  # candidates that are solved together, between two checkpoints

# Plans waypoints in a scene from the controlled joints' positions. It returns their positions at
# the end, or raises a Refusal.
PlanPath = Callable[[Scene, Array, Sequence[Waypoint]], Array]


@dataclass(frozen=True, eq=False)
class PickPlaceRequest:
    """What to do with a part. Poses are N×4×4, in the base link, and either may be empty.

    Attributes:
        name: The part's, in the scene.
        chain: The chain whose tool grasps it.
        grasps: Poses of the tool, best first.
        places: Poses of the part, best first.
        approach: The last move of the open gripper, in the tool's frame.
        lift: The first move of the part, in the base link.
        joint: The gripper's.
        opened: Its position when open.
        closed: Its position when closed on nothing.
        supports: As for `Scene.attach`.
        max_tilt: As for `Scene.attach`.
        options: What counts as reaching a pose.
    """

    name: str
    chain: Chain
    grasps: Array
    places: Array
    approach: Array
    lift: Array
    joint: str
    opened: float
    closed: float
    supports: Sequence[str]
    max_tilt: float | None
    options: PoseOptions


@dataclass(frozen=True, eq=False)
class PickPlacePlan:
    """The chosen candidates, and the paths as `PlanPickPlace.srv` describes them."""

    grasp: int | None = None
    place: int | None = None
    to_grasp: Sequence[Waypoint] = ()
    back_off: Sequence[Waypoint] = ()
    carry: Sequence[Waypoint] = ()
    retreat: Sequence[Waypoint] = ()
    supports: Sequence[str] = ()  # that the part needs at its place


@dataclass(eq=False)
class PickPlacePlanner:
    """Plans one request. The arm's own scene is not changed.

    Attributes:
        grasp_failures: The reason for each grasp that was ruled out, by its index.
        place_failures: The same for the places, with the last grasp that got so far.
    """

    arm: Arm
    request: PickPlaceRequest
    plan_path: PlanPath
    grasp_failures: dict[int, Refusal] = field(default_factory=dict)
    place_failures: dict[int, Refusal] = field(default_factory=dict)

    def plan(self, scene: Scene, start: Array) -> PickPlacePlan:
        """Return the plan for the first candidates that work from the joint positions `start`.

        Raises:
            Refusal: If none does.
            RequestError: If the part is unknown, or is held when it should not be, or the reverse.
        """
        name = self.request.name
        scene = copy.copy(scene)
        obstacles = state_of(scene).world.obstacles
        if name not in obstacles:
            raise RequestError(unknown("obstacle", name, obstacles))
        if not len(self.request.grasps):
            if name not in scene.attached:
                raise RequestError(f"{name!r} is not held; pick it first", Cause(bodies=(name,)))
            return self._place(scene, start, lift=[])
        for held, link in scene.attached.items():
            if held == name or link in self.arm.tree.rigid_with(self.request.chain.tip):
                raise RequestError(
                    f"{held!r} is held already; place it first", Cause(bodies=(held,))
                )
        self._open(scene, start)
        for index in self._reachable(scene, start, self.request.grasps, self.grasp_failures):
            try:
                return replace(self._pick(scene, start, self.request.grasps[index]), grasp=index)
            except Refusal as refusal:
                self.grasp_failures[index] = refusal
        raise _none_works("grasp", self.grasp_failures)

    def _pick(self, scene: Scene, start: Array, T_grasp: Array) -> PickPlacePlan:
        request = self.request
        T_before = T_grasp @ _translation(-request.approach)
        to_grasp, q = self._visit(scene, start, [], T_before, T_grasp, "on the way to the part")
        holding = copy.copy(scene)
        holding.set_joint_positions({request.joint: self._grip(scene, q)})
        holding.attach(
            request.name,
            request.chain.tip,
            self._named(q),
            touch_links=finger_links(self.arm.tree, request.joint),
            supports=request.supports,
            max_tilt=request.max_tilt,
        )
        lift = Waypoint(_translation(request.lift) @ T_grasp, blend_radius=_blend(request.lift))
        self._path(holding, q, [lift], "in lifting the part")
        plan = (
            self._place(holding, q, [lift]) if len(request.places) else PickPlacePlan(carry=[lift])
        )
        return replace(plan, to_grasp=to_grasp, back_off=[Waypoint(T_before)])

    def _place(self, scene: Scene, start: Array, lift: list[Waypoint]) -> PickPlacePlan:
        request = self.request
        T_tool = request.chain.fk(start[self.arm.columns_of(request.chain)])
        T_part_tool = inverse(part_pose(self.arm, scene, request.name, self._named(start))) @ T_tool
        targets = request.places @ T_part_tool
        self.place_failures = {}
        # The batch comes before the supports are known, so it goes without the part.
        empty_handed = copy.copy(scene)
        empty_handed.remove(request.name)
        for index in self._reachable(empty_handed, start, targets, self.place_failures):
            try:
                plan = self._set_down(scene, start, lift, request.places[index], targets[index])
            except Refusal as refusal:
                self.place_failures[index] = refusal
            else:
                return replace(plan, place=index)
        raise _none_works("place", self.place_failures)

    def _set_down(
        self, scene: Scene, start: Array, lift: list[Waypoint], T_part: Array, T_tool: Array
    ) -> PickPlacePlan:
        request = self.request
        scene = copy.copy(scene)
        supports = self._supports_at(scene, start, T_part)
        if supports:
            try:
                link = scene.attached[request.name]
                scene.attach(request.name, link, self._named(start), supports=supports)
            except RequestError as error:
                raise Refusal(Status.IN_COLLISION, str(error), error.cause) from None
        T_above = _translation(request.lift) @ T_tool
        carry, q = self._visit(scene, start, lift, T_above, T_tool, "on the way to the place")
        scene.detach(request.name, self._named(q))
        scene.set_joint_positions({request.joint: request.opened})
        self._check_open_gripper(scene, q)
        retreat = [Waypoint(T_tool @ _translation(-request.approach))]
        self._path(scene, q, retreat, "in leaving the part")
        return PickPlacePlan(carry=carry, retreat=retreat, supports=supports)

    def _visit(
        self,
        scene: Scene,
        start: Array,
        before: list[Waypoint],
        T_near: Array,
        T_target: Array,
        stage: str,
    ) -> tuple[list[Waypoint], Array]:
        """Go to `T_near` around any obstacles, and on to `T_target` along a line.

        Returns:
            The waypoints, and the joint positions at their end. `T_near` has become joint
            positions, so that the arm will take the branch that was tried.
        """
        blend = _blend(T_target[:3, 3] - T_near[:3, 3])
        near = Waypoint(T_near, FREE, blend_radius=blend)
        q = self._path(scene, start, [*before, near, Waypoint(T_target)], stage)
        q_near = self._named(self._path(scene, q, [Waypoint(T_near)], stage))
        joints = {name: q_near[name] for name in self.request.chain.joint_names}
        return [*before, replace(near, target=joints), Waypoint(T_target)], q

    def _path(self, scene: Scene, start: Array, waypoints: list[Waypoint], stage: str) -> Array:
        try:
            return self.plan_path(scene, start, waypoints)
        except Refusal as refusal:
            raise Refusal(refusal.status, f"{stage}, {refusal}", refusal.cause) from None

    def _reachable(
        self, scene: Scene, start: Array, targets: Array, failures: dict[int, Refusal]
    ) -> Iterator[int]:
        """Yield the indices of the tool poses that have a solution, and note why others fail."""
        chain = self.request.chain
        solver = Solver(chain, scene=scene, timeout=_SOLVE_TIMEOUT)
        seed = start[self.arm.columns_of(chain)]
        for first in range(0, len(targets), _BATCH):
            checkpoint()
            batch = targets[first : first + _BATCH]
            solved = solver.solve_batch(batch, seed, **self.request.options._asdict())
            for i in range(len(batch)):
                if solved.success[i]:
                    yield first + i
                else:
                    status = Status(solved.status[i])
                    failures[first + i] = Refusal(status, solved.message[i], solved.cause[i])

    def _open(self, scene: Scene, q: Array) -> None:
        """Open the gripper where the arm stands. One that is in contact there may stay so."""
        was_free = scene.contact(self.arm.controlled, q) is None
        scene.set_joint_positions({self.request.joint: self.request.opened})
        if was_free:
            self._check_open_gripper(scene, q)

    def _check_open_gripper(self, scene: Scene, q: Array) -> None:
        if pair := scene.contact(self.arm.controlled, q):
            message = f"when the gripper opens, {pair[0]!r} would touch {pair[1]!r}"
            raise Refusal(Status.IN_COLLISION, message, Cause(bodies=pair))

    def _grip(self, scene: Scene, q: Array) -> float:
        """Return the position at which the fingers close on the part."""
        request = self.request
        scene = copy.copy(scene)
        scene.set_joint_positions(self._named(q))
        fingers = finger_links(self.arm.tree, request.joint)
        with editing(scene):
            for finger in fingers:
                scene.allow_contact(finger, request.name, allow=False)
        try:
            grip = first_touch(scene, request.joint, request.opened, request.closed)
        except NoShapes:
            return request.opened
        if request.name in grip.bodies:
            return grip.position
        if not grip.bodies:
            message = f"{request.name!r} would not be between the fingers"
            raise Refusal(Status.NOT_FOUND, message, Cause(bodies=(request.name,)))
        message = f"when the gripper closes, {grip.bodies[0]!r} would touch {grip.bodies[1]!r}"
        raise Refusal(Status.IN_COLLISION, message, Cause(bodies=grip.bodies))

    def _supports_at(self, scene: Scene, q: Array, T_base_part: Array) -> list[str]:
        """Return what the held part would rest on at a pose, and cannot yet be set down on."""
        name = self.request.name
        tree = self.arm.tree
        poses = tree.link_poses(self._named(q))
        scene = copy.copy(scene)
        with editing(scene) as draft:
            known = {each.body.name for each in draft.grasps[name].supports if each.named}
            draft.detach(name, poses)
            part = draft.obstacles[name]
            T_root_part = poses[self.arm.chain.base] @ T_base_part
            draft.add(draft.moved(part, tree.root, T_root_part, part.clearance))
        scene.attach(name, self.request.chain.tip, self._named(q))
        found = (each.body.name for each in state_of(scene).world.grasps[name].supports)
        return sorted(set(found) - known)

    def _named(self, q: Array) -> dict[str, float]:
        return dict(zip(self.arm.controlled.joint_names, q.tolist(), strict=True))


def part_pose(arm: Arm, scene: Scene, name: str, positions: Mapping[str, float]) -> Array:
    """Return an obstacle's pose in the base link, with the joints at these positions."""
    shape = state_of(scene).world.obstacles[name].shape
    poses = arm.tree.link_poses(positions)
    return inverse(poses[arm.chain.base]) @ poses[shape.link] @ shape.pose


def _translation(vector: Array) -> Array:
    T = np.eye(4)
    T[:3, 3] = vector
    return T


def _blend(line: Array) -> float:
    return _BLEND * float(np.linalg.norm(line))


def _none_works(what: str, failures: Mapping[int, Refusal]) -> Refusal:
    """The refusal of the best candidate stands for all."""
    best = failures[0]
    message = f"none of the {what}s works; {what} 0 of {len(failures)}: {best}"
    return Refusal(best.status, message, best.cause)
