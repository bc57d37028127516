"""The queues and pools that keep slow work away from the event loop."""

import asyncio
import threading
import time
from functools import partial

import pytest

from ik_node.refusal import Refusal
from ik_node.ros.runtime import workers
from ik_node.ros.runtime.inbox import Inbox
from ik_node.ros.runtime.loop import start_now
from ik_node.ros.runtime.workers import TimeSharingPool, WorkQueue
from ik_node.status import Status

PATIENCE = 60


def run(coroutine):
    return asyncio.run(asyncio.wait_for(coroutine, PATIENCE))


async def until(condition):
    while not condition():
        await asyncio.sleep(0.001)


def test_the_jobs_of_a_pool_all_advance_but_only_one_at_a_time(monkeypatch):
    monkeypatch.setattr(workers, "_LONGEST_WAIT", PATIENCE)
    steps = [0] * 4
    running = threading.Lock()

    def job(index):
        while min(steps) < 10:  # so none can end unless the others get their share
            assert running.acquire(blocking=False)
            time.sleep(0.001)  # which releases the GIL
            steps[index] += 1
            running.release()
            workers.share_time()

    async def scenario():
        pool = TimeSharingPool(4, "jobs")
        await asyncio.gather(*(pool.run(partial(job, index)) for index in range(4)))

    run(scenario())
    assert min(steps) >= 10


def test_a_full_pool_is_busy_until_a_job_ends_even_by_an_error():
    released = threading.Event()

    def failing():
        released.wait(PATIENCE)
        raise ZeroDivisionError

    async def scenario():
        pool = TimeSharingPool(1, "jobs")
        first = asyncio.create_task(pool.run(failing))
        await asyncio.sleep(0)
        with pytest.raises(Refusal) as refused:
            await pool.run(lambda: None)
        assert refused.value.status is Status.BUSY
        released.set()
        with pytest.raises(ZeroDivisionError):
            await first
        assert await pool.run(lambda: 7) == 7

    run(scenario())


def test_a_job_that_never_gives_up_its_time_does_not_block_the_others():
    released = threading.Event()

    async def scenario():
        pool = TimeSharingPool(2, "jobs")
        return await asyncio.gather(
            pool.run(lambda: released.wait(PATIENCE / 2)),
            pool.run(lambda: released.set()),
        )

    assert run(scenario()) == [True, None]


def test_joining_a_queue_waits_for_earlier_jobs_only():
    first = threading.Event()
    second = threading.Event()

    async def scenario():
        queue = WorkQueue()
        queue.run(first.wait)
        joined = asyncio.create_task(queue.join())
        await asyncio.sleep(0.01)
        later = queue.run(second.wait)
        assert not joined.done()
        first.set()
        await joined
        assert not later.done()
        second.set()
        await later

    run(scenario())


def test_a_job_that_was_started_at_once_gets_the_result_or_the_error_that_it_waits_for():
    events = []

    async def job(queue, work):
        events.append("started")
        try:
            events.append(await queue.run(work))
        except ZeroDivisionError:
            await asyncio.sleep(0)
            events.append("failed")

    async def scenario():
        queue = WorkQueue()
        start_now(job(queue, lambda: 1 / 0))
        assert events == ["started"]
        await until(lambda: "failed" in events)
        start_now(job(queue, lambda: 7))
        await until(lambda: 7 in events)

    run(scenario())
    assert events == ["started", "failed", "started", 7]


def test_an_inbox_keeps_the_newest_items_and_lets_the_loop_run_between_jobs():
    events = []

    def accept(item):
        async def job():
            events.append(item)

        return job

    async def scenario():
        inbox = Inbox(accept, capacity=5, concurrency=5)
        for item in range(8):
            inbox.put(item)
        while 7 not in events:
            events.append("turn")
            await asyncio.sleep(0)

    run(scenario())
    assert events[events.index(3) :] == [3, "turn", 4, "turn", 5, "turn", 6, "turn", 7]
    assert not {0, 1, 2} & set(events)
