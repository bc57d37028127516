"""Our executor loses no wake. There is no timer here that would make up for one."""

import threading

import pytest
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from ik_node.ros.runtime.executor import LeanExecutor
from support.ros import PATIENCE, Client


@pytest.fixture
def node():
    with Client() as client:
        client.executor.remove_node(client.node)
        yield client.node


def test_a_callback_goes_on_when_another_has_done_what_it_waits_for(node):
    executor, events = LeanExecutor(), []
    first, second = Future(executor=executor), Future(executor=executor)

    async def older():
        guards[1].trigger()
        await first
        second.set_result(None)

    async def newer():  # which rclpy looks at before `older`
        guards[2].trigger()
        await second
        executor.create_task(events.append, "done")

    def spin():
        while not events:
            executor.spin_once()

    guards = [
        node.create_guard_condition(callback, ReentrantCallbackGroup())
        for callback in (older, newer, lambda: first.set_result(None))
    ]
    executor.add_node(node)
    guards[0].trigger()
    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    thread.join(PATIENCE)
    assert events == ["done"]
    executor.shutdown()
