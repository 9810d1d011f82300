"""Flags over variables over the settings file over defaults."""

import shutil
from pathlib import Path

import pytest

from tests.cli.driving import clean, files, records, run, save

PROJECT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def pictures(in_scratch_folder):
    save("job/a.png", clean())


def settings(text, encoding="utf-8", newline="\n"):
    Path("job/c.toml").write_text(text, encoding, newline=newline)
    return "--config=job/c.toml"


def test_precedence():
    config = settings('[noise]\ninput = "a.png"\nnoise = "30%"\nseed = 1\n')

    def seed(*words, **env):
        return records("noise", *words, env=env)[0]["seed"]

    assert seed("job/a.png", "--noise=0.3") == 0
    assert seed(config) == 1
    assert seed(config, RESTORE_SEED="2") == 2
    assert seed(config, RESTORE_SEED="2", RESTORE_NOISE_SEED="3") == 3
    assert seed(config, "--seed=4", RESTORE_NOISE_SEED="3") == 4


def test_no_file_is_read_unasked():
    Path("config.toml").write_text("[noise]\nseed = 5\n")
    assert records("noise job/a.png --noise 0.1")[0]["seed"] == 0


def test_paths_are_relative_to_the_file_and_keep_their_final_slash():
    run("denoise", settings('[denoise]\ninput = ["a.png"]\noutput = "out/"\nreport = "r.csv"\nrange = [0, 255]\n'))
    assert files("job") == ["a.png", "c.toml", "out/a.png", "r.csv"]


@pytest.mark.parametrize(
    ("line", "simulated"), [("no-simulate = true", False), ("simulate = false", False), ("", True)]
)
def test_switches_by_either_name(line, simulated):
    config = settings(f'[denoise]\ninput = "a.png"\nnoise = 0.3\nmax_iter = 50\n{line}\n')
    assert records("denoise", config)[0]["simulated"] is simulated


def test_a_flag_displaces_a_setting_that_excludes_it():
    config = settings('[noise]\ninput = "a.png"\nnoise = 0.3\nskip-existing = true\n')
    statuses = [records("noise", config, *words)[0]["status"] for words in ([], [], ["--force"])]
    assert statuses == ["written", "skipped", "written"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_file_as_editors_save_it(encoding):
    config = settings('# réglages\n[noise]\ninput = "a.png"\noutput = "é.png"\nnoise = 0.3\n', encoding, "\r\n")
    run("noise", config)
    assert Path("job/é.png").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[denoise]\nmetod = "hcgn"', "'method'"),
        ("[noise]\nsed = 1", "'seed'"),
        ("[denoize]\n", "[denoise]"),
        ('method = "hcgn"', "[denoise]"),
        ("[denoise]\nmethod = hcgn", "line 2"),
        ('[denoise]\nmethod = "nope"', "--method"),
        ("[denoise]\nwindow = 5.5", "whole number"),
        pytest.param("[denoise]\nseed = " + "[" * 2000 + "]" * 2000, "nested", id="deep list"),
        pytest.param("[denoise]\nseed" + ".a" * 2000 + " = 1", "nested", id="deep table"),
        pytest.param("[denoise]\nseed = " + "9" * 5000, "digits", id="long"),
        pytest.param("[denoise]\nseed = 0x" + "f" * 5000, "digits", id="long hexadecimal"),
        pytest.param("[denoise]\ntol = " + "9" * 400, "finite", id="huge"),
        ("[denoise]\nrange = 5", "--range"),
        ('[denoise]\nforce = "yes"', "true or false"),
        ("[denoise]\njobs = [1, 2]", "one value"),
        ('[denoise]\ninput = "C:\\Users\\me\\a.png"', "single quotes"),
        ('[denoise]\ninput = "C:\\new\\table.png"', "single quotes"),
        ('[denoise]\noutput = "D:\\"', "single quotes"),
        ('[denoise]\ninput = [\n  "a.png",\n  "raw\\b.png",\n]', "line 4"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(text, said):
    message = run("denoise job/a.png", settings(text), code=2).stderr
    assert said in message and "c.toml" in message
    assert files("job") == ["a.png", "c.toml"]


def test_backslashes_that_are_meant_pass():
    text = '# "C:\\new"\n[denoise]\nmask = \'C:\\it"s\\new"\'  # "a\\b"\nreference = "C:\\\\new\\u00e9"\n[detect]\n'
    run("detect job/a.png", settings(text))


def test_a_bad_variable_is_named():
    assert "RESTORE_JOBS" in run("denoise job/a.png", env={"RESTORE_JOBS": "many"}, code=2).stderr


def test_a_missing_file_is_a_usage_error():
    assert "gone.toml" in run("denoise --config gone.toml", code=2).stderr


@pytest.mark.parametrize("command", ["noise", "detect", "denoise", "recover-signal"])
def test_the_example_runs_as_it_stands(command):
    shutil.copytree(PROJECT / "samples", "samples"), shutil.copy(PROJECT / "config.toml", ".")
    (record,) = records(f"{command} --config config.toml")
    assert Path(record["output"]).exists()


def test_either_side_of_a_switch_has_a_variable():
    def simulated(*words, **env):
        return records("denoise job/a.png --noise 0.5 --method amf", *words, env=env)[0]["simulated"]

    assert not simulated(RESTORE_NO_SIMULATE="1") and not simulated(RESTORE_SIMULATE="no")
    assert simulated(RESTORE_NO_SIMULATE="1", RESTORE_DENOISE_SIMULATE="1")
    assert simulated("--simulate", RESTORE_NO_SIMULATE="1")
    assert "RESTORE_NO_SIMULATE" in run("denoise job/a.png", env={"RESTORE_NO_SIMULATE": "maybe"}, code=2).stderr
