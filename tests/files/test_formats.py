"""However a table is saved, the same numbers come out."""

import bz2
import gzip
import json
import lzma
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError
from karma_stream.formats import text_source
from tests.files.conftest import assert_reads_as, by_key, read


def after_header(text, extra):
    header, rest = text.split("\n", 1)
    return f"{header}\n{extra}\n{rest}"


def commas(text):
    return "," * text.split("\n")[0].count(",")


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "mixed encodings": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "bars": lambda text: text.replace(",", "|"),
    "padded": lambda text: text.replace(",", " , "),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "upper case": lambda text: re.sub("time|key|value", lambda m: m[0].upper(), text),
    "title": lambda text: "Plant report, March 2024\n\n" + text,
    "details": lambda text: "Exported,2024-03-01\nRows,400\nBy,Ann\n\n" + text,
    "comments": lambda text: "# logger 7; firmware 1.2\n# 3 channels\n" + text,
    "group names": lambda text: f"Site{commas(text)}Readings\n{text}",
    "units": lambda text: after_header(text, commas(text).replace(",", "(kW),") + "(kW)"),
    "blank rows": lambda text: after_header(text, f"\n   \n{commas(text)}") + "\n\n,,\n",
    "footer": lambda text: (
        text + "\nSource: the plant, which is big, old, loud, and far, far off\n"
    ),
    "totals": lambda text: text + "Total" + commas(text) + "99\n",
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "trailing separators on rows": lambda text: text.replace("\n", ",,,\n").replace(",,,", "", 1),
    "newest first": lambda text: "\n".join(text.split("\n")[:1] + text.split("\n")[:0:-1]),
    "joined by cat": lambda text: re.sub(r"\A(.*\n)((?:.*\n){99})", r"\1\2\1", text),
}


@pytest.mark.parametrize("change", RESAVED)
def test_resaved_text(change, wide, long, write, blocks):
    for text in (wide.to_csv(), long.to_csv(index=False)):
        assert_reads_as(wide, write(RESAVED[change](text)))


@pytest.mark.parametrize(
    ("separator", "spell"),
    [
        (";", lambda x: f"{x:.2f}".replace(".", ",")),
        (",", lambda x: f"{x:.2f}".replace(".", ",")),
        ("\t", german),
        (";", lambda x: german(x).replace(".", "\u00a0")),
        (",", lambda x: f"{x:,.2f}"),
        (",", lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}"),
        (",", lambda x: f"{x:.2f}".replace("-", "\u2212")),
        (",", lambda x: f"{x:.8E}"),
    ],
)
def test_spellings_of_numbers(separator, spell, wide, write, blocks):
    assert_reads_as(wide, write(wide.map(spell).to_csv(sep=separator)))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M:%S",
        "%b %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%d/%b/%Y:%H:%M:%S +0000",
        "%Y%m%d%H%M%S",
        "%Y%m%d_%H%M%S",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_spellings_of_dates(spelling, wide, write):
    spelled = wide.set_axis([time.strftime(spelling) for time in wide.index]).rename_axis("time")
    assert_reads_as(wide, write(spelled.to_csv()))


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_epoch_units(unit, wide, write):
    epochs = [int(time.timestamp()) * unit for time in wide.index]
    assert_reads_as(wide, write(wide.set_axis(epochs).rename_axis("ts").to_csv()))


def test_other_ways_to_give_a_time(wide, write):
    index, bare = wide.index, wide.reset_index(drop=True)
    for columns in (
        {"Date": (index - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)},
        {"Date": index.date, "Time": index.time},
        {"year": index.year, "month": index.month, "day": index.day, "hour": index.hour},
        {"when": index.tz_localize("UTC").tz_convert("Asia/Kolkata")},
    ):
        assert_reads_as(wide, write(bare.assign(**columns).to_csv(index=False)))


def test_times_of_day_keep_their_order_past_midnight(wide, write, blocks):
    assert_reads_as(wide, write(wide.to_csv(date_format="%H:%M:%S")), timed=False)


def test_day_first_shown_only_late_in_the_file(wide, write, blocks):
    wide.index = pd.date_range("2024-01-01", periods=400, freq="h", name="time")
    assert_reads_as(wide, write(wide.to_csv(date_format="%d/%m/%Y %H:%M")))


def test_dates_that_read_two_ways_need_the_option(wide, write):
    wide.index = pd.date_range("2024-03-05", periods=400, freq="min", name="time")
    path = write(wide.to_csv(date_format="%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match=r"05/03/2024.*--date-order"):
        read(path)
    assert_reads_as(wide, path, date_order="dmy")


def test_numbers_that_read_two_ways_need_the_option(write):
    path = write("a;b\n" + "1.234;987\n987;2.500\n" * 5)
    with pytest.raises(InputError, match="--decimal"):
        read(path)
    assert by_key(path, decimal=",")["a"][:2] == [1234, 987]
    assert by_key(path, decimal=".")["a"][:2] == [1.234, 987]


def test_decimal_commas_that_appear_only_late(write, blocks):
    path = write("a;b\n" + "1;2\n" * 5_000 + "1,5;2,25\n")
    assert by_key(path)["b"][-2:] == [2, 2.25]


@pytest.mark.parametrize(
    ("key", "page"), [("Двигатель", "cp1251"), ("温度", "gbk"), ("ポンプ", "cp932")]
)
def test_other_code_pages_are_named_not_guessed(key, page, wide, write):
    wide.columns = [key, "b", "c"]
    path = write(wide.to_csv().encode(page))
    with pytest.raises(InputError, match=f"line 1 .*--encoding.*{page} reads {key}"):
        read(path)
    assert_reads_as(wide, path, encoding=page)


def test_json_samples(wide, long, write, blocks):
    records = json.loads(long.to_json(orient="records", date_format="iso"))
    nested = [
        {"tags": {"host": r["key"]}, "fields": {"load": str(r["value"])}, "timestamp": r["time"]}
        for r in records
    ]
    for text in (
        "".join(json.dumps(record) + "\n" for record in records),
        "".join(json.dumps(record) + ",\n\n" for record in nested),
        json.dumps(records, indent=2),
        wide.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    ):
        assert_reads_as(wide, write(text))


def test_parquet(wide, long, tmp_path):
    path = tmp_path / "data.parquet"
    for frame in (wide, long, long.sample(frac=1, random_state=0), wide.tz_localize("UTC")):
        frame.to_parquet(path)
        assert_reads_as(wide, path)
    pd.DataFrame({"key": wide.columns, "series": list(wide.T.to_numpy())}).to_parquet(path)
    assert by_key(path) == wide.to_dict("list")


def test_excel(wide, tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Made in 2024"]}).to_excel(book, sheet_name="Notes")
        wide.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert_reads_as(wide, path)
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * wide).to_excel(book, sheet_name="Double")
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert_reads_as(2 * wide, path, sheet="double")


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_extreme_values_keep_their_digits(scale, wide, write):
    assert_reads_as(wide * scale, write((wide * scale).to_csv()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"time,value\n", "no rows of numbers"),
        (np.random.default_rng(0).bytes(5_000), "not text"),
        (gzip.compress(b"1\n2\n" * 5_000)[:-20], "cut short"),
        (b"PAR1 and no more", "Parquet"),
        (b"PK\x03\x04 and no more", "Excel"),
        (b"a,b\n" + b"1.5,2\n" * 9 + b"1,234.5,2\n" + b"1.5,2\n" * 9, "line 11 has 3 cells"),
        (b"a,b\n" + b"1.5,2\n" * 9 + b'1.5,"2\n' + b"1.5,2\n" * 9, "line 11 opens a quote"),
        (b'{"value": 1}\n' * 3 + b"{oops\n" * 3, "line 4 is not valid JSON"),
        (b"time,value\n" + b"soon,1\nlater,2\n" * 5, "--time none"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_with_the_cause(content, message, write):
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        read(write(content))


def test_an_overlong_line_is_refused(write, monkeypatch):
    monkeypatch.setattr(text_source, "BLOCK", 100)
    monkeypatch.setattr(text_source, "MAX_LINE", 1 << 20)
    with pytest.raises(InputError, match="line 3 is longer than the limit of 1 MB"):
        read(write("a\n1\n" + "1," * (1 << 20)))
