from datetime import datetime, timedelta

import numpy as np
import pytest

from polysteer.plant import PolysteerError
from tests.tables.files import NAMES, assert_is_the_sample, epoch, faults, read, written

FORMS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%d %H:%M:%S UTC",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y年%m月%d日 %H:%M",
    "%d.%m.%Y %H:%M:%S,000",
    "%d.%m.%y %H:%M",
    "%d.%m.%Y %H.%M.%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%m-%d-%y %H:%M",
    "%y-%m-%d %H:%M",
    "%d-%b-%y %H:%M:%S",
    "%d %B %Y, %H:%M",
    "%b %d, %Y %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
    "%d. Mär %Y %H:%M",
    "%H:%M:%S %d/%m/%Y",
]


def timed(cells, heading="time", **options):
    return read(f"{heading};x;y\n" + "".join(f"{cell};1;2\n" for cell in cells), **options)


@pytest.mark.parametrize("form", FORMS)
def test_usual_spellings_of_dates_give_the_same_times(form):
    assert_is_the_sample(written(";", time=lambda moment: moment.strftime(form)))


@pytest.mark.parametrize("zone", ["+05:30", " +0530", " GMT+5:30"])
def test_an_offset_is_taken_out(zone):
    shift = timedelta(hours=5.5)
    assert_is_the_sample(written(time=lambda moment: f"{moment + shift:%d.%m.%Y %H:%M}{zone}"))


@pytest.mark.parametrize("factor", [1, 10**3, 10**6])
def test_epoch_numbers_are_told_apart_by_their_size(factor):
    assert_is_the_sample(written(time=lambda moment: str(int(epoch(moment)) * factor)))


def test_a_spreadsheets_day_numbers_are_dates():
    assert_is_the_sample(written(time=lambda moment: repr(epoch(moment) / 86400 + 25569)))


@pytest.mark.parametrize(
    "halves",
    [
        lambda moment: f"{moment:%d.%m.%Y;%H:%M:%S}",
        lambda moment: f"{moment:%d.%m.%Y;%H.%M.%S}",
        lambda moment: f"{moment:%Y%m%d;%H%M%S}",
        lambda moment: f"{moment:%Y%m%d};{int(f'{moment:%H%M}')}",
        lambda moment: f"{moment:{'' if moment.minute or moment.hour % 2 else '%Y-%m-%d'};%H:%M}",
        lambda moment: f"{moment:%m/%d/%Y 0:00;%I:%M %p}",
        lambda moment: f"{moment:%Y%m%d;1899-12-30 %H:%M}",
        lambda moment: "{:.0f};{!r}".format(*divmod(epoch(moment) / 86400 + 25569, 1)),
    ],
)
def test_separate_date_and_time_columns_are_joined(halves):
    assert_is_the_sample(written(";", header=["Date", "Time", *NAMES], time=halves))


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("Date;Time;AM/PM", "%m/%d/%Y;%I:%M;%p"),
        ("Time;", "%m/%d/%Y %I:%M;%p"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("Tag;Monat;Jahr;Stunde;Minute;Sekunde", "%d;%m;%y;%H;%M;%S"),
    ],
)
def test_a_time_spread_over_more_columns_is_joined(names, form):
    assert_is_the_sample(written(";", header=[names, *NAMES], time=lambda at: f"{at:{form}}"))


def test_a_column_of_dates_is_the_time_whatever_its_name():
    assert_is_the_sample(written(header=["", *NAMES]))


@pytest.mark.parametrize(
    ("heading", "step"), [("Time (sec)", 1), ("t [min]", 60), ("time_ms", 1e-3)]
)
def test_elapsed_time_counts_in_its_headings_unit(heading, step):
    assert timed([0, 1, 2], heading).rows.time.tolist() == [0, step, 2 * step]


def test_a_long_fast_log_of_seconds_is_not_taken_for_day_numbers():
    assert timed(np.arange(0, 90_000, 30) / 1.0).rows.time[1] == 30


def test_a_clock_without_dates_runs_on_past_midnight():
    assert np.diff(timed(["23:59:00", "00:00:00", "00:01:00"]).rows.time).tolist() == [60, 60]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time", [30, 10, 20, 10, 30, 20]),
        ("time", [10, 10, 10, 10, 20, 20, 20, 20]),
        ("T", [1, 2, 3]),
        ("date", ["2026-01-05"] * 3 + ["2026-01-06"] * 3),
    ],
)
def test_what_is_no_clock_leaves_the_rows_as_settled_experiments(heading, cells):
    assert np.isnan(timed(cells, heading).rows.time).all()


def test_a_variable_called_time_is_not_the_clock():
    assert np.isnan(read("time,y\n1,2\n2,3\n", ["time"]).rows.time).all()


def test_the_time_can_be_chosen_or_turned_off():
    assert timed([3, 5], "hours run", time="hours run", time_unit="h").rows.time[0] == 3 * 3600
    assert np.isnan(timed(["01/02/2026 08:00"], time="none").rows.time).all()


def test_an_open_order_of_day_and_month_stops_with_the_line_the_value_and_the_option():
    cells = ["01/02/2026 08:00", "01/02/2026 09:00"]
    with pytest.raises(PolysteerError, match=r"line 2: .*'01/02/2026 08:00'.*dates=dmy.*dates=mdy"):
        timed(cells)
    assert timed(cells, dates="dmy").rows.time[0] == epoch(datetime(2026, 2, 1, 8))
    assert timed(cells, dates="mdy").rows.time[0] == epoch(datetime(2026, 1, 2, 8))


def test_daily_and_monthly_rows_are_not_told_apart_by_a_guess():
    with pytest.raises(PolysteerError, match="more than one order"):
        timed(["01/01/2026", "02/01/2026", "03/01/2026"])


@pytest.mark.parametrize(("next_day", "order"), [("02/02", "day first"), ("01/03", "month first")])
def test_a_log_that_runs_through_midnight_settles_the_order(next_day, order):
    reading = timed(["01/02/2026 23:58", "01/02/2026 23:59", f"{next_day}/2026 00:00"])
    assert np.diff(reading.rows.time).tolist() == [60, 60]
    assert order in reading.notes[-1]


@pytest.mark.parametrize("step", [1, -1])
def test_the_hour_that_autumn_repeats_stays_in_order(step):
    cells = [
        f"25.10.2026 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    ]
    seconds = timed(cells[::step], timezone="Europe/Berlin").rows.time
    assert seconds[0] == epoch(datetime(2026, 10, 24, 23, 30))
    assert set(np.diff(seconds)) == {1800}


def test_a_bad_time_costs_only_its_row():
    cells = ["13.01.2026 08:00", "31.02.2026 08:01", "", "13.01.2026 25:00", "13.01.2026 08:04"]
    cells += ["13.01.2026 08:05"]
    assert faults(timed(cells, "Zeit")) == [(3, "Zeit"), (4, "Zeit"), (5, "Zeit")]


def test_times_in_no_known_form_are_not_dropped_silently():
    with pytest.raises(PolysteerError, match=r"'2026~013~08~00' is no known form.*time=none"):
        timed(["2026~013~08~00", "2026~013~08~01"])


def test_a_second_run_keeps_its_place():
    seconds = [*range(10), *range(10)]
    assert timed(seconds).rows.time.tolist() == seconds
