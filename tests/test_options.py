import inspect

import numpy as np
import pytest

import restore
from restore.cli.main import main
from restore.options import OPTIONS, Options

NOT_OPTIONS = {"image", "mask", "quantization", "progress"}
PICTURE, SIGNAL = np.full((20, 20), 90, np.uint8), np.sin(np.arange(500) / 9)


@pytest.mark.parametrize("name", ["denoise", "detect"])
def test_the_keywords_are_the_options_with_their_defaults(name):
    parameters = inspect.signature(getattr(restore, name)).parameters
    declared = {key for key, option in OPTIONS.items() if name in option.commands and option.in_python}
    assert parameters.keys() - NOT_OPTIONS == declared
    assert Options(**{key: parameters[key].default for key in declared}).given() == {}


@pytest.mark.parametrize("name", ["denoise", "detect", "noise", "recover-signal"])
def test_a_command_has_a_flag_for_each_option_that_names_it(name):
    declared = {key for key, option in OPTIONS.items() if name in option.commands}
    assert declared <= {parameter.name for parameter in main.get_command(None, name).params}


@pytest.mark.parametrize("data", [PICTURE, SIGNAL], ids=["picture", "signal"])
@pytest.mark.parametrize(
    "option",
    [
        {"detector": "bogus"},
        {"method": "bogus"},
        {"damage": "bogus"},
        {"damage": 3},
        {"noise": 7},
        {"workers": -1},
        {"window": 4},
        {"max_hole": -1},
        {"sensitivity": np.inf},
        {"fill": "x"},
        {"value_range": (5, 1)},
        {"blank": True, "grain": True},
    ],
    ids=str,
)
def test_a_bad_value_is_refused_whatever_the_data(data, option):
    with pytest.raises(restore.RestoreError):
        restore.denoise(data, **option)


@pytest.mark.parametrize(("data", "wrong", "right"), [(PICTURE, "clicks", "specks"), (SIGNAL, "tracks", "clicks")])
def test_a_kind_that_does_not_suit_the_data_is_answered_with_those_that_do(data, wrong, right):
    with pytest.raises(restore.RestoreError, match=right):
        restore.detect(data, damage=wrong)


@pytest.mark.parametrize(
    "damage", ["tracks,spikes", " Tracks , spikes", "tracks+spikes", ["tracks", "spikes", "tracks"]]
)
def test_spellings_of_kinds(damage):
    assert Options(damage=damage).damage == ("tracks", "spikes")


def test_options_that_a_signal_does_not_use_are_named():
    (notice,) = restore.denoise(SIGNAL, method="hcgn", window=5, sensitivity=0.5).notices
    assert notice.endswith("window, method.")


@pytest.mark.parametrize("data", [PICTURE, SIGNAL], ids=["picture", "signal"])
def test_progress_is_told_to_the_end(data):
    told = []
    restore.denoise(data, progress=lambda *counts: told.append(counts))
    assert told[-1][0] == told[-1][1]


@pytest.mark.parametrize("data", [PICTURE.astype(np.float32), SIGNAL], ids=["picture", "signal"])
def test_blank_marks_the_mask_and_nothing_else(data):
    mask = np.random.default_rng(0).random(data.shape) < 0.05
    assert np.array_equal(restore.denoise(data, mask=mask, blank=True).image, np.where(mask, np.nan, data), True)
    result = restore.denoise(data, mask=mask, blank=True, nodata=-7)
    assert np.array_equal(result.image, np.where(mask, -7, data)) and result.changed == mask.sum()


@pytest.mark.parametrize("nodata", [None, -1, 0.5, np.nan])
def test_blank_needs_a_value_that_whole_numbers_can_hold(nodata):
    with pytest.raises(restore.RestoreError, match="--nodata"):
        restore.denoise(PICTURE, blank=True, nodata=nodata)
