"""The services `compute_ik`, `compute_fk` and `check_state_validity`."""

from functools import partial
from typing import Any

from geometry_msgs.msg import Point, PoseStamped, Vector3
from moveit_msgs.msg import ContactInformation
from moveit_msgs.srv import GetPositionFK, GetPositionIK, GetStateValidity
from std_msgs.msg import Header

from ik_node.collision.scene.scene import state_of
from ik_node.errors import RequestError
from ik_node.model.poses import Array, inverse
from ik_node.model.semantics import Group
from ik_node.refusal import Refusal
from ik_node.ros.convert.messages import fill_pose, matrix_of, seconds_of
from ik_node.ros.endpoints.base.endpoint import Call, Endpoint
from ik_node.ros.endpoints.base.service import ServiceEndpoint
from ik_node.ros.moveit.codes import ErrorCode, MoveItRefusal, error_code
from ik_node.ros.moveit.contacts import contacts
from ik_node.ros.moveit.context import MoveItContext
from ik_node.ros.moveit.ik import GroupIK
from ik_node.ros.moveit.model import RobotState
from ik_node.ros.moveit.releases import set_reason
from ik_node.ros.moveit.requests import check_unconstrained
from ik_node.ros.moveit.scene_messages import fill_state
from ik_node.ros.runtime.service import ServiceOptions
from ik_node.ros.runtime.workers import share_time
from ik_node.solver import MAX_TIMEOUT
from ik_node.tasks.resolve import MAX_TASKS

MAX_LINKS = 1000  # in compute_fk

_TIMEOUT = 0.05  # s; MoveIt's default
_FIRST_TRY = 0.005  # s on the event loop, which is enough for nearly every pose
_LINKS_INLINE = 4  # in compute_fk; more would delay the event loop


def report_refusal(endpoint: Endpoint, response: Any, refusal: Refusal) -> None:
    """Answer with MoveIt's code. Many clients print only that, so the reason is logged too."""
    code = error_code(refusal)
    name = endpoint.name
    if not (code is ErrorCode.NO_IK_SOLUTION and name == ComputeIK.name):  # that is no mistake
        endpoint.server.reporter.warn((name, code), f"{name}: {refusal.message}")
    if hasattr(response, "error_code"):
        response.error_code.val = int(code)
        set_reason(response.error_code, refusal.message)


class MoveItService(ServiceEndpoint):
    """A service whose response has a MoveItErrorCodes, or no code at all."""

    options = ServiceOptions(may_command=False)

    def __init__(self, context: MoveItContext) -> None:
        super().__init__(context.server)
        self._context = context
        self._model = context.model
        self._reader = context.reader

    def refuse(self, response: Any, refusal: Refusal) -> None:
        report_refusal(self, response, refusal)

    def _header(self, frame: str) -> Header:
        now = self.server.node.get_clock().now().to_msg()
        return Header(stamp=now, frame_id=frame or self._model.frame)


class ComputeIK(MoveItService):
    name = "compute_ik"
    kind = GetPositionIK

    async def handle(self, call: Call) -> None:
        request = call.request
        response = call.response
        fields = request.ik_request
        model = self._model
        settings = self.server.settings
        group = model.group(fields.group_name)
        check_unconstrained(fields.constraints)
        timeout = seconds_of(fields.timeout) or settings.timeout or _TIMEOUT
        if not 0 < timeout <= MAX_TIMEOUT:
            raise RequestError(f"timeout must be 0 to {MAX_TIMEOUT:g} s, not {timeout:g}")
        state = await self._reader.state(fields.robot_state)
        scene = await self._reader.scene(fields.robot_state, state, fields.avoid_collisions)
        problem = GroupIK(model, settings, group, await self._targets(fields, group), state, scene)
        fill_state(response.solution, model, await self._solve(problem, timeout))
        response.error_code.val = int(ErrorCode.SUCCESS)

    async def _targets(self, fields: Any, group: Group) -> dict[str, Array]:
        poses = fields.pose_stamped_vector
        names = fields.ik_link_names
        if not poses:
            poses = [fields.pose_stamped]
            names = [fields.ik_link_name]
        elif len(poses) == 1:
            names = names[:1] or [""]
        if len(poses) > MAX_TASKS:
            raise RequestError(f"{len(poses):,} poses are past the limit of {MAX_TASKS}")
        links = [self._model.tip(group, name) for name in names[: MAX_TASKS + 1]]
        if not len(poses) == len(links) == len(set(links)):
            message = f"{len(poses)} poses need as many different ik_link_names"
            raise MoveItRefusal(ErrorCode.INVALID_LINK_NAME, message)
        return {
            link: await self._reader.frame(each.header.frame_id) @ matrix_of(each.pose)
            for link, each in zip(links, poses, strict=True)
        }

    async def _solve(self, problem: GroupIK, timeout: float) -> RobotState:
        if problem.scene is None and len(problem.targets) == 1:
            try:
                return problem.solve(min(timeout, _FIRST_TRY))
            except MoveItRefusal as refusal:
                if refusal.code is not ErrorCode.NO_IK_SOLUTION or timeout <= _FIRST_TRY:
                    raise
        return await self.server.queries.run(partial(problem.solve, timeout, share_time), timeout)


class ComputeFK(MoveItService):
    name = "compute_fk"
    kind = GetPositionFK

    async def handle(self, call: Call) -> None:
        request = call.request
        response = call.response
        names = request.fk_link_names
        if not 0 < len(names) <= MAX_LINKS:
            message = f"fk_link_names needs 1 to {MAX_LINKS:,} links, and has {len(names):,}"
            raise MoveItRefusal(ErrorCode.INVALID_LINK_NAME, message)
        state = await self._reader.state(request.robot_state)
        T_frame_root = inverse(await self._reader.frame(request.header.frame_id))
        header = self._header(request.header.frame_id)
        fill = partial(self._fill, response, names, state, T_frame_root, header)
        if len(names) > _LINKS_INLINE:
            await self.server.queries.run(fill)
        else:
            fill()

    def _fill(
        self,
        response: Any,
        names: list[str],
        state: RobotState,
        T_frame_root: Array,
        header: Header,
    ) -> None:
        """As in MoveIt, the known links are answered even if another is unknown."""
        model = self._model
        links = [self._model.tree.find(name) for name in names]
        for name, link in zip(names, links, strict=True):
            if link is not None:
                response.fk_link_names.append(name)
                response.pose_stamped.append(stamped := PoseStamped(header=header))
                fill_pose(stamped.pose, T_frame_root @ model.pose(link, state))
        if None in links:
            model.link(names[links.index(None)])  # which says what is wrong with it
        response.error_code.val = int(ErrorCode.SUCCESS)


class CheckStateValidity(MoveItService):
    """Its answer has no code, so a request that is refused is invalid, with no contacts."""

    name = "check_state_validity"
    kind = GetStateValidity

    async def handle(self, call: Call) -> None:
        request = call.request
        response = call.response
        model = self._model
        group = model.group(request.group_name) if request.group_name else model.whole
        check_unconstrained(request.constraints)
        state = await self._reader.state(request.robot_state)
        scene = await self._reader.scene(request.robot_state, state)
        T_model_root = inverse(await self._reader.frame(""))
        assert scene
        notes = self._context.scene.notes
        found = await self.server.queries.run(lambda: list(contacts(scene, group, state)))
        ids = {}
        if found:
            ids = await self.server.queries.run(lambda: notes.ids(state_of(scene).world.obstacles))
        response.valid = not found
        header = self._header("")
        for contact in found:
            message = ContactInformation(header=header, depth=contact.depth)
            message.contact_body_1, message.contact_body_2 = (ids.get(b, b) for b in contact.bodies)
            message.body_type_1, message.body_type_2 = contact.kinds
            message.position = Point(**_xyz(T_model_root @ [*contact.position, 1.0]))
            message.normal = Vector3(**_xyz(T_model_root @ [*contact.normal, 0.0]))
            response.contacts.append(message)


def _xyz(vector: Array) -> dict[str, float]:
    return dict(zip("xyz", vector.tolist(), strict=False))
