"""The steps of a pick or a place, with the gripper and the scene."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from ik_node.action import FollowPath
from ik_node.client import services
from ik_node.client.connection import result_of, wait_until_done
from ik_node.client.core import Client
from ik_node.client.errors import MotionError
from ik_node.client.gripper import Gripper, move_as_step
from ik_node.client.halt_watch import HaltWatch
from ik_node.client.motion import Motion, wait_or_cancel
from ik_node.client.pick_request import PickRequest
from ik_node.client.pick_results import GraspMissed, PartDropped, PickResult, planning_error
from ik_node.client.scene import RemoteScene
from ik_node.client.scene_memory import SceneMemory
from ik_node.errors import RequestError
from ik_node.status import Status

_LONGEST_PLAN = 30.0  # s, a little over the node's own limit
_WATCH_PERIOD = 0.05  # s, at which the fingers are read while the part is carried


class Picking:
    """A pick or a place that was started with `wait=False`. It has the members of a `Motion`."""

    def __init__(
        self,
        client: Client,
        memory: SceneMemory,
        scene: RemoteScene,
        gripper: Gripper,
        request: PickRequest,
        stop_count: int,
    ) -> None:
        self._client = client
        self._memory = memory
        self._scene = scene
        self._gripper = gripper
        self._request = request
        self._name: str = request.message.name
        self._stop_count = stop_count
        self._outcome: Future[PickResult] = Future()
        self._is_canceled = False
        self._motions: list[Motion] = []
        self._path_count = 1
        self._halts = HaltWatch(client, stop_count)

    @property
    def done(self) -> bool:
        """Whether it has ended, well or not. `result` then does not wait."""
        return self._outcome.done()

    @property
    def progress(self) -> float:
        """The share that is done, from 0 to 1. Each of the arm's paths counts the same."""
        return sum(motion.progress for motion in self._motions) / self._path_count

    def result(self, timeout: float | None = None) -> PickResult:
        """Wait for the end. If the wait is interrupted, as by Ctrl-C, cancel.

        Args:
            timeout: The longest wait, in seconds. With None, there is no limit.

        Returns:
            What the call would have returned without `wait=False`.

        Raises:
            TimeoutError: If it has not ended in that time. It goes on.
            MotionError: What the call would have raised.
        """
        wait_or_cancel(self._outcome, timeout, self.cancel)
        return self._outcome.result()

    def cancel(self) -> None:
        """Brake, and wait for the end. A move of the gripper is finished first."""
        self._is_canceled = True
        wait_until_done(self._outcome)

    def _start(self) -> None:
        def run() -> None:
            try:
                self._outcome.set_result(self._run())
            except BaseException as error:
                self._outcome.set_exception(error)

        threading.Thread(target=run, name="ik_picking", daemon=True).start()

    def _run(self) -> PickResult:
        plan = self._plan()
        self._path_count = sum(map(bool, (plan.to_grasp, plan.carry, plan.retreat)))
        if plan.to_grasp:
            self._open()
            self._follow(plan.to_grasp)
            self._grasp(plan)
        elif self._has_lost_part():
            raise self._dropped()
        if plan.supports:
            self._scene.attach(self._name, plan.link, supports=plan.supports)
        self._follow(plan.carry, is_carrying=True)
        if plan.retreat:
            self._release()
            self._follow(plan.retreat)
        return PickResult(*(None if index < 0 else index for index in (plan.grasp, plan.place)))

    def _plan(self) -> Any:
        request = self._request.message
        settings = self._gripper.settings
        if not (settings.gripper_joint and settings.stroke):
            raise RequestError(
                "picking needs the gripper's joint and positions; set the node's gripper_joint, "
                "gripper_open and gripper_closed, or give them to Arm.gripper"
            )
        request.gripper_joint = settings.gripper_joint
        request.gripper_open = float(settings.gripper_open)
        request.gripper_closed = float(settings.gripper_closed)
        self._memory.ensure_restored()
        connection = self._client.connection
        plan = result_of(connection.call(services.PLAN_PICK_PLACE, request, _LONGEST_PLAN))
        if not plan.success:
            raise planning_error(plan)
        return plan

    def _grasp(self, plan: Any) -> None:
        """Attach the part first, since only then may the fingers touch it."""
        request = self._request.message
        self._scene.attach(
            self._name,
            plan.link,
            touch_links=plan.fingers,
            supports=request.supports,
            max_tilt=request.max_tilt or None,
        )
        try:
            self._before_step()
            closed = self._gripper.settings.gripper_closed
            is_held = move_as_step(self._gripper, closed, self._halts).holding
        except BaseException:
            self._scene.detach(self._name)  # the arm has not moved it
            raise
        if not is_held:
            self._release()
            self._path_count = 2
            self._follow(plan.back_off)
            message = f"the gripper has closed, and does not hold {self._name!r}"
            raise GraspMissed(Status.NOT_FOUND, message, bodies=[self._name])

    def _release(self) -> None:
        """If the gripper fails to open, the part stays attached only while it is still gripped."""
        gripped_at = self._gripper.position
        try:
            self._open()
        except BaseException:
            if self._has_lost_part(gripped_at):
                self._scene.detach(self._name)
            raise
        self._scene.detach(self._name)

    def _open(self) -> None:
        """The paths were checked with an open gripper, so one that stops short ends the work."""
        self._before_step()
        settings = self._gripper.settings
        position = move_as_step(self._gripper, settings.gripper_open, self._halts).position
        if not settings.is_near(position, settings.gripper_open):
            raise MotionError(
                Status.NOT_FOLLOWING,
                f"the gripper has opened to {position:.3g}, and not to {settings.gripper_open:g}",
                failed_joint=settings.gripper_joint,
            )

    def _follow(self, waypoints: Sequence[Any], is_carrying: bool = False) -> None:
        self._before_step()
        for waypoint in waypoints:
            waypoint.speed = self._request.speed
        self._memory.ensure_restored()
        message = FollowPath.Goal(waypoints=waypoints, **self._request.path_fields)
        goal = self._client.create_goal(services.FOLLOW_PATH, message)
        motion = Motion(self._client, goal)
        self._motions.append(motion)
        is_lost = False
        try:
            self._client.send_goal(goal, self._stop_count)
            while not (motion.done or is_lost or self._is_canceled):
                wait_until_done(goal.outcome, _WATCH_PERIOD)
                is_lost = is_carrying and self._has_lost_part()
        finally:
            motion.cancel()
        if is_lost:
            raise self._dropped()
        motion.result()
        self._halts.on_arrival()

    def _has_lost_part(self, gripped_at: float | None = None) -> bool:
        """Whether the fingers hold nothing, or have left the position `gripped_at`.

        Fingers that squeeze close further once the part has gone.
        """
        settings = self._gripper.settings
        position = self._gripper.position
        if position is None:
            return False
        if gripped_at is not None and not settings.is_near(position, gripped_at):
            return True
        return not settings.holds(position, settings.gripper_closed)

    def _dropped(self) -> PartDropped:
        """Take the part out of the scene, since nobody knows where it has fallen."""
        self._scene.remove(self._name)
        message = f"the gripper has lost {self._name!r}; it is removed from the scene"
        return PartDropped(Status.STOPPED, message, bodies=[self._name])

    def _before_step(self) -> None:
        """Wait while the node is paused. Raise after any stop, which the next goal would undo."""
        while True:
            status = self._client.connection.next_status()
            if self._is_canceled:
                raise MotionError(Status.CANCELED, "the goal was canceled")
            self._halts.check("between two steps")
            if not status.paused:
                return


def finish_or_start(picking: Picking, wait: bool) -> PickResult | Picking:
    """Run the steps on this thread, so that a Ctrl-C reaches them; or else on one of their own."""
    if wait:
        return picking._run()
    picking._start()
    return picking
