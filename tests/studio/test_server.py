"""Who may reach a studio, what it lets into its folder, and how it starts and ends."""

import io
import json
import os
import signal
import socket
import stat
import sys
from urllib.parse import urlencode

import numpy as np
import pretty_midi
import pytest
import soundfile
from processes import run_command
from studios import heard_as, studio
from tiny_runs import snapshot

from countem_tf.api.workspace.uploads import safe_name
from countem_tf.notes import Notes
from countem_tf.scores.corrections import Corrections, write_corrections
from countem_tf.scores.write import write_midi

TUNE = Notes.of([0.5, 1.0], [0.9, 1.5], [60, 64])


def wav(seconds):
    soundfile.write(file := io.BytesIO(), np.zeros(round(8000 * seconds)), 8000, format="wav")
    return file.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("home") / "songs"


@pytest.fixture(scope="module")
def running(folder):
    heard_as(folder, "song.wav", TUNE, 2)
    with studio(folder) as started:
        yield started


def upload(running, name, content, status=200):
    return running.ask(f"files?{urlencode({'name': name})}", content, status)


@pytest.mark.parametrize("path", ["", "web/page.js", "api/recordings", "api/lessons/0/download"])
def test_nothing_is_served_without_the_secret_or_to_another_site(running, path):
    port = running.host.partition(":")[2]
    assert running.send(path, Origin=None)[0] == 200
    assert running.send(path, Host=f"localhost:{port}", Origin=None)[0] == 200
    refused = [
        running.send(f"/{path}"),
        running.send(f"{running.root[:-2]}/{path}"),
        running.send(path, Host=f"site.example:{port}", Origin=None),
        running.send(path, Host=f"site.example:{port}", Origin=f"http://site.example:{port}"),
        running.send(path, Origin="http://127.0.0.1:1"),
        running.send(path, Origin="null"),
    ]
    assert {answer[0] for answer in refused} == {403}
    assert running.root[1:-1] not in str(refused)


def test_a_change_needs_our_origin(running, folder):
    for origin in (None, "http://site.example"):
        assert running.send("api/files?name=a.wav", wav(0.1), Origin=origin)[0] == 403
    assert not (folder / "a.wav").exists()


def test_a_page_may_load_nothing_from_elsewhere_and_passes_no_address_on(running):
    _, page, headers = running.send("correct?" + urlencode({"recording": '"><script>'}))
    assert headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self' 'n")
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["Referrer-Policy"] == "same-origin"
    assert b'"><script>' not in page
    assert running.send("web/../routes.py")[0] == running.send("web/%2e%2e/routes.py")[0] == 404


@pytest.mark.parametrize(
    ("given", "safe"),
    [
        ("../../up.wav", "up.wav"),
        ("C:\\Users\\me\\take.WAV", "take.WAV"),
        (".hidden.wav", "hidden.wav"),
        ("what? <b>:\n.mp3", "what_ _b__.mp3"),
        ("NUL.wav", "_NUL.wav"),
        ("..", "recording"),
        ("é" * 200 + ".counts.csv", "é" * 75 + ".counts.csv"),
    ],
)
def test_an_uploads_name_is_a_plain_file_name(given, safe):
    assert safe_name(given) == safe


def test_an_upload_replaces_nothing(running, folder, tmp_path):
    write_midi(folder / "old.mid", TUNE)
    write_midi(tmp_path / "other.mid", TUNE.select(slice(1)))
    (folder / "gone.corrections.json").write_text("made for another recording")
    before = {path: path.read_bytes() for path in folder.glob("[!.]*")}
    assert upload(running, "song.wav", before[folder / "song.wav"]) == {"name": "song.wav"}
    assert upload(running, "../song.wav", wav(0.2)) == {"name": "song (2).wav"}
    assert upload(running, "SONG.flac", wav(0.3)) == {"name": "SONG (3).flac"}
    assert upload(running, "gone.wav", wav(0.3)) == {"name": "gone (2).wav"}
    score = (tmp_path / "other.mid").read_bytes()
    assert "never replaced" in upload(running, "old.mid", score, 400)["fault"]
    assert upload(running, "new.mid", score) == {"name": "new.mid"}
    assert all(path.read_bytes() == content for path, content in before.items())
    assert (folder / "song (2).wav").read_bytes() == wav(0.2)


def test_what_is_no_music_or_too_large_is_refused_and_leaves_nothing(running, folder):
    before = snapshot(folder)
    for name, content in {"a.wav": b"", "b.mp3": b"text", "c.mid": b"MThd", "d.exe": b"MZ"}.items():
        assert upload(running, name, content, 400)["fault"].startswith(f"{name}: ")
    status, answer, _ = running.send("api/files?name=e.wav", b"", Content_Length=str(3 * 10**9))
    assert (status, b"over the limit of 2 GB" in answer) == (400, True)
    assert running.send("api/files?name=f.wav", b"0\r\n\r\n", Transfer_Encoding="chunked")[0] == 400
    assert snapshot(folder) == before


def test_a_malformed_change_is_refused(running, folder):
    path = f"recordings/{heard_as(folder, 'song.wav', TUNE, 2)}"
    good = {"revision": running.ask(f"{path}/draft")["revision"], "removed": [], "added": []}
    note = {"onset": 1, "offset": 0, "pitch": 60}
    for wrong in {"checked": 1}, {}, {"checked": [], "added": [note]}, {"checked": [[0, "x"]]}:
        running.ask(f"{path}/draft", good | wrong, 400)
    running.ask(f"{path}/draft", good | {"checked": [], "revision": "../../x-none"}, 400)
    running.ask(f"{path}/draft", b"[", 400)
    good = {"revision": running.ask(f"{path}/beats")["revision"], "meter": None, "beats": None}
    for wrong in {"beats": [[1, 1], [-2, 2]]}, {"beats": [1]}, {"meter": "1/3"}, {"taps": [{}]}:
        running.ask(f"{path}/beats", good | wrong, 400)
    assert [path.name for path in folder.glob("song.*")] == ["song.wav"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_no_link_is_followed_out_of_the_folder(tmp_path):
    folder, outside = tmp_path / "songs", tmp_path / "outside"
    key = heard_as(folder, "song.wav", TUNE, 2)
    outside.mkdir()
    (outside / "far.wav").write_bytes(wav(1))
    (outside / "notes.json").write_text('{"version": 1, "checked": [[0, 1]], "notes": []}')
    links = {"far.wav": "far.wav", "more": "", "song.corrections.json": "notes.json"}
    for name, target in links.items():
        (folder / name).symlink_to(outside / target)
    before = snapshot(outside)
    with studio(folder) as running:
        listing = running.ask("recordings")
        assert [(x["name"], x["checkedSeconds"]) for x in listing["recordings"]] == [("song", 0)]
        assert all(name in listing["notices"][0] for name in links)
        assert "leads out" in running.ask(f"recordings/{key}/draft", status=400)["fault"]
        assert upload(running, "far.wav", wav(0.5)) == {"name": "far (2).wav"}
    (tmp_path / "other").mkdir()
    (tmp_path / "other/.countem").symlink_to(outside)
    assert "through a link" in run_command("studio", tmp_path / "other", "--nobrowser").stderr
    assert snapshot(outside) == before


def test_the_server_never_loads_tensorflow(tmp_path, monkeypatch):
    key = heard_as(tmp_path, "song.wav", TUNE, 2)
    (tmp_path / "tensorflow.py").write_text("raise SystemError('it was imported')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with studio(tmp_path) as running:
        for path in "", f"/{key}/draft", f"/{key}/beats":
            assert running.ask(f"recordings{path}")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_no_text_or_very_long_do_not_stop_the_folder(tmp_path):
    (tmp_path / os.fsdecode(b"caf\xe9.wav")).write_bytes(wav(2))
    key = heard_as(tmp_path, os.fsdecode(b"caf\xe9.wav"), TUNE, 2)
    heard_as(tmp_path, f"{'x' * 250}.wav", TUNE, 2)
    with studio(tmp_path) as running:
        assert [row["name"][:4] for row in running.ask("recordings")["recordings"]] == [
            "caf?",
            "xxxx",
        ]
        assert running.send(f"api/recordings/{key}/download/midi")[1].startswith(b"MThd")


def test_a_second_studio_points_to_the_first(running, folder):
    second = run_command("studio", folder, "--nobrowser")
    assert (second.returncode, running.address in second.stdout) == (0, True)


def test_a_port_in_use_and_a_wrong_folder_get_one_line(running, tmp_path):
    taken = run_command("studio", tmp_path, f"--port={running.host.partition(':')[2]}")
    missing = run_command("studio", tmp_path / "no" / "such")
    for done, words in (taken, "Leave it out"), (missing, "no such folder"):
        assert (done.returncode, done.stderr.count("\n"), words in done.stderr) == (1, 1, True)


@pytest.mark.skipif(sys.platform != "linux", reason="as Linux opens a browser")
def test_the_browser_gets_no_secret_in_its_command_line_and_ctrl_c_ends_it_all(tmp_path):
    key = heard_as(folder := tmp_path / "songs", "song.wav", TUNE, 2)
    (browser := tmp_path / "browser").write_text('#!/bin/sh\necho "opened $1"\n')
    browser.chmod(0o700)
    options = {"env": {**os.environ, "BROWSER": str(browser)}, "start_new_session": True}
    with studio(folder, "--browser", **options) as running:
        door = folder / ".countem/open.html"
        assert json.loads(running.send(f"api/recordings/{key}/engraving")[1])["pages"]
        assert running.address in door.read_text()
        assert stat.S_IMODE(door.stat().st_mode) == 0o600
        # A player that is paused holds its connection.
        with socket.create_connection(("127.0.0.1", int(running.host.partition(":")[2]))):
            os.killpg(running.process.pid, signal.SIGINT)
            assert running.process.wait(60) == 0
    assert f"opened {door.as_uri()}" in running.printed
    assert running.printed.count(running.root) == 1
    assert not door.exists()


def test_the_pedal_and_the_tunings_that_were_heard_outlast_a_correction(running, folder):
    notes = TUNE.changed(pedal_s=np.array([[0.6, 1.8]]))
    key = heard_as(folder, "pedalled.wav", notes, 2, tunings=[[0, -30], [1, 20]])
    corrections = Corrections(np.array([[0, 0.8]]), Notes.of([0.5], [0.9], [48]))
    write_corrections(folder / "pedalled.corrections.json", corrections)
    assert running.ask(f"recordings/{key}/draft")["tunings"] == [[0, -30], [1, 20]]
    content = running.send(f"api/recordings/{key}/download/midi")[1]
    (track,) = pretty_midi.PrettyMIDI(io.BytesIO(content)).instruments
    assert [note.pitch for note in track.notes] == [48, 64]
    assert [(c.value, round(c.time, 2)) for c in track.control_changes] == [(127, 0.6), (0, 1.8)]
