from datetime import datetime

import numpy as np
import pytest

from polysteer.tables import read_table
from tests.tables.files import epoch, read


@pytest.mark.parametrize(
    ("name", "layout", "rows"),
    [
        ("ccpp_power_plant.csv", {"delimiter": ",", "skiprows": 1}, 9568),
        ("gas_turbine_2015.csv", {"delimiter": ",", "skiprows": 1}, 7384),
        ("energy_efficiency.csv", {"delimiter": ",", "skiprows": 1}, 768),
        ("tclab_steps_1s.csv", {"delimiter": ",", "skiprows": 1}, 599),
        ("airfoil_self_noise.tsv", {"skiprows": 1}, 1503),
        ("nist_filip.dat", {"skiprows": 60}, 82),
    ],
)
def test_public_sets_give_the_numbers_that_numpy_reads(data_file, name, layout, rows):
    body = data_file(name).read_bytes()
    *arguments, output = (heading.name for heading in read_table(body).headings)
    found = read(body, arguments, [output]).rows
    assert len(found) == rows
    assert np.array_equal(
        np.column_stack([found.x, found.y]), np.loadtxt(data_file(name), **layout)
    )


def test_the_flow_meters_export_has_every_row_accounted_for(data_file):
    body = data_file("export_nivus_flow_meter.txt").read_bytes()
    reading = read(body, ["Füllstand", "T"], ["ADC_2"])
    assert (len(reading.rows), reading.rejected) == (904, [])
    assert reading.rows.x[0].tolist() == [0.032, 9.5]
    assert reading.rows.time[0] == epoch(datetime(2014, 3, 27, 10, 4))
    assert any("line 16" in note for note in reading.notes)

    lines = enumerate(body.decode("latin-1").splitlines(), start=1)
    gaps = [number for number, line in lines if line.split("\t")[10:11] == ["#-1"]]
    reading = read(body, ["Füllstand"], ["v1"])
    assert [entry["row"] for entry in reading.rejected] == gaps
    assert len(reading.rows) == 904 - len(gaps)


def test_the_solar_controllers_export_has_every_row_accounted_for(data_file):
    body = data_file("export_solar_thermal_20170705.csv").read_bytes()
    reading = read(body, ["Drehzahl Relais 1", "Temperatur Sensor 1"], ["Temperatur Sensor 2"])
    assert (len(reading.rows), reading.rejected) == (1440, [])
    assert reading.rows.time[0] == epoch(datetime(2017, 7, 5))
    assert set(np.diff(reading.rows.time)) == {60}
    assert reading.rows.y[-1].item() == 47.7
    dead = read(body, ["Drehzahl Relais 1"], ["Temperatur Sensor 5"])
    assert any("888.8 in every row" in note for note in dead.notes)
