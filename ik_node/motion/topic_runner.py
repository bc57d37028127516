"""What the topics ask of the arm: streams, targets for the auxiliary joints, and the deadman."""

import math
from collections.abc import Mapping

from ik_node.model.poses import Array
from ik_node.motion.arbiter import Halt, Owner, Ticket, halted
from ik_node.motion.commander import Commander
from ik_node.motion.outcome import Outcome
from ik_node.motion.streams.servo import StreamMessage
from ik_node.motion.streams.streams import POSE, POSES, Streams
from ik_node.refusal import Refusal
from ik_node.status import Status


class TopicRunner:
    """Asks the arbiter about each message, checks it, and hands it to the commander."""

    def __init__(self, commander: Commander, streams: Streams) -> None:
        self._commander = commander
        self._arbiter = commander.arbiter
        self._streams = streams

    # Streams

    def announce(self, topic: str) -> None:
        """Record that a stream's topic was heard. Raises a Refusal unless it may command."""
        self._arbiter.on_message(topic, self._commander.now)
        self._commander.drop_targets_if_halted()
        self.check_stream(topic)

    def check_stream(self, topic: str) -> None:
        """Raise a Refusal unless the topic may command now."""
        self._arbiter.check_stream(topic, self._commander.now)
        if self._arbiter.owner is not Owner.STREAM:
            self._commander.check_ready()

    def check_goal(self) -> None:
        """Raise a Refusal unless a pose on the topic may start a goal now."""
        self.check_stream(POSE)
        if self._arbiter.is_halted:  # only a stream may back off
            raise halted(POSE)

    def check_poses(self, message: StreamMessage) -> None:
        """Raise a Refusal if the poses are too far from the previous ones, or from the arm."""
        self._streams.check_jump(message, self._previous_poses(message.topic))
        if self._arbiter.is_first_since_press(message.topic):
            self._streams.check_start(message.kind, message.values)

    def accept(self, message: StreamMessage, ticket: Ticket) -> None:
        """Make the message's stream the owner. A Refusal changes nothing."""
        commander = self._commander
        self._arbiter.check_ticket(ticket)
        self.check_stream(message.topic)
        if message.kind in (POSE, POSES):
            self.check_poses(message)
        if self._arbiter.halt is Halt.UNTIL_RETREAT:
            self._check_retreat(message)
            self._arbiter.on_retreat()
        running = commander.running_servo is not None
        commander.follow(self._streams.accept(message, commander.servo, running, commander.now))

    def end_stream(self, topic: str) -> None:
        """Brake along the path without a halt, if this topic's stream is the owner."""
        commander = self._commander
        servo = commander.running_servo
        if servo and servo.topic == topic:
            commander.keep_auxiliary_targets()
            commander.brake(Outcome(Status.OK, f"the stream on {topic} has ended"), on_path=True)

    def on_pause(self) -> None:
        """Brake what the topics have set in motion. Only the auxiliary joints go on afterwards."""
        commander = self._commander
        if self._arbiter.owner in (Owner.STREAM, Owner.TOPIC_GOAL, Owner.JOINT_TARGETS):
            commander.keep_auxiliary_targets()
            commander.brake(Outcome(Status.STOPPED, "stopped for a pause"), on_path=True)

    def check_silence(self) -> None:
        """Raise a Refusal if the owning topic has had no usable message for `target_timeout`."""
        commander = self._commander
        obeyed_at = math.inf
        if servo := commander.running_servo:
            obeyed_at = servo.obeyed_at
        elif self._arbiter.owner is Owner.TOPIC_GOAL:
            obeyed_at = commander.goal_started_at
        self.check_timeout(commander.now - obeyed_at)

    def check_timeout(self, silence: float) -> None:
        """Raise a Refusal if a silence of that many seconds must halt the owning topic's motion."""
        commander = self._commander
        if servo := commander.running_servo:
            monitor = commander.executor.monitor
            watched = servo.times_out(moving=monitor is not None and not monitor.done)
        else:
            watched = self._arbiter.owner is Owner.TOPIC_GOAL
        if watched and 0 < commander.settings.target_timeout < silence:
            message = f"no usable {self._arbiter.last_topic} for {silence:.2f} s"
            raise Refusal(Status.STALE_TARGET, message)

    def _check_retreat(self, message: StreamMessage) -> None:
        """Raise a Refusal unless a plan for the message leads the blocked arm away."""
        commander = self._commander
        assert commander.block is not None
        start = commander.executor.handover()
        trial = self._streams.accept(message, None, False, commander.now)
        plan = trial.plan(start, commander.settings)
        if not (plan and commander.block.is_relieved_by(plan.trajectory.goal - start.state[0])):
            reason = f"{message.topic} is ignored until it leads the blocked arm back, or ~/resume"
            raise Refusal(Status.STOPPED, reason)

    def _previous_poses(self, topic: str) -> Array | None:
        """The poses from this topic that are being obeyed."""
        servo = self._commander.running_servo
        if servo and servo.topic == topic:
            return servo.asked
        goal = self._commander.running_goal
        if goal and topic == POSE and (target := goal.request.goal.target) is not None:
            return target[None]
        return None

    # The auxiliary joints and the deadman

    def set_joint_targets(self, targets: Mapping[str, float], ticket: Ticket) -> None:
        """Take targets for auxiliary joints. The next tick sends them, or the end of a brake."""
        self._arbiter.check_joint_targets(ticket)
        self._commander.check_ready()
        self._commander.executor.auxiliary.set_targets(targets)

    def on_deadman(self, held: bool) -> None:
        """Take the deadman's state. Its release brakes what the topics have set in motion."""
        commander = self._commander
        changed = self._arbiter.on_deadman(held, commander.now)
        if held or not changed:
            return
        commander.servo = None
        executor = commander.executor
        executor.auxiliary.targets.clear()
        goal = commander.running_goal
        if goal and self._arbiter.owner is Owner.GOAL:
            start = executor.handover()
            executor.auxiliary.stop(start.remaining, start.arm.limits, but=goal.result.auxiliary)
        elif self._arbiter.owner in (Owner.STREAM, Owner.TOPIC_GOAL, Owner.JOINT_TARGETS):
            commander.brake(Outcome(Status.STOPPED, "the deadman was released"))
