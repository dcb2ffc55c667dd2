"""What `status` prints of a state folder, against the alerts that the service has sent."""

import numpy as np

from karma_stream.windows.samples import Samples
from tests.standalone.folders import START, feed, minutes, running, sent


def take(committer, keys, values, start=0):
    codes = np.tile(np.arange(len(keys)), len(values))
    times = (START + 60.0 * (start + np.arange(len(values)))).repeat(len(keys))
    committer.take(Samples(keys, codes, times, values.ravel().copy()))


def test_open_pages_come_before_open_info_and_a_look_up_leads_with_health(cli, tmp_path, rng):
    keys = [*(f"{name}/queue" for name in "abcdefgh"), "web/cpu", "web/disk"]
    values = 1e6 + rng.normal(size=(300, len(keys)))
    for at in range(8):  # moves that are slight beside the level
        values[200 + 8 * at :, at] += 30
    values[280:, 9] += 1e6
    with running(tmp_path) as committer:
        take(committer, keys, values)
        take(committer, ["new/cpu"], values[:1, :1], start=299)
    alerts = sent(tmp_path)
    (page,) = (each for each in alerts if each["severity"] != "info")
    assert not any(each["kind"] == "resolved" for each in alerts)

    def said(*name):
        return cli("status", "--state", tmp_path, *name).out.splitlines()

    _, verdict, title, first, *rest = said()
    assert (verdict, title) == ("1 open critical, 8 open info alerts.", "Open pages:")
    assert first.endswith(page["message"]) and rest[0] == "Open info:"
    assert rest[4] == "  and 5 more; see --json"
    source = said("web")
    assert source[1] == "1 open critical."
    open_key, calm_key = (line for line in source if "web/" in line)
    assert "1 open critical  web/disk" in open_key and "No open alerts   web/cpu" in calm_key
    assert (said("web/cpu")[1], said("new/cpu")[1]) == ("No open alerts.", "Not watched yet.")


def test_it_warns_of_a_maintenance_in_plain_numbers_where_the_input_has_dates(cli, tmp_path):
    with running(tmp_path, rules=[{"keys": "web-*", "maintenance": [100, 200]}]) as committer:
        feed(committer, minutes(), 0, 200)
    assert (
        "In rule 1, the maintenance is in plain numbers" in cli("status", "--state", tmp_path).out
    )
