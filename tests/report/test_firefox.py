"""The page's keys in Firefox, which is driven over its own Marionette protocol. Playwright needs a build of its own."""

import json
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
import soundfile

from tests.support import music, wait_until

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
pytestmark = pytest.mark.skipif(not FIREFOX, reason="needs Firefox")
PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True, "network.captive-portal-service.enabled": False}
RIGHT = "\ue014"


class Firefox:
    """Each message is its length, a colon, and JSON."""

    def __init__(self, stream):
        self._stream = stream
        self._receive()

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def call(self, command, **arguments):
        message = json.dumps([0, 0, f"WebDriver:{command}", arguments]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result

    def run(self, script):
        return self.call("ExecuteScript", script=script, args=[])["value"]

    def of(self, selector, attribute):
        return self.run(f"return document.querySelector('{selector}').{attribute}")

    def click(self, selector):
        (element,) = self.call("FindElement", using="css selector", value=selector)["value"].values()
        self.call("ElementClick", id=element)

    def press(self, key):
        strokes = [{"type": kind, "value": key} for kind in ("keyDown", "keyUp")]
        self.call("PerformActions", actions=[{"type": "key", "id": "keys", "actions": strokes}])


@pytest.fixture
def firefox():
    profile = Path("profile").absolute()
    profile.mkdir()
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines))
    call = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(call, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            port = profile / "MarionetteActivePort"
            wait_until(lambda: port.exists() and port.read_text().strip())
            with (
                socket.create_connection(("127.0.0.1", int(port.read_text())), 90) as link,
                link.makefile("rwb") as stream,
            ):
                yield Firefox(stream)
        finally:
            process.kill()


def test_the_keys_of_a_blind_trial(cli, firefox):
    soundfile.write("a.wav", music(3, 8000, 1), 8000)
    cli("report", "a.wav", "--interval", 128)
    firefox.call("NewSession")
    firefox.call("Navigate", url=Path("a.html").absolute().as_uri())
    wait_until(lambda: not firefox.of("#play", "disabled"))
    firefox.press("b")
    for place in range(1, 6):
        firefox.click(f".version:nth-child({place}) option:nth-child(2)")
    for key in ("4", RIGHT):
        firefox.of(".rank", "focus()")
        firefox.press(key)
    assert (firefox.of(".rank", "value"), firefox.of("#now", "textContent")) == ("1", "Version D")
    assert firefox.of("#stage", "ariaValueNow") == "1.00"
    firefox.click("#reveal")
    firefox.press(" ")
    assert firefox.of("#play", "textContent") == "Pause" and "ranked 1" in firefox.of(".verdict", "textContent")
