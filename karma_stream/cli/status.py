"""`karma-stream status`: how a service, or one of its keys or sources, stands."""

import json
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context

from karma_stream.alerts.alert import INFO, SEVERITIES
from karma_stream.cli import kafka_options as kafka
from karma_stream.cli import options
from karma_stream.cli.terminal import say
from karma_stream.errors import InputError
from karma_stream.words.text import MOST_COMPARED, count

if TYPE_CHECKING:
    from karma_stream.kafka.connection import Connection
    from karma_stream.live.view import LiveView

Document = dict[str, Any]

# Open pages need action, so about a screen of them is listed. `--json` has them all.
_MOST_PAGES = 50
# Open info alerts and past alerts need none, so a few of each will do.
_MOST_INFO = 3
_MOST_RECENT = 5


def status(
    *,
    context: Context,
    key: Annotated[
        str | None, Argument(help="A key or a source. Default: the whole group.")
    ] = None,
    state: kafka.State = None,
    bootstrap_servers: kafka.MaybeBootstrapServers = None,
    group: kafka.MaybeGroup = None,
    access: kafka.AccessOptions,
    as_json: Annotated[bool, options.option("Output", "Print JSON.", "--json")] = False,
    timezone: options.Timezone = None,
) -> None:
    """Show a service's open alerts and clusters, or one key or source, running or not."""
    options.check_timezone(timezone)
    if state := kafka.state_folder(
        context, state, bootstrap_servers=bootstrap_servers, group=group
    ):
        group, view, found = _in_folder(state)
    else:
        group = str(group)
        view, found = _on_kafka(access.connection(str(bootstrap_servers)), group, key is None)

    from karma_stream.live import lookups
    from karma_stream.live.json_output import VERSION, encode

    if key is None:
        found |= lookups.clusters(view) | lookups.alerts(view)
        found["warnings"] = view.engine.rules.warnings(view.keys(), view.engine.has_dates)
    else:
        found = _look_up(view, group, key)
    found = {"version": VERSION, "group": group} | found
    if as_json:
        print(_as_ascii(encode(found)))
    else:
        show = _show_group if key is None else _show_keys
        show(found, timezone or view.engine.settings.timezone)


def _in_folder(folder: Path) -> tuple[str, "LiveView", Document]:
    from karma_stream.standalone import stored_service

    pipeline = stored_service.load(folder)
    return pipeline.state.group, pipeline.view, stored_service.overview(folder, pipeline)


def _on_kafka(connection: "Connection", group: str, is_whole: bool) -> tuple["LiveView", Document]:
    from karma_stream.kafka import stored_group

    with stored_group.opened(connection, group) as store:
        view = stored_group.learning(store).view
        return view, stored_group.overview(store, group) if is_whole else {}


def _as_ascii(document: bytes) -> str:
    """Escapes keep a key from steering a terminal, whatever its encoding."""
    return json.dumps(json.loads(document), indent=2)


def _look_up(view: "LiveView", group: str, name: str) -> Document:
    from karma_stream.live import lookups

    key, source = lookups.key(view, name), lookups.source(view, name)
    if source and (not key or len(source["keys"]) > 1):
        return source
    if key:
        return key
    listings = list(view.directory.listings.values())[-MOST_COMPARED:]
    names = {str(each) for listing in listings for each in (listing.key, listing.source)}
    near = get_close_matches(name, sorted(names))
    hint = f"; try {' or '.join(map(repr, near))}" if near else ""
    raise InputError(f"group {group} knows no key or source {name!r}{hint}")


def _show_group(found: Document, timezone: str) -> None:
    from karma_stream.alerts.wording import health
    from karma_stream.cli.summary import named, show_table

    say(_group_line(found) if "topic" in found else _folder_line(found, timezone))
    if found["learner_url"]:
        say(f"Report: {found['learner_url']}/report.html")
    say(f"{health(each['severity'] for each in found['open'])}.")
    _show_open(found, timezone)
    settings = {name: value for name, value in found["settings"].items() if value is not None}
    _show_alerting(settings)
    for sentence in found["warnings"]:
        say(f"Warning: {sentence}")
    _show_recent(found, timezone)
    seen = count(found["windows"], "window")
    if not found["ready"]:
        say(f"Still warming up, after {seen}.")
        return
    say(f"{count(len(found['clusters']), 'cluster')}, after {seen}.")
    rows = [
        (
            str(each["id"]),
            f"{each['windows']:,}",
            f"{each['share']:.0%}",
            named(each["name"], each["description"]),
        )
        for each in found["clusters"]
    ]
    show_table([("Cluster", "Windows", "Recent share", "Behaviour"), *rows], numeric=3)


def _group_line(found: Document) -> str:
    live = found["copies"]
    copies = f"{live} {'copy' if live == 1 else 'copies'} running" if live else "no copy running"
    lag = "" if found["lag"] is None else f", {count(found['lag'], 'offset')} behind"
    state = f": {copies}{lag}" if found["partitions"] else ", which does not exist"
    return f"Group {found['group']} reads {found['topic']}{state}."


def _folder_line(found: Document, timezone: str) -> str:
    source = ", ".join(found["queries"]) or ("a pipe" if found["live"] else "Prometheus")
    state = "running" if found["copies"] else "not running"
    state += "" if found["live"] else ", still in the history"
    state += f", read up to {_when(found['read_until'], timezone)}" if found["read_until"] else ""
    return f"Group {found['group']} reads {source}: {state}."


def _show_alerting(settings: Document) -> None:
    from karma_stream.alerts.rules import describe

    rules = settings.pop("rules", ())
    say(f"Alerting: {' '.join(options.spell(name, value) for name, value in settings.items())}")
    for number, rule in enumerate(rules, 1):
        say(describe(number, rule))


def _show_keys(found: Document, timezone: str) -> None:
    from karma_stream.alerts.rules import describe
    from karma_stream.alerts.wording import health
    from karma_stream.cli.summary import show_table

    severities = {alert["id"]: alert["severity"] for alert in found["open"]}

    def open_on(key: Document) -> list[str]:
        return [severities[name] for name in key["open_alerts"] if name in severities]

    def worst(key: Document) -> int:
        return max(map(SEVERITIES.index, open_on(key)), default=-1)

    keys = sorted(found.get("keys", [found]), key=worst, reverse=True)
    say(_subject(found))
    say(f"{health(severities.values(), any(each['watched'] for each in keys))}.")
    _show_open(found, timezone)
    rows = [
        (
            _called(each, "state"),
            _called(each, "cluster"),
            health(open_on(each), each["watched"]),
            str(each["key"]),
            _window(each["latest_window"], timezone),
        )
        for each in keys
    ]
    header = "State", "Usual cluster", "Open alerts", "Key", "Latest window"
    show_table([header, *rows], numeric=2)
    for number, rule in sorted({r["rule"]: r for each in keys for r in each["rules"]}.items()):
        say(describe(number, rule))
    _show_recent(found, timezone)


def _subject(found: Document) -> str:
    if "keys" in found:
        return f"Source {found['source']} has {count(len(found['keys']), 'key')}."
    own = found["source"] == found["key"]
    return f"Key {found['key']}" + ("." if own else f", of source {found['source']}.")


def _called(key: Document, field: str) -> str:
    cluster, name = key[field], key[f"{field}_name"]
    return "-" if cluster < 0 else f"'{name}' {cluster}" if name else str(cluster)


def _window(window: Document | None, timezone: str) -> str:
    if window is None:
        return "none yet"
    if "rejected" in window:
        return f"{_when(window['time'], timezone)}  rejected: {window['rejected']}".strip()
    fit = f"cluster {window['cluster']}, score {window['score']:.1f}"
    outlier = ", an outlier" if window["outlier"] else ""
    return f"{_when(window['time'], timezone)}  mean {window['mean']:.4g}, {fit}{outlier}".strip()


def _show_open(found: Document, timezone: str) -> None:
    """List the open pages, and then the first few open info alerts."""
    pages = [each for each in found["open"] if each["severity"] != INFO]
    infos = [each for each in found["open"] if each["severity"] == INFO]
    for title, alerts, most in (
        ("Open pages", pages, _MOST_PAGES),
        ("Open info", infos, _MOST_INFO),
    ):
        if alerts:
            say(f"{title}:")
            _list(alerts[:most], timezone, found.get("unsent", ()))
        if len(alerts) > most:
            say(f"  and {len(alerts) - most:,} more; see --json")


def _show_recent(found: Document, timezone: str) -> None:
    still = {each["id"] for each in found["open"]}
    if others := [each for each in found["recent"] if each["id"] not in still]:
        say("Recent alerts, newest first:")
        _list(others[:_MOST_RECENT], timezone)


def _list(alerts: list[Document], timezone: str, unsent: Sequence[str] = ()) -> None:
    from karma_stream.alerts.wording import names

    for each in alerts:
        when = _when(each["time"], timezone)
        say(f"  {when}  {each['kind']} ({each['severity']}): {each['message']}")
        if each["id"] in unsent and each["severity"] != INFO:
            say("    Not sent: it is from the history, and its keys have been near usual since.")
        if (still := each.get("open_keys")) and still != each["evidence"]["keys"]:
            say(f"    Still open for {names(still)}.")


def _when(time: Any, timezone: str) -> str:
    from karma_stream.times import format_time

    return format_time(time, None, timezone)
