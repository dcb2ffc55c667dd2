"""Files that are pieces of one table, as Spark, Hive and Arrow write them.

A piece's own name means nothing. Folders such as `host=web-1` hold columns that it leaves out.
"""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

from karma_stream.times import looks_like_time

_PARTITION = re.compile(r"([\w.-]+)=(.*)")
_SHARD = re.compile(r"part-\d{5}.*|[0-9a-f]{32}-\d+\..*")
# Within a partition, a name that is only a number or a random id is no name of a series either.
_SHARD_IN_PARTITION = re.compile(
    r"(part|data|chunk|file)?[-_.\d]*(\.\w+)*|.*[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}.*"
)
_OF_TIME = re.compile(r"(.*_)?(year|quarter|month|week|day|date|dt|ds|hour|minute)", re.IGNORECASE)
_NULL = "__HIVE_DEFAULT_PARTITION__"


def is_shard(path: Path) -> bool:
    in_partition = _PARTITION.fullmatch(path.parent.name)
    return bool(
        _SHARD.fullmatch(path.name) or (in_partition and _SHARD_IN_PARTITION.fullmatch(path.name))
    )


def partitions_of(path: Path) -> tuple[str, dict[str, str], str]:
    """The name of a shard's table, the partitions that tell series apart, and those of time.

    >>> partitions_of(Path("/lake/cpu/year=2026/month=3/host=web%201/part-00000.parquet"))
    ('cpu', {'host': 'web 1'}, '2026-03')
    """
    folder, found = path.parent, list[tuple[str, str]]()
    while partition := _PARTITION.fullmatch(folder.name):
        found.insert(0, (partition[1], unquote(partition[2]).replace(_NULL, "null")))
        folder = folder.parent
    of_time = {name for name, value in found if _OF_TIME.fullmatch(name) or looks_like_time(value)}
    keys = {name: value for name, value in found if name not in of_time}
    return folder.name, keys, "-".join(value.zfill(2) for name, value in found if name in of_time)
