"""Asking a source for its plan, and sending that."""

from ik_node.config.motion_settings import MotionSettings
from ik_node.control.command import MissedHandover, Plan
from ik_node.control.executor import TrajectoryExecutor
from ik_node.motion.source import CommandSource
from ik_node.motion.stop import Stop
from ik_node.motion.streams.servo import Servo
from ik_node.refusal import Refusal

_BRAKE_TRIES = 5  # in a row, each with more time to plan


def run(source: CommandSource, executor: TrajectoryExecutor, settings: MotionSettings) -> None:
    start = executor.handover(braking=isinstance(source, Stop))
    if isinstance(source, Servo):
        executor.auxiliary.targets.update(source.auxiliary(start))
    if plan := source.plan(start, settings):
        try:
            executor.execute(start, plan)
        except Refusal as refusal:
            source.on_refused(refusal)


def brake(stop: Stop, executor: TrajectoryExecutor, settings: MotionSettings, now: float) -> None:
    if executor.paused and stop.wants_hold:
        executor.hold()
        stop.on_held()
    for _ in range(_BRAKE_TRIES):
        if executor.in_motion and stop.wants_to_plan(now, settings):
            run(stop, executor, settings)


def move_auxiliary_joints(executor: TrajectoryExecutor, settings: MotionSettings) -> bool:
    """The controlled joints go on as they were. Returns whether a command was sent, or raises."""
    start, auxiliary = executor.handover(), executor.auxiliary
    scale = settings.velocity_scale if start.at_rest else start.velocity_scale
    try:
        if sent := auxiliary.retargeted(start.remaining):
            executor.execute(start, Plan(start.controlled_remaining, scale))
    except MissedHandover:
        return False  # the next tick tries again
    except Refusal:
        auxiliary.targets.clear()
        raise
    auxiliary.targets.clear()
    return sent
