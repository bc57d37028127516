"""One episode of random goals, streams, stops, pauses and faults, on a default controller.

soak_events.py has what happens, and soak_rules.py what must hold meanwhile.
"""

from collections import Counter

import numpy as np

from ik_node.model.group import JointGroup
from support.rig import TICK, Rig
from support.robots import random_q
from support.soak_events import Events, joint_range
from support.soak_rules import GoalRules, MotionRules, PauseRules

EPISODE = 100  # events on one arm
BEHAVIOURS = (
    {},
    {"lag": 0.05, "late": 0.02, "clock_offset": 5.0},
    {"lag": 0.02, "reports_scaling": False},
    {"lag": 0.05, "noise": 1e-4, "state_rate": 25},
    {"lag": 0.03, "sag": 0.005, "resolution": 1e-3, "late": 0.005},
    {"lag": 0.04, "sag": 0.04},
)

# The weight of each method of `Events`. A seed gives the same episode only with the same weights.
ARM_EVENTS = {
    "joint_goal": 16,
    "pose_goal": 16,
    "line": 1.5,
    "path": 2.5,
    "stream": 14,
    "twist": 4,
    "jog": 2,
    "leader": 3,
    "chunks": 3,
    "rival": 0.7,
    "release": 1,
    "stop": 10,
    "race": 2,
    "resume": 22,
    "rescale": 5,
    "settle": 2,
    "pause": 2,
    "glitch": 2,
    "silence": 0.6,
    "scaling": 1,
    "inactive": 0.3,
    "scaling_at_zero": 0.3,
    "push": 0.3,
    "block": 0.5,
    "pause_request": 4,
    "paused_goal": 3,
}
EVENTS = ARM_EVENTS | {"late_worker": 3, "full_pool": 3, "client_leaves": 4}
FAULTS = {
    "pause": 8,
    "glitch": 8,
    "silence": 5,
    "inactive": 3,
    "scaling_at_zero": 5,
    "push": 6,
    "block": 4,
}
FAULTY = EVENTS | FAULTS
# A forward controller has no speed scaling, and may be switched on at any moment.
SWITCHING = {"switch": 6}
NO_SCALING = {"scaling": 0, "scaling_at_zero": 0}
NO_PAUSES = {"pause_request": 0, "paused_goal": 0}
WITH_SCENE = {"obstacle": 8}


class Soak(Rig):
    """Runs an episode. Afterwards `violations` lists every rule that was broken.

    `setup` may give the rig's `tips`, `controllers`, `controller_type` and `scene`, and settings.
    """

    def __init__(self, arm, seed, events=EVENTS, length=EPISODE, behaviours=BEHAVIOURS, **setup):
        rng = np.random.default_rng(seed)
        self.counts = Counter()
        self.event = None
        self.push = 0.0  # rad by which a hand has pushed each joint off its command
        self.motion_rules = MotionRules(self)
        self.goal_rules = GoalRules(self)
        self.pause_rules = PauseRules(self)
        robot = arm.robot()
        tips = (arm.tip, *setup.get("tips", ()))
        joints = JointGroup.of(robot.chain(arm.base, tip) for tip in tips)
        lower, upper = joint_range(joints)
        start = 0.9 * random_q(joints, rng) + 0.05 * (lower + upper)
        super().__init__(arm, start, **behaviours[seed % len(behaviours)], **setup)
        self.recording = False
        if setup.get("controller_type", "trajectory") != "trajectory":
            events = SWITCHING | events | NO_SCALING
            self._watch_plans()
        if self.scene:
            events = WITH_SCENE | events

        happen = Events(self, rng)
        weights = np.array(list(events.values()))
        for name in rng.choice(list(events), length, p=weights / weights.sum()):
            self.event = name
            getattr(happen, name)()
            self.run(rng.exponential(0.08))
        happen.come_to_rest()
        self.goal_rules.check_all_ended()
        self.counts["commands"] = self.sent

    # The rules see every request and every command.

    def go(self, to, worker=None, ticket=None, **options):
        ticket = ticket or self.supervisor.arbiter.ticket()
        with self.goal_rules.request(ticket) as request:
            request.goal = goal = super().go(to, worker, ticket, **options)
        self.counts["goals sent" if goal.result.sent else f"goals {goal.outcome.status.name}"] += 1
        return goal

    def request_pause(self):
        super().request_pause()
        self.pause_rules.on_pause()

    def resume(self):
        self.pause_rules.on_end()
        super().resume()

    def stop(self):
        self.pause_rules.on_end()
        super().stop()

    def note(self, violation):
        super().note(violation and f"{violation} ({self.event}, {self.state.name})")

    def on_cycle(self, before, reference):
        super().on_cycle(before, reference)
        self.motion_rules.on_cycle(before, reference)
        self.goal_rules.on_cycle(before, reference)
        self.pause_rules.on_cycle(reference)

    def _tick(self):
        super()._tick()
        self.goal_rules.on_tick()

    def on_command(self, message, link):
        super().on_command(message, link)
        self.motion_rules.on_command()

    def on_positions(self, q, link):
        super().on_positions(q, link)
        self.motion_rules.on_positions(q, link)

    def _watch_plans(self):
        """A forward controller gets no message for each plan, so see them leave the executor."""
        execute = self.supervisor.executor.execute

        def watched(start, plan):
            whole = execute(start, plan)
            self.sent += 1
            self.motion_rules.on_plan(shown_at=start.time + TICK)  # a cycle has the last setpoint
            return whole

        self.supervisor.executor.execute = watched
