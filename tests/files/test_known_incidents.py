"""Lists of known incidents, as people save them."""

import gzip
import json
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from karma_stream import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.known_incidents import KnownIncident, read_incidents

# 13 March 2026 from 22:00 to 23:30 in Berlin, and the next day from 08:00 to 08:05.
TIMES = [(1773435600, 1773441000), (1773471600, 1773471900)]
ROWS = "web-1,2026-03-13 22:00,2026-03-13 23:30\ndb-é,2026-03-14 08:00,2026-03-14 08:05\n"
PLAIN = f"source,start,end\n{ROWS}"


@pytest.fixture
def read(tmp_path):
    def read(content, dated=True, **hints):
        path = tmp_path / "known"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_incidents(path, Hints(timezone="Europe/Berlin", **hints), dated)[0]

    return read


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Incidents from March"])
    book.active.append(["Host", "Start", "End"])
    for source, *times in (row.split(",") for row in ROWS.splitlines()):
        book.active.append([source, *map(datetime.fromisoformat, times)])
    book.save(path)


def parquet(path):
    times = pd.DataFrame(TIMES, columns=["start", "end"]).apply(pd.to_datetime, unit="s", utc=True)
    times.assign(source=["web-1", "db-é"]).to_parquet(path)


FORMS = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": PLAIN.replace(",", ";").encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "title and footer": f"Incidents from March,,\n\n{PLAIN},,\n# later\nTotal,2,\nKept by ops\n",
    "joined": PLAIN.replace("\ndb", "\nsource,start,end\ndb"),
    "markdown": "| Host | From | To |\n|---|---|---|\n"
    + "".join(f"| {row.replace(',', ' | ')} |\n" for row in ROWS.splitlines()),
    "aligned": PLAIN.replace(",", "    "),
    "day first": (
        "Server;Start Time;End Time\n"
        "web-1;13.03.2026 22:00;13.03.2026 23:30\n"
        "db-é;14.03.2026 08:00;14.03.2026 08:05\n"
    ),
    "month first": (
        "host,startedAt,resolvedAt\n"
        "web-1,3/13/2026 10:00 PM,3/13/2026 11:30 PM\n"
        "db-é,3/14/2026 8:00 AM,3/14/2026 8:05 AM\n"
    ),
    "utc heading": (
        "source,start (UTC),end (UTC)\n"
        "web-1,2026-03-13 21:00,2026-03-13 22:30\n"
        "db-é,2026-03-14 07:00,2026-03-14 07:05\n"
    ),
    "one date": "date,start,end,host\n2026-03-13,22:00,23:30,web-1\n2026-03-14,08:00,08:05,db-é\n",
    "split": "host,start date,start time,end date,end time\n" + ROWS.replace(" ", ","),
    "milliseconds": "source,start,end\n"
    + "".join(f"{s},{a}000,{b}000\n" for s, (a, b) in zip(["web-1", "db-é"], TIMES, strict=True)),
    "serial": (
        "source;start;end\n"
        "web-1;46094,91666667;46094,97916667\n"
        "db-é;46095,33333333;46095,33680556\n"
    ),
    "json": json.dumps(
        [
            {"source": s, "start": a, "end": b}
            for s, (a, b) in zip(["web-1", "db-é"], TIMES, strict=True)
        ]
    ),
    "tickets": "Issue key,Affected hosts,Created,Assigned to,Resolved on,seconds_to_ack\n"
    + "".join("A-1,{},{},,{},30\n".format(*row.split(",")) for row in ROWS.splitlines()),
    "offset heading": "host,Start (UTC+02:00),Duration (min)\n"
    "web-1,2026-03-13 23:00,90\ndb-é,2026-03-14 09:00,5\n",
    "zone column": "host,start,duration,time zone\n"
    "web-1,2026-03-14 06:00,1:30,Asia/Tokyo\ndb-é,2026-03-14 00:00,5m,PDT\n",
    "excel": workbook,
    "parquet": parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_incidents(read, form):
    found = [(each.source, (each.start, each.end)) for each in read(FORMS[form])]
    assert found == list(zip(["web-1", "db-é"], TIMES, strict=True))


@pytest.mark.parametrize(
    ("row", "hours"),
    [("a,2026-03-13 22:00,", 0), ("a,2026-03-13,2026-03-13", 24), ("a,2026-03-13,", 24)],
)
def test_an_incident_may_be_a_moment_or_a_day(read, row, hours):
    (incident,) = read(f"source,start,end\n{row}\n")
    assert incident.end - incident.start == 3600 * hours


def test_an_incident_on_one_date_may_pass_midnight(read):
    (incident,) = read("date,start,end,host\n2026-03-13,23:00,01:00,a\n")
    assert incident.end - incident.start == 7200


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "empty"),
        ("source,start,end\n", "lists no incident"),
        (ROWS, "needs a header with start"),
        (f"team,start,end\n{ROWS}", "the one of 'team'"),
        (f"{PLAIN}a,soon,later\n", "line 4: 'soon' is not a time"),
        (f"{PLAIN}a,,2026-03-14\n", "line 4: it has no start"),
        (f"{PLAIN}a,2026-03-14 10:00,2026-03-14 09:00\n", "line 4: its end.* before its start"),
        (f"{PLAIN}a,10:00,11:00\n", "line 4: '10:00' has no date"),
        ("host,start,duration\na,2026-03-13 22:00,90\n", "line 2: .*needs a unit"),
        ("host,start,tz\na,2026-03-13 22:00,Mars\n", "line 2: 'Mars' is not a time zone"),
        (f"{PLAIN}a,0001-01-01,\n", "line 4: '0001-01-01' is no date"),
        (f"{PLAIN}a,17,20\n", "line 4: '17' is no date"),
        (f"{PLAIN}a,b,2026-03-14,2026-03-15\n", "line 4 has 4 cells"),
        ("source,start,end\na,01/02/2026,01/02/2026\n", "line 2: .*--date-order"),
    ],
)
def test_a_wrong_list_is_refused_with_its_place(read, text, said):
    with pytest.raises(InputError, match=f"known: .*{said}"):
        read(text)


def test_the_times_must_be_of_the_history_s_kind(read):
    assert read("key,start,end\na,46094,46100\n", dated=False)[0].start == 46094
    with pytest.raises(InputError, match="is a date, but the input has none"):
        read(PLAIN, dated=False)


@pytest.mark.parametrize(
    ("source", "key", "concerned"),
    [
        ("web-1", "", "ab"),
        ("web-1; db", "", "abd"),
        ("web-*", "cpu", "ac"),
        ("", "web-1/ms", "b"),
        ("", "db", "d"),
        ("", "", "abcd"),
    ],
)
def test_an_incident_names_sources_keys_or_metrics(source, key, concerned):
    keys = dict(zip("abcd", ["web-1/cpu", "web-1/ms", "web-10/cpu", "db/io"], strict=True))
    incident = KnownIncident(2, 0, 1, source, key)
    assert "".join(n for n, k in keys.items() if incident.concerns(k, k.split("/")[0])) == concerned


def test_a_source_needs_no_port_and_a_metric_no_labels():
    incident, key = KnownIncident(2, 0, 1, "db", "up"), 'up{instance="db:9100",job="node"}'
    assert incident.concerns(key, "db:9100") and not incident.concerns(f"set{key}", "db:9100")
