"""A stand-in for Prometheus's range queries, whose faults a test can switch on and off."""

from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from tests.messages.web import web_server

HOSTS = 4


def noise(host, time):
    return np.random.default_rng([host, round(1000 * time)]).normal(50, 1)


class StandIn:
    """`load` of some hosts. `high` gives a host's start and end of being 30 higher.

    `fault(query, times)` may return an answer in place of the usual one.
    """

    def __init__(self):
        self.high, self.asked, self.headers = {}, [], []
        self.fault = lambda query, times: None

    def value(self, host, time):
        start, end = self.high.get(host, (0, 0))
        return noise(host, time) + 30 * (start <= time < end)

    def load(self, times, hosts=range(HOSTS), name="load", **more):
        series = [
            ({"__name__": name, "instance": f"h{h}"}, [(t, self.value(h, t)) for t in times])
            for h in hosts
        ]
        return matrix(series, **more)

    def answer(self, request, _):
        asked = dict(parse_qsl(urlsplit(request.path).query))
        start, end, step = (round(1000 * float(asked[name])) for name in ("start", "end", "step"))
        query, times = asked["query"], [tick / 1000 for tick in range(start, end + 1, step)]
        self.headers.append(request.headers)
        of_scrapes = "(up" in query
        if not of_scrapes:
            self.asked.append((query, times))
        usual = matrix([]) if of_scrapes else None
        return self.fault(query, times) or usual or self.load(times, name=query)


def matrix(series, **more):
    result = [
        {"metric": labels, "values": [[t, str(x)] for t, x in points]}
        for labels, points in series
        if points
    ]
    return 200, {"status": "success", "data": {"resultType": "matrix", "result": result}, **more}


@contextmanager
def stand_in(tls=None):
    server = StandIn()
    with web_server(server.answer, tls) as server.url:
        yield server
