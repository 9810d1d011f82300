from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restore.batch.work.recording import Recording
from restore.errors import RestoreError
from restore.formats.signals.read import read_array
from restore.formats.signals.stamps import Stamps
from restore.options import Options


def recording_of(stamps, header="when"):
    text = f"{header};v\n" + "".join(f"{stamp};{k % 2}.5\n" for k, stamp in enumerate(stamps))
    notices = []
    loaded = read_array(text.encode(), name="log.csv", with_gaps=True)
    return Recording.of(loaded, Options(), notices, filling=True), notices


def inserted(stamps, header):
    """The times of all rows, after the third was left out, and spelled again from those beside it."""
    rows, cells = stamps.split("|"), {}
    for clock in recording_of(np.delete(rows, 2), header)[0].found.clocks:
        first, before, after = clock.values[:3]
        assert after - before == pytest.approx(2 * (before - first))
        cells |= clock.spell((before + after) / 2, 1, 2)
    rows[2] = ";".join(text for _, text in sorted(cells.items()))
    return "|".join(rows)


@pytest.mark.parametrize(
    "stamps",
    [
        "2024-02-27|2024-02-28|2024-02-29|2024-03-01",
        "27.02.2024|28.02.2024|29.02.2024|01.03.2024",
        "1/30/2024|1/31/2024|2/1/2024|2/2/2024",
        "10/01/24|11/01/24|12/01/24|13/01/24",
        "30 Jan 2024|31 Jan 2024|01 Feb 2024|02 Feb 2024",
        "2023-11-30|2023-12-31|2024-01-31|2024-02-29",
        "2023-11|2023-12|2024-01|2024-02",
        "2024-03-01|2024-02-29|2024-02-28|2024-02-27",
        "2024-01-01T00:00:00.250Z|2024-01-01T00:00:00.500Z|2024-01-01T00:00:00.750Z|2024-01-01T00:00:01.000Z",
        "2024-03-31 01:00:00+01:00|2024-03-31 03:00:00+02:00|2024-03-31 04:00:00+02:00|2024-03-31 05:00:00+02:00",
        "1/5/2024 11:00 AM|1/5/2024 12:00 PM|1/5/2024 1:00 PM|1/5/2024 2:00 PM",
        "23:58|23:59|00:00|00:01",
        "31.12.2023;23:59:50|31.12.2023;23:59:55|01.01.2024;00:00:00|01.01.2024;00:00:05",
        "0.10|0.15|0.20|0.25",
        "20090129|20090130|20090131|20090201",
        "20090227|20090228|20090301|20090302",
        "201711|201712|201801|201802",
        "2017365|2018001|2018002|2018003",
        "2018011122|2018011123|2018011200|2018011201",
        "201801112340|201801112350|201801120000|201801120010",
        "20180111235958|20180111235959|20180112000000|20180112000001",
        "20240501T235800Z|20240501T235900Z|20240502T000000Z|20240502T000100Z",
        "20240501_2350|20240501_2355|20240502_0000|20240502_0005",
        "2024-05-01T22|2024-05-01T23|2024-05-02T00|2024-05-02T01",
        "2024-05-01 12:58+02|2024-05-01 12:59+02|2024-05-01 13:00+02|2024-05-01 13:01+02",
        "2024-05-01T12:00:00|2024-05-01T12:00:00.25|2024-05-01T12:00:00.5|2024-05-01T12:00:00.75",
        "12:00:00.500000|12:00:01|12:00:01.500000|12:00:02",
        "12:00:00,25|12:00:00,50|12:00:00,75|12:00:01,00",
        "2020-W52|2020-W53|2021-W01|2021-W02",
        "2020-W53-6|2020-W53-7|2021-W01-1|2021-W01-2",
        "2023-364|2023-365|2024-001|2024-002",
        "1956 Q3|1956 Q4|1957 Q1|1957 Q2",
        "November 2023|December 2023|January 2024|February 2024",
        "Tue, 30 JAN 2024|Wed, 31 JAN 2024|Thu, 01 FEB 2024|Fri, 02 FEB 2024",
        "01/30/1988;24:00|01/31/1988;12:00|01/31/1988;24:00|02/01/1988;12:00",
        "2024-03-31 00:00 CET|2024-03-31 01:00 CET|2024-03-31 03:00 CEST|2024-03-31 04:00 CEST",
        "2024-03-31 00:00+01:00|2024-03-31 01:00+01:00|2024-03-31 03:00+02:00|2024-03-31 04:00+02:00",
        "2024-11-03 00:00 EDT|2024-11-03 01:00 EDT|2024-11-03 01:00 EST|2024-11-03 02:00 EST",
        "2024-03-30 00:00 CET|2024-03-31 00:00 CET|2024-04-01 00:00 CEST|2024-04-02 00:00 CEST",
    ],
)
def test_a_skipped_time_is_measured_and_spelled_as_its_neighbours(stamps):
    assert inserted(stamps, "date;time" if ";" in stamps else "time") == stamps


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("Year;Month;Day", "2024;2;28|2024;2;29|2024;3;1|2024;3;2"),
        ("day;month;year", "30;12;2023|31;12;2023|1;1;2024|2;1;2024"),
        ("year;month", "1949;November|1949;December|1950;January|1950;February"),
        ("year;quarter", "1959;3|1959;4|1960;1|1960;2"),
        ("YY;MM;DD;hh;mm", "2019;08;31;23;40|2019;08;31;23;50|2019;09;01;00;00|2019;09;01;00;10"),
        ("Year;DoY;Hour", "1998;365;22.5|1998;365;23|1998;365;23.5|1999;1;0"),
        ("Year;DOY;Time", "2018;291;2340|2018;291;2350|2018;292;0|2018;292;10"),
        ("date;hour", "2024-01-31;22|2024-01-31;23|2024-02-01;0|2024-02-01;1"),
        ("date;doy;weekday", "2024-01-30;30;Tue|2024-01-31;31;Wed|2024-02-01;32;Thu|2024-02-02;33;Fri"),
        (
            "TIME_START;TIME_END",
            "|".join(f"20240101{a};20240101{b}" for a, b in pairwise(["0000", "0030", "0100", "0130", "0200"])),
        ),
        ("time;timestamp", "|".join(f"2018-11-08T1{k}:00Z;{1541671200 + 3600 * k}" for k in range(4))),
    ],
)
def test_a_time_may_be_spread_over_columns(header, stamps):
    assert inserted(stamps, header) == stamps


def test_the_hour_that_summer_time_skips_is_no_gap():
    for zones in (" CET", " CEST"), ("", ""):
        stamps = [f"2024-03-31 0{hour}:00{zones[hour > 2]}" for hour in (0, 1, 3, 4, 5)]
        assert len(recording_of(stamps)[0].with_skipped_rows().signals) == 5


def test_the_hour_that_summer_time_repeats_is_no_disorder():
    times = recording_of([f"2024-10-27 0{hour}:00" for hour in (0, 1, 2, 2, 3, 4)])[0].series[0].times
    assert np.diff(times).tolist() == [3600] * 5


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.datetimes(datetime(1975, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from([1, 60, 900, 3600, 86_400, 7 * 86_400]),
    st.sampled_from(["%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%d %b %Y %I:%M:%S %p", "%Y-%j %H:%M:%S", "%G-W%V-%uT%H:%M:%S"]),
    st.integers(1, 30),
)
def test_inserted_rows_are_those_that_the_clock_would_have_written(start, step, form, skipped):
    stamps = [(start + timedelta(seconds=step * k)).strftime(form) for k in range(60)]
    recording = recording_of(stamps[:12] + stamps[12 + skipped :], "time")[0]
    assert recording.with_skipped_rows().loaded.table.cells(0) == stamps


def test_a_time_that_would_not_read_back_is_never_written(monkeypatch):
    recording = recording_of(["10:00", "10:01", "10:02", "10:04"])[0]
    monkeypatch.setattr(Stamps, "spell", lambda *_, **__: "10:02")
    with pytest.raises(RestoreError, match="'10:02' would be read as another"):
        recording.with_skipped_rows()


def test_a_clock_that_turns_back_is_not_used():
    recording, notices = recording_of(["02:00", "02:30", "02:00", "02:30"])
    assert recording.series[0].times is None and "row 4" in notices[0]


def test_dates_that_read_in_two_ways_are_noticed():
    assert "two ways" in recording_of(["01/01/2024", "02/02/2024", "07/09/2024"])[1][0]


def test_a_missing_time_lies_between_its_neighbours():
    assert np.diff(recording_of(["10:00", "", "10:02"])[0].series[0].times).tolist() == [60, 60]
