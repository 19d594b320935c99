"""One recording, saved in many ways, gives the same readings."""

import gzip
import io
import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.reading.options import Options
from calibrate.reading.recording import read_recording
from edge_agent import InputError
from edge_agent.parsing.values.numbers import Notation

CHANNELS = ("flow", "temp °C")
VALUES = np.random.default_rng(0).normal((1500, -3), (300, 4), (80, 2)).round(2)
MOMENTS = [datetime(2026, 3, 14, 12, 59, 30) + timedelta(seconds=at) for at in range(80)]
TIMES = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]
READINGS = list(zip(MOMENTS, VALUES.tolist(), strict=True))


def text(sep=",", time=str, number="{:.2f}".format, head=("time", *CHANNELS)):
    rows = [head, *([time(moment), *map(number, row)] for moment, row in READINGS)]
    return "".join(sep.join(row) + "\n" for row in rows)


CLEAN = text()
HEAD, *BODY = CLEAN.splitlines(keepends=True)


def each_line(change, content=CLEAN):
    return "".join(change(line) + "\n" for line in content.splitlines())


def inserting(line, at=40):
    return "".join([HEAD, *BODY[:at], line, *BODY[at:]])


def dated(form):
    return text(time=lambda moment: moment.strftime(form))


def epoch(per_second):
    return text(time=lambda moment: str(int(moment.replace(tzinfo=UTC).timestamp() * per_second)))


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["Pump log"], [], ["time", *CHANNELS], *([t, *row] for t, row in READINGS)]:
        book.active.append(row)
    book.create_sheet("notes", 0).append(["nothing here"])
    book.save(file)
    return file.getvalue()


def long_table(by_sensor):
    rows = [(t, name, v) for t, row in READINGS for name, v in zip(CHANNELS, row, strict=True)]
    rows.sort(key=lambda row: row[by_sensor])
    return "entity_id,state,last_changed\n" + "".join(f"{n},{v},{t}Z\n" for t, n, v in rows)


def messages(*groups):
    return "".join(
        json.dumps({"time": str(moment), **{CHANNELS[at]: row[at] for at in group}}) + "\n"
        for moment, row in READINGS
        for group in groups
    )


FORMS = {
    "clean": CLEAN,
    "semicolons": text(";"),
    "tabs": text("\t"),
    "bars": text(" | "),
    "spaces": text("   "),
    "spaces, date and time named": text(" ", head=("date", "time", "flow", '"temp °C"')),
    "decimal commas": text(";").replace(".", ","),
    "spaces and decimal commas": text(
        " ", datetime.isoformat, head=("time", "flow", '"temp °C"')
    ).replace(".", ","),
    "quoted decimal commas": text(number=lambda v: f'"{v}"'.replace(".", ",")),
    "thousands": text(number='"{:,.2f}"'.format),
    "german thousands": text(";", number="{:,.2f}".format).translate({44: 46, 46: 44}),
    "typographic minus": text(number=lambda v: str(v).replace("-", "−")),
    "accountants": text(number=lambda v: f"({-v})" if v < 0 else str(v)),
    "units in cells": text(number="{} °C".format),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Pump log,,\n,,\nInterval,10,\n" + CLEAN,
    "comments": "# logger 7, firmware 2.1, site B\n#" + CLEAN,
    "sep line": "sep=;\n" + text(";"),
    "group names": "When,Values,\n" + CLEAN,
    "units row": inserting("UTC,l/min,°C\n", 0),
    "empty rows": inserting("\n  \n,,\n") + ",,\n",
    "header again": inserting("booting v1.2\n" + HEAD),
    "power cut": inserting("\0" * 99 + "\n"),
    "trailing separator": each_line(lambda line: line + ","),
    "notes": each_line(lambda line: line + (",note" if "flow" in line else ',"one,\ntwo"')),
    "semicolons in notes": each_line(lambda line: line + (",note" if "flow" in line else ",a;b")),
    "boot noise": b"\x8d\x90r\x01l\x9c\x03\n" + CLEAN.encode(),
    "row names": HEAD + "".join(f'"{at}",{line}' for at, line in enumerate(BODY, 1)),
    "totals": CLEAN + "Total,120000.5,-240.1\n",
    "cut in a row": CLEAN + "2026-03-14 13:00:50,15",
    "cut in a number": CLEAN + "2026-03-14 13:00:50,1500.00,-3",
    "newest first": HEAD + "".join(reversed(BODY)),
    "halves swapped": HEAD + "".join(BODY[40:] + BODY[:40]),
    "overlapping exports": HEAD + "".join(BODY[:50] + BODY[30:]),
    "offset": text(time=lambda moment: f"{moment + timedelta(hours=2):%Y-%m-%dT%H:%M:%S}+02:00"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "month name": dated("%d %b %Y %H:%M:%S"),
    "compact": dated("%Y%m%d%H%M%S"),
    "two columns": "Date," + dated("%d.%m.%Y,%H:%M:%S"),
    "two columns with dots": "Date," + dated("%d/%m/%Y,%H.%M.%S"),
    "epoch": epoch(1),
    "milliseconds": epoch(1000),
    "serial": text(time=lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.10f}"),
    "xlsx": workbook(),
    "json lines": messages((0, 1)),
    "a message for each channel": messages((0,), (1,)),
    "long by time": long_table(by_sensor=False),
    "long by sensor": long_table(by_sensor=True),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("forms") / "log.csv"

    def read(content, **flags):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        return read_recording(path, Options.of(flags), notes.append), "\n".join(notes)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_readings(form, read):
    recording, _ = read(FORMS[form])
    assert recording.channels == CHANNELS
    assert recording.values.tolist() == VALUES.tolist()
    assert recording.times.tolist() == TIMES


def test_a_clean_file_gets_no_warning(read):
    assert read(CLEAN)[1] == ""


def test_without_a_header_columns_have_the_agents_names(read):
    recording, _ = read("".join(BODY))
    assert recording.channels == ("ch1", "ch2") and recording.times.tolist() == TIMES
    assert read("1.5\n2.5\n")[0].channels == ("value",)
    assert read("".join(BODY), channels="a,b")[0].channels == ("a", "b")


def test_one_column_with_decimal_commas_is_not_two(read):
    assert read("level\ncm\n21,5\n20,25\n21\n20,5\n")[0].values.ravel().tolist() == [
        21.5,
        20.25,
        21,
        20.5,
    ]


def test_nested_fields_have_dotted_names_and_a_bare_nan_spares_the_others(read):
    line = '{"Time":"2026-03-01T10:00:0%d","AM":{"T":%s,"H":"35.2"},"on":true,"Unit":"C"}\n'
    recording, _ = read(line % (0, "21.4") + line % (1, "nan"))
    assert recording.channels == ("AM.T", "AM.H", "on") and recording.time_column == "Time"
    np.testing.assert_equal(recording.values, [[21.4, 35.2, 1], [np.nan, 35.2, 1]])


def test_devices_that_share_a_table_are_not_mixed(read):
    rows = [f"{t},{name},{a + at},{b}\n" for t, (a, b) in READINGS for at, name in enumerate("xy")]
    recording, _ = read("time,room,a,b\n" + "".join(rows))
    assert recording.channels == ("x.a", "x.b", "y.a", "y.b")
    assert recording.values[:, 2].tolist() == (VALUES[:, 0] + 1).tolist()


def test_the_hour_that_comes_twice_is_told_apart_by_the_zone(read):
    hours = [(1, 2, 2, 3)[at // 60] for at in range(240)]
    rows = [f"2026-10-25 0{hour}:{at % 60:02}:00,{at % 7}\n" for at, hour in enumerate(hours)]
    for order in (1, -1):
        recording, _ = read("time,a\n" + "".join(rows[::order]), timezone="Europe/Rome")
        assert set(np.diff(recording.times)) == {60}
    recording, notes = read("time,a\n" + "".join(rows))
    assert "line 122" in notes and "--timezone" in notes
    assert recording.values.ravel().tolist() == [at % 7 for at in range(240)]


@pytest.mark.parametrize(
    ("content", "flag", "values", "results"),
    [
        ("t,a\n01/02/2026 10:00,1\n", "time_format", ("day-first", "month-first"), (32, 2)),
        ('a,b\n"1,234",5\n', "decimal", (",", "."), (1.234, 1234)),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, values, results, read):
    with pytest.raises(InputError, match=f"line 2.*--{flag.replace('_', '-')}"):
        read(content)
    for value, result in zip(values, results, strict=True):
        recording, _ = read(content, **{flag: value})
        if recording.times is None:
            assert recording.values[0, 0] == result
        else:
            assert datetime.fromtimestamp(recording.times[0], UTC).timetuple().tm_yday == result


def test_what_is_no_sensor_is_left_out_with_its_reason_unless_it_is_named(read):
    rng, rows = np.random.default_rng(0), np.arange(300)
    columns = {
        "n": rows,
        "axis": 0.25 * rows,
        "pulses": np.cumsum(rng.integers(5, 50, 300)),
        "energy_kWh": np.cumsum(rng.random(300)),
        "note": ["fine"] * 300,
        "warming": 60 - 40 * np.exp(-rows / 100),
        "adc": 500 + rows // 7,
        "T": 20 + rows / 100 + rng.normal(0, 0.01, 300),
        "relay": ["ON", "off"] * 150,
        "constant": [5] * 300,
    }
    lines = [columns, *zip(*columns.values(), strict=True)]
    content = "".join(",".join(map(str, line)) + "\n" for line in lines)
    recording, notes = read(content)
    assert recording.channels == ("increase(pulses)", "increase(energy_kWh)", *list(columns)[5:])
    assert recording.times is None and recording.values[:2, 5].tolist() == [1, 0]
    assert recording.values[1:, 0].tolist() == np.diff(columns["pulses"]).tolist()
    for part in ("'n': it numbers", "'axis': it rises evenly", "'note': it holds text"):
        assert part in notes
    assert read(content, channels="pulses,n")[0].channels == ("pulses", "n")
    assert read(content, ignore="ADC,*e*,war*")[0].channels == ("T", "constant")


def test_a_damaged_row_is_skipped_and_named_and_the_others_keep_their_numbers(read):
    recording, notes = read(CLEAN.replace(f"{VALUES[9, 0]:.2f}", "about 7"))
    assert "line 11: 'about 7' in 'flow'" in notes
    assert recording.rows.tolist() == [row for row in range(80) if row != 9]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        (HEAD, "no readings"),
        (bytes(range(256)) * 9, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel"),
        (FORMS["gzip"][:300], "cut short"),
        (FORMS["xlsx"][:999], "damaged"),
        (CLEAN + "1" * 300_000, "line 82 is longer"),
        ("1," * 5000 + "1\n", "limit of 4,096 columns"),
        ("1.5," * 300 + "1\n", "at most 256 channels"),
        (CLEAN.replace(".", ","), "line 1 names 3 columns"),
        (re.sub(r"(5\d),[\d.]+", r"\1,ERR", CLEAN), "line 22: 'ERR' in 'flow'.*--missing"),
        (text(time=lambda moment: f"noon {moment.second}"), "line 2: 'noon 30' in 'time'"),
        (CLEAN.replace("temp °C", "flow"), "names 'flow' twice"),
        (json.dumps([{"a": 1}] * 9, indent=1), "one JSON document"),
    ],
    ids=lambda value: "" if len(value) > 40 else None,
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(content, cause, read):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(content)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_numbers_are_read_exactly_in_bulk_and_one_by_one(values, mark):
    cells, notation = [repr(value).replace(".", mark) for value in values], Notation()
    assert notation.read_all(cells)[0].tolist() == list(map(notation.read, cells)) == values


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(set(FORMS) - {"xlsx"})),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 40), st.text('",;\n#:-1e9{ é', max_size=5))
    ),
    st.sampled_from([30, 90, 200, 9999]),
)
def test_any_damage_gives_readings_or_a_clear_error(read, form, edits, length):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    for start, cut, added in edits:
        content = content[:start] + added.encode() + content[start + cut :]
    try:
        recording, _ = read(content[:length])
    except InputError as error:
        assert "log.csv: " in str(error)
    else:
        assert recording.values.shape == (len(recording), len(recording.channels))
        assert np.all(np.diff(recording.rows) > 0)
