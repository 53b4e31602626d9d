"""A studio started as a user starts it, and folders whose recordings need no model to be heard."""

import http.client
import json
import re
import subprocess
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import soundfile
from processes import command_line

from countem_tf.api.workspace.folder import Workspace
from countem_tf.api.workspace.hearing import Hearing, hearing_key, keep_hearing
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS

HOP_SAMPLES = 512
FRAMES_PER_S = 16_000 / HOP_SAMPLES


class Studio:
    def __init__(self, process):
        self.process, self.printed = process, ""
        while not (found := re.search(r"http://\S+", self.printed)):
            self.printed += (line := process.stdout.readline())
            assert line, self.printed
        self.address = found[0]
        self.host, self.root = urlsplit(self.address)[1:3]

    def send(self, path, body=None, **headers):
        """The status, the body and the headers. A `path` with no leading slash has the secret."""
        method = "GET" if body is None else "POST"
        headers = {"Host": self.host, "Origin": f"http://{self.host}", **headers}
        with closing(http.client.HTTPConnection(self.host, timeout=300)) as connection:
            connection.request(
                method,
                path if path.startswith("/") else self.root + path,
                json.dumps(body) if isinstance(body, dict) else body,
                {name.replace("_", "-"): x for name, x in headers.items() if x is not None},
            )
            answer = connection.getresponse()
            return answer.status, answer.read(), answer.headers

    def ask(self, path, body=None, status=200):
        while (answer := self.send(f"api/{path}", body))[0] == 202:
            time.sleep(0.1)
        assert answer[0] == status, answer
        return json.loads(answer[1])

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def studio(folder, *flags, **options):
    """It must print no traceback and no warning."""
    command = command_line("studio", folder, "--nobrowser", "--port=0", *flags)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes, **options) as process:
        try:
            yield (running := Studio(process))
        finally:
            process.kill()
        # The pipe closes only when the last of its processes has ended.
        running.printed += process.stdout.read()
    assert not re.search("Traceback|Warning", running.printed), running.printed


@contextmanager
def tab(browser, running, path="", **options):
    """A page of the studio. A script's error, or a request to anywhere else, fails the test."""
    faults, own = [], (running.address, f"blob:http://{running.host}")
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(running.address + path)
        yield page
    assert not faults, faults


def find_player(page):
    """Waits until the page's `player` is there, and has been drawn."""
    page.wait_for_selector(".player canvas")
    page.evaluate(
        """async () => {
            window.player = (await import(`${document.body.classList[0]}.js`)).player;
            await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        }"""
    )


def heard_as(folder, name, notes, seconds, *, heights=0.99, score=None, tunings=()):
    """Writes a silent recording, and what a model is to have heard in it. Returns its key."""
    workspace = Workspace.open(folder)
    if not (path := workspace.root / name).exists():
        soundfile.write(path, np.zeros(round(seconds * 4000), np.int16), 4000)
    levels = np.zeros((round(seconds * FRAMES_PER_S) + 1, NUM_KEYS), np.uint8)
    frames = np.rint(notes.onset_s * FRAMES_PER_S).astype(int)
    levels[frames, notes.pitch - LOWEST_PITCH] = 255 * np.asarray(heights)
    parts = dict.fromkeys(filter(None, notes.column("part")), 0)
    recording = workspace.recording(path, score)
    key = hearing_key(recording, workspace.start_model)
    keep_hearing(workspace, key, Hearing(notes, levels, HOP_SAMPLES, 0.5, tunings, parts), None)
    return recording.key


def downloaded(page, kind):
    """The path of a file from the menu of downloads."""
    page.click(".menu summary")
    with page.expect_download() as waiting:
        page.click(f".menu [value={kind}]")
    path = waiting.value.path()
    return path.rename(path.with_name(waiting.value.suggested_filename))
