import json

import pytest

from cutbank.config.durations import parse_duration
from cutbank.config.project import load_config, parse_config
from cutbank.errors import InputError
from cutbank.scheduler.cycle.learning import process_spec

FULL = """\
name = "industries"
database = "sqlite:///cutbank.db"     # the default
seed = 1

[data]
frequency = "month"
start = "2006-12"

[model]
kind = "portfolio"
stages = 16
transaction_cost = 0.003
loss_limit = 0.07
tail = 0.1

[process]
kind = "hmm"
regimes = 3
samples = 750
belief = "most_likely"
refit_every = 0

[risk]
regimes = "total_variation(radius=0.3)"

[training]
gap = 0.01
time_limit = "10m"

[schedule]
cron = "0 2 * * *"
timezone = "UTC"
"""


def load(folder, text=FULL, encoding="utf-8"):
    (folder / "cutbank.toml").write_bytes(text.encode(encoding))
    return load_config(folder)


def test_every_documented_key_is_read(tmp_path):
    config = load(tmp_path)
    assert (config.name, config.data.start, config.model.loss_limit) == ("industries", "2006-12", 0.07)
    assert (config.process.samples, config.schedule.cron) == (750, "0 2 * * *")
    settings = config.training.settings(config.seed)
    assert (settings.gap, settings.time_limit, settings.seed) == (0.01, 600, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = FULL.replace("industries", "Société")
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding).stored() == load(tmp_path, text).stored()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stages", "stagez", "model.stagez: unknown key. Did you mean 'stages'?"),
        ("[training]", "[trainig]", "trainig: unknown key. Did you mean 'training'?"),
        ("gap = ", "Gap = ", "training.Gap: unknown key. Did you mean 'gap'?"),
        ("refit_every = 0", "gap = 0.1", "process.gap: unknown key. It belongs under [training]."),
        ("refit_every = 0", "seed = 2", "process.seed: unknown key. It belongs at the top"),
        ("[model]", "[[data.sources]]\nfiles='a'\npercnt=true\n[model]", "data.sources[1].percnt: unknown key. Did"),
        ("tail = 0.1", "tail = 3", "model.tail: must be less than or equal to 1, not 3"),
        ("gap = 0.01", 'gap = "1%"', "training.gap: must be a valid number, not '1%'"),
        ("gap = 0.01", "gap = nan", "training.gap: "),
        ('"10m"', '"soon"', "training.time_limit: 'soon' is not a length of time"),
        ("gap = 0.01", 'bounds = "outer"\nat_deadline = "hold"', "would never decide"),
        ('"2006-12"', "2006-12-01", "data.start: '2006-12-01' is not a period at frequency month"),
        ("stages = 16", 'end = "2005-01"', "model.end: 2005-01 is before data.start"),
        ("refit_every = 0", 'seasons = "hour"', "process.seasons: "),
        ('"portfolio"', '"portfolo"', "Did you mean 'portfolio'?"),
        ('kind = "portfolio"', "", "model: needs a kind"),
        ("radius=0.3", "radius=-1", "risk.regimes: "),
        ("[training]", 'measure = "worst_case"\n[training]', "risk: set regimes or measure, not both"),
        ('"UTC"', '"Mars/Olympus"', "schedule.timezone: "),
        ('name = "industries"', "", "name: this key is required"),
        ("seed = 1", "seed = ", "not valid TOML: Invalid value (at line 3"),
        ("sqlite:///cutbank.db", "C:\\data\\cutbank.db", "single quotes"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        load(tmp_path, FULL.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path / "cutbank.toml"))
    assert message in str(caught.value)


def test_a_folder_without_a_project_says_how_to_make_one(tmp_path):
    with pytest.raises(InputError, match="cutbank init"):
        load_config(tmp_path)


def test_the_environment_overrides_the_database_and_no_password_is_kept(tmp_path, monkeypatch):
    config = load(tmp_path, FULL.replace("sqlite:///cutbank.db", "postgresql://me:hunter2@db.invalid/x"))
    assert "hunter2" in config.database_url
    assert "hunter2" not in json.dumps(config.stored()) + repr(config)
    monkeypatch.setenv("CUTBANK_DATABASE", "sqlite:///other.db")
    assert config.database_url == "sqlite:///other.db"


def test_overrides_make_a_checked_copy_that_keeps_the_models_defaults(tmp_path):
    config = load(tmp_path)
    other = config.with_overrides({"model.loss_limit": 0.05, "risk.regimes": None, "model.initial.cash": 7})
    assert (other.model.loss_limit, other.risk.regimes, other.model.initial) == (0.05, None, {"cash": 7})
    assert (config.model.loss_limit, other.folder) == (0.07, tmp_path)
    assert process_spec(other).transform == "returns"
    with pytest.raises(InputError, match="Did you mean 'loss_limit'"):
        config.with_overrides({"model.loss_limt": 0.05})
    with pytest.raises(InputError, match="seed is not a table"):
        config.with_overrides({"seed.x": 1})


def test_a_stored_configuration_reads_back_with_its_dates(tmp_path):
    text = FULL.replace('"month"', '"day"').replace('"2006-12"', "2021-03-05\nholidays = [2021-12-24]")
    config = load(tmp_path, text)
    again = parse_config(json.loads(json.dumps(config.stored())), tmp_path)
    assert (again.data, again.model, again.training) == (config.data, config.model, config.training)
    assert again.data.holidays == ("2021-12-24",)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("60s", 60), ("10m", 600), ("1h 30m", 5400), ("1.5H", 5400), ("250ms", 0.25), ("7", 7), (2, 2)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "-1s", "10 parsecs", "1m30", "nan", "inf", True, -1, "1,5h"])
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="not a length of time"):
        parse_duration(text)


@pytest.mark.parametrize("line", ['name =\xa0"a"', "name = \u201ca\u201d"])
def test_characters_from_pasted_text_are_named(tmp_path, line):
    (tmp_path / "cutbank.toml").write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*curly quote or a no-break space"):
        load_config(tmp_path)
