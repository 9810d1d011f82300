import numpy as np
import pytest

from restore.formats.signals.read import read_array
from restore.formats.signals.roles import signal_columns


def times_of(stamps, header="when"):
    text = f"{header};v\n" + "".join(f"{stamp};{k % 2}.5\n" for k, stamp in enumerate(stamps))
    notices = []
    return signal_columns(read_array(text.encode(), name="log.csv", with_gaps=True), notices)[1], notices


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
    ],
)
def test_a_skipped_time_is_measured_and_spelled_as_its_neighbours(stamps):
    first, second, skipped, last = stamps.split("|")
    times, _ = times_of([first, second, last], "date;time" if ";" in first else "time")
    step = times.values[1] - times.values[0]
    assert step > 0 and times.values[2] - times.values[1] == pytest.approx(2 * step)
    assert ";".join(times.spell(times.values[1] + step, 1).values()) == skipped


def test_a_clock_that_turns_back_is_not_used():
    times, notices = times_of(["02:00", "02:30", "02:00", "02:30"])
    assert times is None and "row 4" in notices[0]


def test_dates_that_read_in_two_ways_are_noticed():
    assert "two ways" in times_of(["01/01/2024", "02/02/2024", "07/09/2024"])[1][0]


def test_a_missing_time_lies_between_its_neighbours():
    assert np.diff(times_of(["10:00", "", "10:02"])[0].values).tolist() == [60, 60]
