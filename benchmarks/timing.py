"""Time jobs fairly on a machine whose speed changes from second to second."""

import time


def in_turn(*jobs, rounds=5):
    """Each job's least seconds over some rounds of them all, after one that pays for compiling."""
    times = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, own in zip(jobs, times, strict=True):
            began = time.perf_counter()
            job()
            own.append(time.perf_counter() - began)
    return [min(own[1:]) for own in times]
