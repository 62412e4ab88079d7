import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rdcs
from rdcs.common.errors import UsageError
from rdcs.settings.config import configure
from rdcs.settings.options import Acquisition, Recovery

CONFIG = '# café\n[measure]\nrate = "22.05kHz"\nkernel-degree = 2\nbranches = 100\n'


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        *(("rate", text, 24000) for text in ("24000", "24k", "24 kHz", "2.4e4", "24000Hz", 24000.0)),
        ("rate", "22.05kHz", 22050),
        *(("ratio", text, 0.5) for text in ("0.5", "1/2", "50%", " 50 % ", 0.5)),
        ("chips", "WHT", "wht"),
        ("seed", "9007199254740993", 2**53 + 1),
    ],
)
def test_spellings(name, given, meant):
    assert getattr(Acquisition(**{name: given}), name) == meant


@pytest.mark.parametrize(
    "values",
    [
        *({"ratio": value} for value in (0, 1.5, "1/0", "nan", True, "0,5", 1e-9)),
        *({"rate": value} for value in ("-1k", "inf", "k", [1])),
        {"interval": 1000},
        {"interval": 2**20},
        {"branches": 2000},
        {"bits": 0},
        {"bits": 1, "quantizer": "peak"},
        {"seed": -1},
        {"seed": 1.5},
        {"mono": "yes"},
        {"ratio": 0.5, "branches": 3},
    ],
)
def test_impossible_values_are_refused_by_name(values):
    with pytest.raises(UsageError, match=next(iter(values))):
        Acquisition(**values)


@pytest.mark.parametrize(
    "values", [{"derivative": 2, "degree": 1}, {"wavelet": "bior2.2", "basis": "wavelet"}, {"tol": 0}]
)
def test_impossible_recoveries_are_refused_by_name(values):
    with pytest.raises(UsageError, match=next(iter(values))):
        Recovery(**values)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_configs_read_as_windows_saves_them(encoding, newline):
    Path("mine.toml").write_bytes(CONFIG.replace("\n", newline).encode(encoding))
    assert configure(Acquisition, "mine.toml", {}) == Acquisition(rate=22050, kernel_degree=2, branches=100)


def test_flags_win_over_the_config():
    Path("mine.toml").write_text(CONFIG)
    found = configure(Acquisition, "mine.toml", {"ratio": "1/4", "kernel_degree": "0", "rate": None})
    assert found == Acquisition(rate=22050, ratio=0.25)


def test_the_paper_config():
    assert configure(Acquisition, "paper", {}) == Acquisition(rate=24000, chips="wht", hold="zoh")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[measure]\nraito = 1", "'raito'; did you mean 'ratio'"),
        (b"[reconstruct]\ndegree = 9", "degree cannot be 9"),
        (b"ratio = 1", r"under a line \[measure\]"),
        (b"[mesure]", "unknown table"),
        (b"measure = 3", "must be a table"),
        (b"[sweep]", "rdcs sweep"),
        (b"[measure]\nratio = 1/2", "line 2"),
        (b"[reconstruct] # caf\xe9\nwavelet = caf\xe9", "not valid"),
    ],
)
def test_bad_configs_name_the_file_and_the_cause(content, words):
    Path("mine.toml").write_bytes(content)
    with pytest.raises(UsageError, match=f"mine.toml: .*{words}"):
        configure(Acquisition, "mine.toml", {})


VALUES = st.one_of(st.text(), st.text("0123456789./%kKeE-+ Hz"), st.floats(), st.integers(), st.booleans())


@pytest.mark.parametrize("schema", [Acquisition, Recovery])
@given(data=st.data())
def test_any_value_is_refused_by_name_or_parsed_for_good(schema, data):
    name, value = data.draw(st.sampled_from(schema.names())), data.draw(VALUES)
    try:
        parsed = schema.parse_each({name: value})
    except UsageError as error:
        assert str(error).startswith(name)
        assert "\n" not in str(error)
    else:
        assert schema.parse_each(parsed) == parsed


@given(st.binary(max_size=8), st.integers(0, len(CONFIG)))
def test_any_damage_to_a_config_is_refused_or_gives_settings(junk, position):
    Path("mine.toml").write_bytes(CONFIG.encode()[:position] + junk + CONFIG.encode()[position + 1 :])
    with contextlib.suppress(UsageError):
        assert 1 <= configure(Acquisition, "mine.toml", {}).branches_at(24000) <= 1024


@pytest.mark.filterwarnings("ignore:.*a rate of 8000 Hz allows, so 8000 was used")
@pytest.mark.parametrize("sample_rate", [8000, 22050, 44100, 96000])
@pytest.mark.parametrize("budget", [750, 6000, 11999.5, 12000])
@pytest.mark.parametrize("rate", [None, "source", 44100])
def test_a_budget_is_used_up_and_never_exceeded(sample_rate, budget, rate):
    header = rdcs.measure([0.0], sample_rate, budget=budget, rate=rate, interval=128).header
    assert header.rate == {None: min(sample_rate, 24000), "source": min(sample_rate, 48000)}.get(rate, rate)
    assert header.branches * header.rate <= budget * 128
    assert header.branches == 128 or (header.branches + 1) * header.rate > budget * 128


def test_a_flag_replaces_the_budget_of_a_config(cli, song):
    call = ["measure", "song.wav", "--config", "wideband", "--interval", 128, "--json", "--force"]
    assert 11600 < cli(*call).records[0]["measurements_per_second"] <= 12000
    assert cli(*call, "--ratio", 0.5).records[0]["branches"] == 64
    assert cli(*call, "--ratio", 0.5, "--budget", "6k").refused(2, "only one")
    assert cli(*call, "--budget", 9).refused(1, "song.wav", "no branch")


@pytest.mark.parametrize("opening", [b"# caf\xe9 \x81\n", b"\xef\xbb\xbf" * 2, b"\xef\xbb\xbf# \xb5s\n"])
def test_comments_in_a_code_page_and_doubled_marks(opening):
    Path("mine.toml").write_bytes(opening + b"[measure]\nratio = 0.25")
    assert configure(Acquisition, "mine.toml", {}).ratio == 0.25
