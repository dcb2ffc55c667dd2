"""Read files as people have them.

`source` turns any file into text. `delimited` and `jsonl` find the table in it, `layout` decides
what each column is, and `scan` reads the numbers; `metrics` does all that for the formats of
monitoring tools. `spool` puts the numbers in time order on disk, and `Reader` hands them out.
"""

from karma_stream.io.files.hints import Hints
from karma_stream.io.files.reader import Reader
from karma_stream.io.files.samples import Sample

__all__ = ["Hints", "Reader", "Sample"]
