"""Runs a function in a forked child."""

import contextlib
import multiprocessing


@contextlib.contextmanager
def forked(function):
    """A child that calls the function with its end of a pipe, and the parent's end."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    (child := context.Process(target=function, args=[theirs])).start()
    theirs.close()
    try:
        yield child, ours
    finally:
        child.kill()
        child.join()


def received(pipe):
    assert pipe.poll(60), "the child hung"
    return pipe.recv()


def in_forked_child(function):
    with forked(lambda pipe: pipe.send(function())) as (_, pipe):
        return received(pipe)
