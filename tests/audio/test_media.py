"""Phone and browser formats. Every file is named .wav, since the content alone decides."""

import socket
import struct

import av
import numpy as np
import pytest
from media_files import write_media

from countem_tf.audio import check_audio, ffmpeg, read_audio
from countem_tf.audio.containers import Plan
from countem_tf.audio.faults import AudioFault
from countem_tf.errors import InputError

BURSTS_S = (0.3, 1.1, 2.6)
KINDS = {
    "m4a": ("ipod", "aac", 44100, {}),
    "m4a at 8 kHz": ("ipod", "aac", 8000, {"movflags": "faststart"}),
    "alac": ("ipod", "alac", 44100, {}),
    "alac in caf": ("caf", "alac", 44100, {}),
    "adts": ("adts", "aac", 48000, {}),
    "mp4": ("mp4", "aac", 48000, {"video": "mpeg4"}),
    "mp4 with no edit list": ("mp4", "aac", 44100, {"use_editlist": "0"}),
    "fragmented mp4": ("mp4", "aac", 44100, {"movflags": "empty_moov+frag_keyframe"}),
    "opus in mp4": ("mp4", "libopus", 48000, {}),
    "mov": ("mov", "pcm_s16le", 48000, {"video": "mpeg4"}),
    "3gp": ("3gp", "aac", 16000, {}),
    "webm": ("webm", "libopus", 48000, {"video": "libvpx"}),
    "live webm": ("webm", "libopus", 48000, {"live": "1"}),
    "mkv": ("matroska", "aac", 44100, {"video": "mpeg4"}),
    "mp3 in mkv": ("matroska", "libmp3lame", 44100, {}),
    "flac in mkv": ("matroska", "flac", 44100, {}),
    "flac in ogg": ("ogg", "flac", 44100, {}),
    "wma": ("asf", "wmav2", 44100, {}),
    "wma at 22 kHz": ("asf", "wmav2", 22050, {}),
    "avi": ("avi", "pcm_s16le", 44100, {"video": "mpeg4"}),
    "transport stream": ("mpegts", "aac", 48000, {}),
    "bwf": ("wav", "pcm_s24le", 48000, {"write_bext": "1"}),
    "mp3": ("mp3", "libmp3lame", 44100, {}),
    "mp3 with no header": ("mp3", "libmp3lame", 44100, {"write_xing": "0"}),
}


def bursts(rate_hz):
    time_s = np.arange(3 * rate_hz)[:, None] / rate_hz - BURSTS_S
    return (0.5 * np.exp(-((time_s / 0.006) ** 2)) * np.cos(2 * np.pi * 700 * time_s)).sum(axis=1)


def times_s(audio, late_s=0):
    spans = [np.arange(-3000, 3000) + round((at_s + late_s) * 16000) for at_s in BURSTS_S]
    return [np.average(span, weights=audio[span].astype(float) ** 4) / 16000 for span in spans]


@pytest.fixture
def made(tmp_path, capfd):
    def make(kind, **more):
        muxer, codec, rate_hz, options = KINDS[kind]
        path = tmp_path / "take.wav"
        return write_media(path, bursts(rate_hz), rate_hz, muxer, codec, **options | more)

    yield make
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", KINDS)
def test_sounds_keep_their_times_and_level(made, kind):
    audio = read_audio(path := made(kind))
    assert times_s(audio) == pytest.approx(BURSTS_S, abs=0.001)
    assert audio.max() == pytest.approx(0.5, abs=0.1)
    assert check_audio(path) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("kind", ["mp4", "mov", "mkv", "webm"])
def test_sound_that_starts_after_the_picture_stays_in_step_with_it(made, kind):
    audio = read_audio(made(kind, start_s=0.5))
    assert times_s(audio, 0.5) == pytest.approx(np.add(BURSTS_S, 0.5), abs=0.002)


def test_sound_that_starts_late_or_ends_early_is_not_taken_for_truncated(made, tmp_path):
    assert len(read_audio(made("wma", video="wmv2", start_s=2))) > 2.9 * 16000
    path = write_media(tmp_path / "a.mkv", np.zeros(2400), 8000, "matroska", "aac", video="mpeg4")
    assert len(read_audio(path)) / 16000 == pytest.approx(0.3, abs=0.15)


def test_aac_behind_large_cover_art(made):
    path = made("adts")
    path.write_bytes(b"ID3\x03\0\0\x01\0\0\0" + bytes(1 << 21) + path.read_bytes())
    assert times_s(read_audio(path)) == pytest.approx(BURSTS_S, abs=0.001)


def with_itunes_tag(path, delay, *, after_cover):
    """Puts an iTunSMPB tag in the place of a comment, so that no size or offset changes."""

    def box(kind, content):
        return struct.pack(">I", 8 + len(content)) + kind + content

    text = f" 00000000 {delay:08X} 00000280 0000000000020000".encode()
    tag = box(b"mean", b"\0\0\0\0com.apple.iTunes") + box(b"name", b"\0\0\0\0iTunSMPB")
    tags = box(b"----", tag + box(b"data", struct.pack(">II", 1, 0) + text))
    if after_cover:
        tags = box(b"covr", box(b"data", struct.pack(">II", 13, 0) + bytes(20))) + tags
    data = bytearray(path.read_bytes())
    at = data.index(b"\xa9cmt") - 4
    (size,) = struct.unpack_from(">I", data, at)
    data[at : at + size] = tags + box(b"free", bytes(size - len(tags) - 8))
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("after_cover", [False, True])
@pytest.mark.parametrize(
    ("rate_hz", "delay", "edit_list"),
    [(48000, 2048, "0"), (44100, 2112, "0"), (8000, 2624, "0"), (44100, 1024, "1")],
)
def test_the_delay_in_an_itunes_tag_is_dropped_once(
    tmp_path, rate_hz, delay, edit_list, after_cover
):
    late = np.pad(bursts(rate_hz), (delay - 1024, 0))  # the encoder adds the other 1024
    options = {"use_editlist": edit_list, "tags": {"comment": "x" * 300}}
    path = write_media(tmp_path / "a.m4a", late, rate_hz, "ipod", "aac", **options)
    audio = read_audio(with_itunes_tag(path, delay, after_cover=after_cover))
    assert times_s(audio) == pytest.approx(BURSTS_S, abs=0.0005)


@pytest.mark.parametrize("muxer", [None, "3gp"])
@pytest.mark.parametrize(
    ("magic", "speech", "comfort_noise"),
    [(b"#!AMR\n", (7, 31), (8, 5)), (b"#!AMR-WB\n", (2, 32), (9, 5))],
    ids=["narrow", "wide"],
)
def test_the_pauses_of_a_voice_note_keep_their_length(
    tmp_path, magic, speech, comfort_noise, muxer
):
    # Each frame is 20 ms: its kind, and so many bytes, which decode to noise, faint if zeros.
    pause = [comfort_noise, (15, 0), (15, 0)]
    frames = 10 * pause + 20 * [speech] + pause + 20 * [speech] + 9 * pause
    noise = np.random.default_rng(0).bytes
    path = tmp_path / "a.amr"
    coded = [bytes([k << 3 | 4]) + (noise if (k, n) == speech else bytes)(n) for k, n in frames]
    path.write_bytes(magic + b"".join(coded))
    if muxer:
        with av.open(str(path)) as source, av.open(str(path := tmp_path / "a.3gp"), "w") as target:
            track = target.add_stream_from_template(source.streams[0], opaque=True)
            for packet in filter(lambda packet: packet.size, source.demux()):
                packet.stream = track
                target.mux(packet)
    levels = read_audio(path).reshape(-1, 320).std(axis=1)
    assert len(levels) == len(frames)
    # The last pause is not looked at: its comfort noise is modelled on the sound before it.
    assert max(levels[:29].max(), levels[51]) < 1e-3 < min(*levels[32:50], *levels[55:73])


def test_a_dropout_does_not_move_later_notes(made):
    audio = read_audio(made("live webm", gap=(1.5, 0.6)))
    assert times_s(audio) == pytest.approx(BURSTS_S, abs=0.002)


@pytest.mark.parametrize(
    "kind", ["m4a", "m4a at 8 kHz", "fragmented mp4", "mov", "webm", "mkv", "wma", "avi", "adts"]
)
def test_a_truncated_file_is_named_so(made, kind):
    path = made(kind)
    data = path.read_bytes()
    end = len(data) * 6 // 10
    # ADTS declares no length, so a cut between two frames leaves a whole, shorter file.
    path.write_bytes(data[: data.index(b"\xff\xf1", end) - 1 if kind == "adts" else end])
    with pytest.raises(InputError, match="truncated"):
        check_audio(path)


def test_a_video_with_no_sound(tmp_path):
    with pytest.raises(InputError, match="is a video with no sound"):
        check_audio(write_media(tmp_path / "a.mp4", None, 0, "mp4", None, video="mpeg4"))


def test_a_protected_file(made):
    key = {"encryption_key": "0" * 32, "encryption_kid": "1" * 32}
    with pytest.raises(InputError, match="copy-protected"):
        check_audio(made("m4a", encryption_scheme="cenc-aes-ctr", **key))
    data = (path := made("wma")).read_bytes()
    # ASF's Content Encryption Object: secret data, protection type, key and licence address.
    fields = b"".join(struct.pack("<I", 4) + text for text in (b"abc\0", b"DRM\0") * 2)
    added = bytes.fromhex("fbb3112223bdd211b4b700a0c955fc6e") + struct.pack("<Q", 56) + fields
    size, objects = struct.unpack_from("<QI", data, 16)
    header = data[:16] + struct.pack("<QI", size + len(added), objects + 1) + data[28:30]
    path.write_bytes(header + added + data[30:])
    with pytest.raises(InputError, match="copy-protected"):
        check_audio(path)


def test_a_huge_jump_in_time_is_refused_and_not_filled(tmp_path):
    path = tmp_path / "a.mkv"
    write_media(path, np.zeros(700 * 8000), 8000, "matroska", "flac", gap=(1, 690))
    with pytest.raises(InputError, match="timestamps jump"):
        read_audio(path)


def test_many_gaps_that_are_each_short_enough_are_refused_too(tmp_path):
    with av.open(str(path := tmp_path / "a.mkv"), "w") as container:
        sound = container.add_stream("pcm_s16le", 8000, layout="mono")
        for index in range(3000):
            frame = av.AudioFrame.from_ndarray(np.ones((1, 80), np.int16), "s16", "mono")
            frame.sample_rate, frame.pts = 8000, index * 590 * 8000
            container.mux(sound.encode(frame))
    with pytest.raises(InputError, match="timestamps jump"):
        read_audio(path)


def test_a_playlist_opens_neither_files_nor_connections(made, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        lists = {
            "hls": f"#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n{url}\n#EXT-X-ENDLIST\n",
            "concat": f"ffconcat version 1.0\nfile {made('m4a').name}\n",
        }
        for text in lists.values():
            (path := tmp_path / "list.m4a").write_text(text)
            with pytest.raises(InputError, match="is a playlist"):
                read_audio(path)
            with pytest.raises(AudioFault):
                ffmpeg.measure(path, Plan(uses_libsndfile=False))
        with pytest.raises(BlockingIOError):
            server.accept()
