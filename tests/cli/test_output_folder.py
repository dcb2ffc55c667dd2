import csv

import pytest

from karma_stream.cli.output_folder import ASSIGNMENTS, OutputFolder
from karma_stream.online.records import Assignment


@pytest.mark.parametrize("named", [False, True])
def test_any_text_comes_back_from_the_assignments_as_one_cell(named, tmp_path):
    texts = ["a,b", 'say "hi"', '"', "two\nlines", " padded ", "泵-7", "a;b"]
    with OutputFolder(tmp_path) as results:
        results.begin(None, named)
        results.write_assignments(
            Assignment(7, text, None, 2, True, 1.5, -3.0, 0.25, text) for text in texts
        )
    with (tmp_path / ASSIGNMENTS).open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file, strict=True)
    assert len(header) == 8 + named
    assert rows == [["7", t, "", "2", "true", "1.500", "-3", "0.25", *[t] * named] for t in texts]
