"""What a run says: assumptions, corrections and warnings apart, few lines as a rule, and keywords in Python."""

import inspect
import logging
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import LOPSIDED, beam_of

import ctrecon
from ctrecon.options.option import by_keyword
from ctrecon.options.python import in_keywords
from ctrecon.options.table import GRID, LOAD_GROUPS, OPTIONS, RECONSTRUCT_GROUPS

BEAM = beam_of("parallel", 64, 90)
DATA = ctrecon.simulate(LOPSIDED, BEAM, photons=1e4)
RUN = "reconstruct scan.npy --angles 0:180 --method fbp --overwrite -o out.npy"


@pytest.fixture
def faulty(cli):
    np.save("scan.npy", 1e4 * np.exp(-ctrecon.simulate(LOPSIDED, BEAM, photons=1e4, faults="spots,fade,lost-views")))


def test_a_usual_run_prints_a_few_lines_and_verbose_prints_every_sentence(cli, faulty):
    facts, usual, verbose = cli.json(RUN), cli(RUN).stderr.splitlines(), cli(RUN, "--verbose").stderr.splitlines()
    assert facts["assumptions"] and any("zinger" in sentence for sentence in facts["corrections"])
    assert sorted(facts["guesses"]) == sorted(facts["assumptions"] + facts["corrections"])
    assert len([line for line in usual if not line.startswith("Warning")]) <= 5
    assert any(re.match("Corrected: .*zingers", line) for line in usual)
    for label, key in (("Assumed", "assumptions"), ("Corrected", "corrections"), ("Warning", "warnings")):
        assert [line for line in verbose if line.startswith(label)] == [f"{label}: {text}" for text in facts[key]]
    cli.refuses(f"{RUN} --verbose --quiet", "Drop one")


def test_the_library_logs_and_prints_nothing(faulty, caplog, capsys):
    with caplog.at_level(logging.INFO, "ctrecon"):
        result = ctrecon.reconstruct(ctrecon.load("scan.npy", angles="0:180"), method="fbp")
    logged = {level: [one.getMessage() for one in caplog.records if one.levelno == level] for level in (20, 30)}
    assert {f"Corrected: {text}" for text in result.corrections} <= set(logged[logging.INFO])
    assert tuple(logged[logging.WARNING]) == result.warnings and capsys.readouterr() == ("", "")


def test_a_few_masked_rays_are_no_warning_and_many_are():
    data = DATA.copy()
    data[3, 7] = np.nan
    result = ctrecon.reconstruct(data, BEAM, method="fbp")
    assert not result.warnings and result.corrections[-1].startswith("1 of 6480 rays")
    data[::2, ::9] = np.nan
    assert "NaN" in ctrecon.reconstruct(data, BEAM, method="fbp").warnings[0]


def test_masked_rays_are_blamed_only_on_the_causes_that_applied(cli):
    np.save("scan.npy", DATA)
    (warning,) = cli.json(RUN, "--skip-views", "10:15")["warnings"]
    assert "views" in (causes := re.search(r"\((.*)\)", warning)[1]) and "," not in causes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ctrecon.load("scan.npy"), 'Give angles="0:180"'),
        (lambda: ctrecon.load("scan.npy", angles="0:180", bin=0), "bin must be"),
        (lambda: ctrecon.load("scan.npy", angles="0:180", source_origin=5), 'beam="fan"'),
        (lambda: ctrecon.reconstruct(DATA, BEAM, tv=1, tv_weight=1), "tv_weight replaces"),
        (lambda: ctrecon.reconstruct(DATA, BEAM, method="fbp", cycles=2), 'method="fbp" has no cycles'),
        (lambda: ctrecon.reconstruct(DATA, BEAM, output="scan.npy"), "overwrite=True"),
        (lambda: ctrecon.reconstruct(DATA, BEAM, method="fbp").save("scan.npy"), "overwrite=True"),
        (lambda: ctrecon.simulate(LOPSIDED, BEAM, phase=100), "energy"),
        (lambda: ctrecon.Projector(BEAM, pixel_size=-1), "pixel_size must"),
        (lambda: ctrecon.evaluate(DATA, DATA[1:]), "size"),
        (lambda: LOPSIDED.digitize(0), "size"),
        (lambda: ctrecon.FanBeam(angles_deg=[0], cells=4, source_origin=2, source_detector=1), "source_"),
    ],
)
def test_python_errors_name_keywords(faulty, call, words):
    with pytest.raises(ctrecon.InputError, match=words) as refusal:
        call()
    assert not re.search(r"(^|\s)--?[a-z]", str(refusal.value))


def test_the_command_line_names_flags(cli, faulty):
    cli.refuses(f"{RUN} --tv-weight 1", "--method fbp has no --tv-weight")


@given(st.sampled_from(sorted(OPTIONS)), st.sampled_from(["my{}.h5", "/data/{}", "{}.tif", "{}x", "{}/scan.h5"]))
def test_a_file_name_that_looks_like_a_flag_stays_as_it_is(keyword, pattern):
    message = f"Cannot read {pattern.format(OPTIONS[keyword].flag)}: it is gone."
    assert in_keywords(message) == message


@pytest.mark.parametrize(
    ("function", "groups", "own"),
    [
        (ctrecon.load, LOAD_GROUPS, "path"),
        (
            ctrecon.reconstruct,
            (GRID, *RECONSTRUCT_GROUPS),
            "scan beam output overwrite truth objective detection progress",
        ),
    ],
)
def test_the_signatures_have_the_options_of_the_table(function, groups, own):
    declared = {name for one in by_keyword(*groups).values() for name in (one.keyword, one.saved_key)}
    assert set(inspect.signature(function).parameters) == declared | set(own.split())


@pytest.mark.parametrize("option", [one for one in OPTIONS.values() if one.older_keyword], ids=lambda one: one.keyword)
def test_both_spellings_of_an_option_do_the_same(cli, faulty, option):
    line, spellings = RUN.replace("fbp", "fbp-tv"), (option.keyword, option.older_keyword)
    main, older = (cli.json(line, f"--no-{name.replace('_', '-')}")["settings"] for name in spellings)
    assert main == older and main["options"][option.older_keyword] is False
    for name in spellings:
        Path("settings.toml").write_text(f"{name} = false")
        assert cli.json(line, "--settings", "settings.toml")["settings"] == main


def test_the_older_keywords_work_and_cannot_contradict_the_main_ones(faulty):
    scans = [ctrecon.load("scan.npy", angles="0:180", **{name: False}) for name in ("zingers", "spots")]
    assert np.array_equal(*(scan.projections for scan in scans), equal_nan=True)
    assert np.isnan(scans[0].projections).sum() < np.isnan(ctrecon.load("scan.npy", angles="0:180").projections).sum()
    with pytest.raises(ctrecon.InputError, match="another name"):
        ctrecon.load("scan.npy", angles="0:180", zingers=True, spots=False)


def test_help_begins_with_the_options_that_most_users_need(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    first_panel = cli("reconstruct --help").stdout.split(" Options ")[1].split("╰")[0]
    flags = re.findall(r"^│[ *]+(--[\w-]+)", first_panel, re.MULTILINE)
    assert {"--output", "--angles", "--center", "--flat", "--slices"} <= set(flags) and len(flags) <= 13
