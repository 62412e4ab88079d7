"""The page in a real browser. What it plays is recorded from the audio graph, and not asked of its script."""

import os
import shutil

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect, sync_playwright

from rdcs.cli.app import run
from tests.support import music

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(not BROWSER and not os.environ.get("CI"), reason="needs Chromium")
NAME = "<img src=x onerror=alert(1)> $title & 'é'.wav"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
TAP = """
window.decoded = []; window.starts = 0;
const { connect } = AudioNode.prototype, { decodeAudioData } = BaseAudioContext.prototype;
const { start } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function (...all) { starts++; start.apply(this, all); };
BaseAudioContext.prototype.decodeAudioData = function (data) {
  const place = decoded.push(null) - 1;
  return decodeAudioData.call(this, data).then((buffer) => (decoded[place] = buffer));
};
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode && !window.tap) {
    window.tap = new AnalyserNode(this.context, { fftSize: 32768 });
    const samples = new Float32Array(32768);
    window.last = () => (tap.getFloatTimeDomainData(samples), [...samples]);
  }
  if (target instanceof AudioDestinationNode) connect.call(this, tap);
  return connect.call(this, target);
};
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    noise = np.random.default_rng(0).normal(0, 0.02, (32000, 1))
    soundfile.write(folder / NAME, music(4, 8000, 1) + noise, 8000)
    assert run(["report", str(folder / NAME), "--interval", "128", "-o", str(folder / "page.html"), "--quiet"]) == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE), (folder / "page.html").as_uri()


@pytest.fixture
def page(browser):
    """Loaded and ready. Afterwards it must have logged no error, and asked for nothing but itself."""
    chromium, address = browser
    page, faults = chromium.new_page(), []
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
    page.add_init_script(TAP)
    page.goto(address)
    expect(page.locator("#play")).to_be_enabled(timeout=30_000)
    yield page
    page.close()
    assert not faults


def versions(page):
    return np.array(page.evaluate("() => decoded.map((buffer) => [...buffer.getChannelData(0)])"))


def position(page):
    return float(page.get_attribute("#stage", "aria-valuenow"))


def play_on(page, seconds=0.3):
    until = page.evaluate("() => tap.context.currentTime") + seconds
    while page.evaluate("() => tap.context.currentTime") < until:
        page.wait_for_timeout(20)


def offset_in(sound, heard):
    """Where in a looping sound the last of what was heard lies."""
    fit = np.fft.irfft(np.fft.rfft(sound) * np.fft.rfft(heard[-800:], len(sound)).conj())
    return np.argmax(fit / np.sqrt(np.convolve(np.tile(sound**2, 2), np.ones(800), "valid")[: len(sound)])) + 800


@pytest.mark.slow
def test_every_version_decodes_and_the_name_stays_text(page):
    assert versions(page).shape == (5, 32000)
    assert len({own.tobytes() for own in versions(page)}) == 5
    assert page.inner_text("h1") == NAME and page.title().startswith(NAME)
    assert page.evaluate("() => [...document.images].every((image) => image.naturalWidth > 0)")


def test_a_switch_keeps_the_position_and_leaves_no_gap(page):
    sounds = versions(page)
    page.keyboard.press("Space")
    play_on(page)
    page.keyboard.press("5")
    play_on(page)
    heard = np.trim_zeros(np.array(page.evaluate("() => last()")), "f")
    end = offset_in(sounds[4], heard)
    first, fifth = (own.take(np.arange(end - len(heard), end), mode="wrap") for own in sounds[[0, 4]])
    np.testing.assert_allclose(heard[100:1600], first[100:1600], atol=1e-4)
    np.testing.assert_allclose(heard[-1600:], fifth[-1600:], atol=1e-4)
    assert (np.abs(heard - first) <= np.abs(fifth - first) + 1e-4)[100:].all()  # always between the two
    assert page.evaluate("() => starts") == 5

    page.keyboard.press("e")
    play_on(page)
    heard, error = np.array(page.evaluate("() => last()")), sounds[4] - sounds[0]
    end = offset_in(error, heard)
    np.testing.assert_allclose(heard[-800:], error.take(np.arange(end - 800, end), mode="wrap"), atol=1e-4)


def test_seeking_and_looping(page):
    box = page.locator("#stage").bounding_box()
    page.mouse.click(box["x"] + 0.9 * box["width"], box["y"] + 20)
    assert position(page) == pytest.approx(3.6, abs=0.02)
    page.locator(".version").nth(2).click()
    assert (page.inner_text("#now"), position(page)) == ("The default", pytest.approx(3.6, abs=0.02))
    page.click("#play")
    play_on(page, 0.7)
    assert (page.inner_text("#play"), position(page) < 3.5) == ("Pause", True)
    page.keyboard.press("l")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#play")).to_have_text("Play", timeout=20_000)


def test_blind_mode_tells_nothing_until_all_are_ranked(page):
    orders = set()
    for _ in range(6):
        page.keyboard.press("b")
        orders.add(tuple(page.locator(".version input").evaluate_all("(all) => all.map((own) => own.value)")))
        page.keyboard.press("b")
    assert len(orders) > 1
    page.keyboard.press("b")
    assert not [word for word in ("Joint", "Original", "dB", "downsampling") if word in page.inner_text("body")]
    assert page.locator("img:visible").count() == 0
    names = page.locator(".name").all_text_contents()
    for place in range(5):
        expect(page.locator("#reveal")).to_be_disabled()
        page.locator(".rank").nth(place).select_option(str(place + 1))
    page.click("#reveal")
    assert "Version C: ranked 3" in page.locator(".version", has_text=names[2]).inner_text()
    expect(page.locator("table")).to_be_visible()


def test_it_fits_a_phone_in_light_and_dark(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.click("summary")
    grounds = set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
        grounds.add(page.evaluate("() => getComputedStyle(document.body).backgroundColor"))
    assert len(grounds) == 2


def test_a_digit_switches_versions_and_leaves_the_rank(page):
    page.keyboard.press("b")
    rank = page.locator(".rank").first
    rank.focus()
    rank.select_option("2")
    page.keyboard.press("4")
    assert (rank.input_value(), page.inner_text("#now")) == ("2", "Version D")


def test_one_card_looks_chosen_after_a_click_and_a_digit(page):
    page.click(".version >> nth=1")
    page.keyboard.press("4")
    assert page.locator(".version input:is(:checked, :focus)").count() == 1


def test_b_asks_before_it_discards_ranks(page):
    page.keyboard.press("b")
    page.locator(".rank").first.select_option("2")
    for answer, is_blind in (("dismiss", "true"), ("accept", "false")):
        page.once("dialog", lambda dialog, answer=answer: getattr(dialog, answer)())
        page.keyboard.press("b")
        assert page.get_attribute("#blind", "aria-pressed") == is_blind


def test_space_plays_after_reveal_and_the_results_stay(page):
    page.keyboard.press("b")
    for place in range(5):
        page.locator(".rank").nth(place).select_option("1")
    page.click("#reveal")
    page.keyboard.press("Space")
    assert page.inner_text("#play") == "Pause" and "ranked 1" in page.inner_text("#versions")


@pytest.mark.parametrize("control", [".version >> nth=2", "#loop", "#speed", "summary"])
def test_arrows_seek_after_a_click_on_a_control(page, control):
    page.locator(control).focus() if control == "#speed" else page.click(control)
    before = page.inner_text("#now"), page.input_value("#speed")
    page.keyboard.press("ArrowRight")
    assert position(page) == 1 and (page.inner_text("#now"), page.input_value("#speed")) == before


def test_half_speed_takes_twice_as_long(page):
    page.select_option("#speed", "2")
    assert "2 times slower" in page.inner_text("header")
    page.click("#play")
    started = page.evaluate("() => tap.context.currentTime")
    play_on(page, 1)
    page.click("#play")
    assert position(page) == pytest.approx((page.evaluate("() => tap.context.currentTime") - started) / 2, abs=0.15)
