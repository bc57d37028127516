"""Reading requests, worker threads and spinning: the only place that knows how rclpy works.

A node's code runs on one thread, in an asyncio event loop. Each service and each input topic has
a `Reader` thread, which puts what arrives into an `Inbox`. Slow work goes to `workers`.
"""
