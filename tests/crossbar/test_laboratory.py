"""Measurements as a laboratory has them: other units, gaps, codes and failed cells."""

import dataclasses
import datetime
import inspect
import io
import pickle

import numpy as np
import pandas as pd
import pytest

from memsolve import crossbar, gallery, sweep
from memsolve.crossbar import DatasheetDevice, PCMCrossbar, PCMDevice, Tile, fit_device

LEVELS = np.linspace(5, 39, 300)


def measurements(count=3000, seed=0):
    """Targets and readings in µS, with a Gaussian error of 0.5 µS."""
    rng = np.random.default_rng(seed)
    targets = rng.uniform(4, 40, count)
    return targets, targets + rng.normal(0, 0.5, count)


def assert_same(device, expected, age=0):
    found, wanted = (each.sample(LEVELS, age=age, rng=0) for each in (device, expected))
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def errors_of(device, level, count=50_000, age=0):
    return device.sample(np.full(count, float(level)), age=age, rng=0) - level


IN_UNIT = {
    "S": lambda g: g / 1e6,
    "mS": lambda g: g / 1e3,
    "nS": lambda g: g * 1e3,
    "ohm": lambda g: 1e6 / g,
}


@pytest.mark.parametrize("unit", IN_UNIT)
def test_a_unit_converts_and_is_guessed_when_left_out(unit):
    columns = measurements()
    converted = [IN_UNIT[unit](column) for column in columns]
    assert_same(fit_device(*converted, unit=unit), fit_device(*columns, unit="µS"))
    with pytest.warns(UserWarning, match=rf"meant in .*\b{unit}.*unit=") as caught:
        fit_device(*converted)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_wrong_or_unknown_unit_is_named():
    with pytest.warns(UserWarning, match="unit='S'.*in µS"):
        fit_device(*measurements(), unit="S")
    with pytest.raises(ValueError, match=r"unit.*ohm"):
        fit_device(*measurements(), unit="V")


def test_devices_of_a_few_nanosiemens_pass_once_their_unit_is_stated():
    assert fit_device(*measurements(), unit="nS").max_conductance == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "settings", "unit"),
    [
        (DatasheetDevice, {"min_conductance": 5e-6, "max_conductance": 1e-4}, "S"),
        (DatasheetDevice, {"min_conductance": 1e4, "max_conductance": 2e5}, "ohms"),
        (DatasheetDevice, {"programming_error": 1.5e-6}, "S"),
        (DatasheetDevice, {"min_conductance": 5e-6}, "S"),
        (PCMDevice, {"verify_margin": 1.74e-6}, "S"),
        (PCMDevice, {"drift_onset": 2e10}, "ns"),
        (PCMDevice, {"current_step": 25e-6}, "A"),
        (PCMDevice, {"read_window": (100, 300)}, "mV"),
    ],
)
def test_a_setting_in_another_unit_is_named(kind, settings, unit):
    with pytest.warns(UserWarning, match=rf"{list(settings)[-1]}.*meant in .*\b{unit} "):
        kind(**settings)


def test_samples_warn_of_siemens_and_of_clock_times():
    with pytest.warns(UserWarning, match="target.*meant in S"):
        DatasheetDevice().sample([2e-5, 8e-5])
    for stamp in (1.7e9, 1.7e12):
        with pytest.warns(UserWarning, match="age.*Unix"):
            DatasheetDevice().sample([20], age=stamp)


def test_clock_times_are_not_taken_for_ages():
    columns, ages = measurements(), np.tile([1.0, 100, 1e5], 1000)
    with pytest.warns(UserWarning, match="clock times"):
        fit_device(*columns, 1.7e9 + ages)
    stamps = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(ages, "s"))
    for dates in (stamps, stamps.dt.tz_localize("UTC")):
        with pytest.raises(TypeError, match="clock times"):
            fit_device(*columns, dates)


@pytest.mark.parametrize(
    "as_deltas",
    [
        lambda ages: pd.Series(pd.to_timedelta(ages, "s")),
        lambda ages: (1000 * ages).astype("timedelta64[ms]"),
        lambda ages: [datetime.timedelta(seconds=age) for age in ages],
    ],
)
def test_time_deltas_count_in_seconds(as_deltas):
    columns, ages = measurements(), np.tile([0.5, 100, 1e5], 1000)
    assert_same(fit_device(*columns, as_deltas(ages)), fit_device(*columns, ages), age=30)


def test_a_table_may_have_a_column_for_each_level():
    levels = np.linspace(4, 40, 8)
    readings = levels + np.random.default_rng(0).normal(0, 0.5, (50, 8))
    expected = fit_device(np.tile(levels, 50), readings.ravel())
    frame = pd.read_csv(io.StringIO(pd.DataFrame(readings, columns=levels).to_csv(index=False)))
    for arguments in [(levels, readings), (levels, frame), (frame.columns, frame), (frame,)]:
        assert_same(fit_device(*arguments), expected)
    by_row = fit_device(levels, readings.T)
    assert errors_of(by_row, 20).std() == pytest.approx(errors_of(expected, 20).std(), rel=0.02)


@pytest.mark.parametrize(
    ("headings", "text"), [(None, "only number"), (["cell", "10"], "'cell' is no number")]
)
def test_headings_that_are_no_targets_are_refused(headings, text):
    with pytest.raises(ValueError, match=text):
        fit_device(pd.DataFrame(np.transpose(measurements()), columns=headings))


def test_columns_that_do_not_belong_together_are_named():
    targets, readings = map(pd.Series, measurements())
    with pytest.warns(UserWarning, match="another order"):
        fit_device(targets.sort_values(), readings.sort_values())
    for gain in (0.02, 30):
        with pytest.warns(UserWarning, match=f"rise by {gain} µS"):
            fit_device(targets, gain * readings)


@pytest.mark.parametrize(
    "with_gaps",
    [
        lambda values, gaps: np.where(gaps, np.nan, values),
        lambda values, gaps: np.ma.array(values, mask=gaps),
        lambda values, gaps: pd.Series(values, dtype="Float64").mask(gaps),
        lambda values, gaps: pd.Series(values.astype(str)).mask(gaps, "n/a"),
        lambda values, gaps: np.where(gaps, "#DIV/0!", values.astype(str)),
        lambda values, gaps: np.where(gaps, None, values).tolist(),
    ],
    ids=["nan", "masked", "nullable", "text", "spreadsheet", "none"],
)
def test_rows_with_gaps_are_dropped_and_counted(with_gaps):
    (targets, readings), rows = measurements(), np.arange(3000)
    no_target, no_reading = rows < 10, rows % 100 == 50
    with pytest.warns(UserWarning, match="dropped 40 rows with gaps"):
        device = fit_device(with_gaps(targets, no_target), with_gaps(readings, no_reading))
    kept = ~(no_target | no_reading)
    assert_same(device, fit_device(targets[kept], readings[kept]))
    assert "40 rows with gaps" in str(device)


@pytest.mark.parametrize("text", ["12,5", "12 uS"])
def test_numbers_in_text_are_not_lost_as_gaps(text):
    targets, readings = measurements()
    with pytest.raises(ValueError, match=text):
        fit_device(targets, [text, *readings[1:]])


@pytest.mark.parametrize("unit", ["S", "ohm"])
@pytest.mark.parametrize("code", [9.9e37, -9.9e37, 9.91e37, -999, -9999])
def test_instrument_codes_are_dropped_and_counted(code, unit):
    targets, readings = (IN_UNIT[unit](column) for column in measurements())
    readings[:2] = code
    with pytest.warns(UserWarning, match="dropped 2 rows with instrument codes"):
        device = fit_device(targets, readings, unit=unit)
    assert_same(device, fit_device(targets[2:], readings[2:], unit=unit))
    assert readings[0] == code


@pytest.mark.parametrize("times", [None, np.tile([1, 1000], 10_000)], ids=["untimed", "timed"])
def test_failed_cells_stay_as_rare_as_they_were_measured(times):
    targets, readings = measurements(20_000)
    readings[:8], readings[8:48] = 5000, 0.001
    with pytest.warns(UserWarning, match=r"shorts: 8 \(0.04%\)"):
        device = fit_device(targets, readings, times)
    assert "opens: 40 (0.2%)" in str(device)
    asked = np.tile(LEVELS, 1000)
    drawn = device.sample(asked, age=30, rng=0)
    is_short, is_open = drawn == 5000, drawn < 0.01
    assert is_short.mean() == pytest.approx(8 / 20_000, rel=0.3)
    assert is_open.mean() == pytest.approx(40 / 20_000, rel=0.3)
    for part in np.array_split(np.argsort(asked), 10):
        working = part[~(is_short | is_open)[part]]
        assert np.std(drawn[working] - asked[working]) == pytest.approx(0.5, rel=0.07)


def test_heavy_tails_are_no_failures():
    rng = np.random.default_rng(0)
    targets = rng.uniform(10, 40, 20_000)
    device = fit_device(targets, targets + 0.5 * rng.standard_t(5, 20_000))
    assert "no shorts, opens or stuck cells" in str(device)


def test_rare_high_targets_do_not_stretch_the_range():
    targets, readings = measurements(5000)
    targets[:20] = readings[:20] = np.linspace(46, 64, 20)
    device = fit_device(targets, readings)
    assert device.max_conductance == targets[20:].max()
    assert "rare targets: 20 (0.4%), at 46 to 64 µS" in str(device)
    assert errors_of(device, 60).mean() == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("levels", [np.linspace(1, 100, 4), np.geomspace(1, 100, 16)])
def test_levels_measured_on_purpose_all_count_towards_the_range(levels):
    readings = levels * np.random.default_rng(0).lognormal(0, 0.05, (100, len(levels)))
    device = fit_device(levels, readings)
    assert (device.min_conductance, device.max_conductance) == (1, 100)


def test_the_report_tells_a_good_fit_from_a_poor_one():
    good, poor = (fit_device(*measurements(count))._held_out for count in (10_000, 60))
    assert good.coverage == pytest.approx(0.9, abs=0.01)
    assert good.mean_miss < 0.06
    assert good.spread_miss < 0.05 < poor.spread_miss
    device = fit_device(*measurements(), np.tile([0.00997, 7200], 1500))
    assert all(text in str(device) for text in ("3,000 readings", "10 ms, 2 h", "held out"))
    assert "held out" in device._repr_html_()
    assert "\n" not in repr(Tile(device))


@pytest.mark.parametrize("has_states", [False, True])
@pytest.mark.parametrize("scale", [0, 0.5, 2])
def test_programming_scale_multiplies_the_errors_about_the_mean(scale, has_states):
    targets, readings = measurements(8000)
    means = 5 + 12 * np.rint(targets / 12) if has_states else 5 + targets / 2
    device = fit_device(targets, means + readings - targets, np.tile([1, 1000], 4000))
    scaled = dataclasses.replace(device, programming_scale=scale)
    for age in (0, 500):
        before, after = (errors_of(each, 24, age=age) for each in (device, scaled))
        assert after.mean() == pytest.approx(before.mean(), abs=0.01)
        assert after.std() == pytest.approx(scale * before.std(), abs=1e-4)


def test_a_sweep_varies_the_programming_scale_of_a_fit():
    grid = {"device": [fit_device(*measurements())], "programming_scale": [0.1, 8]}
    table = sweep(gallery.sample_covariance(20, samples=60, rng=0), np.ones(20), grid, rng=0)
    assert table.digital_matvecs[0] < table.digital_matvecs[1]


def test_a_saved_fit_keeps_its_report_and_warns_no_more(tmp_path):
    targets, readings = measurements(500)
    readings[:2] = np.nan, 900
    with pytest.warns(UserWarning, match="gaps|shorts"):
        device = fit_device(targets, readings, programming_scale=0.5)
    PCMCrossbar(device).save(tmp_path / "chip")
    for twin in (PCMCrossbar.load(tmp_path / "chip").device, pickle.loads(pickle.dumps(device))):
        assert str(twin) == str(device)
        assert_same(twin, device)


def test_help_shows_the_settings_of_any_device():
    class Plain(crossbar.Device):
        max_conductance, spread = 80.0, 0.05

    assert inspect.signature(Plain).parameters["spread"].default == 0.05
    assert inspect.signature(PCMDevice).parameters["verify_margin"].default == 1.74
    assert next(iter(inspect.signature(DatasheetDevice).parameters)) == "min_conductance"
