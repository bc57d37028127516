"""Giving an error the joint or the bodies that it is about, as its `cause`."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ik_node.cause import NO_CAUSE, Cause
from ik_node.errors import IKError


def about_joint(name: str) -> AbstractContextManager[None]:
    """An IKError from the block gets this joint as its cause, unless it has a cause."""
    return _default_cause(Cause(joint=name))


def about_body(name: str) -> AbstractContextManager[None]:
    """An IKError from the block gets this link or obstacle as its cause, unless it has a cause."""
    return _default_cause(Cause(bodies=(name,)))


@contextmanager
def _default_cause(cause: Cause) -> Iterator[None]:
    try:
        yield
    except IKError as error:
        if error.cause == NO_CAUSE:
            error.cause = cause
        raise
