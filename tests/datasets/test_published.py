import csv
import shutil

import numpy as np
import pytest
from dataset_layouts import build_layout, track_notes, write_tones

from countem_tf.audio import read_audio
from countem_tf.datasets.registry import DATASETS, load_tracks
from countem_tf.errors import InputError
from countem_tf.notes import pitch_to_hz

PUBLISHED = [name for name in DATASETS if name != "folder"]


def load(layout, root, split):
    return load_tracks(layout.removesuffix("_v1"), root, split)


def refusal(layout, root, split="train"):
    with pytest.raises(InputError) as error:
        load(layout, root, split)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize(
    ("layout", "split", "numbers"),
    [
        ("folder", "test", [0, 1]),
        ("gaps", "train", [0, 1]),
        ("gaps", "test", [2]),
        ("gaps", "all", [0, 1, 2]),
        ("gaps_v1", "train", [0, 1]),
        ("gaps_v1", "test", [2]),
        ("guitarset", "test", [0, 1]),
        ("maestro", "train", [0, 1]),
        ("maestro", "validation", [3]),
        ("maestro", "test", [2]),
        ("musicnet", "train", [0, 1, 3]),
        ("musicnet", "test", [2]),
        ("musicnet_piano", "train", [0, 1]),
        ("musicnet_piano", "all", [0, 1, 2]),
        ("noteem", "train", [0, 1]),
        ("urmp", "test", [0, 1]),
    ],
)
def test_a_split_has_its_tracks_and_they_sound_as_labelled(tmp_path, layout, split, numbers):
    build_layout(layout, tmp_path / "unpacked é" / "here")
    tracks = load(layout, tmp_path, split)
    assert len({track.name for track in tracks}) == len(numbers)
    for track, number in zip(tracks, numbers, strict=True):
        assert track.aligned == (layout != "folder")
        notes, expected = track.read_score().notes, track_notes(number).rows()[:, :3]
        np.testing.assert_allclose(notes.rows()[:, :3], expected, atol=1e-3)
        if not layout.startswith("musicnet"):
            np.testing.assert_allclose(track.read_reference().rows()[:, :3], expected, atol=1e-3)
        audio = read_audio(track.audio_path)
        for onset_s, pitch in zip(notes.onset_s, notes.pitch, strict=True):
            spectrum = np.fft.rfft(audio[round(onset_s * 16000) :][:4000], 16000)
            assert np.abs(spectrum).argmax() == pytest.approx(pitch_to_hz(pitch), abs=2)


@pytest.mark.parametrize("dataset", PUBLISHED)
@pytest.mark.parametrize("folder", ["absent", "."])
def test_an_absent_dataset_says_where_to_get_it(tmp_path, dataset, folder):
    message = refusal(dataset, tmp_path / folder)
    assert str(tmp_path) in message and "https://" in message and "the folder holds" in message


@pytest.mark.parametrize(
    ("layout", "lost", "named"),
    [
        ("gaps", "audio/001_mvsw1.wav", "audio/001_mvsw1.wav"),
        ("gaps", "midi", "midi/000_mvsw0.mid, midi/001_mvsw1.mid"),
        ("gaps_v1", "audio", "unlike the Zenodo release has audio"),
        ("guitarset", "audio_mono-mic", "00_BN1-129-Eb_comp_mic.wav"),
        ("guitarset", "annotation/05_Rock2-142-D_solo.jams", "05_Rock2-142-D_solo.jams"),
        ("maestro", "2018/MIDI-Unprocessed_R1_wav--1.wav", "R1_wav--1.wav"),
        ("musicnet", "train_labels/1728.csv", "train_labels/1728.csv"),
        ("musicnet", "train_data", "train_data/1727.wav"),
        ("musicnet", "train_*/1788.*", "1788.wav"),
        ("musicnet_piano", "musicnet_metadata.csv", "musicnet_metadata.csv"),
        ("noteem", "NoteEM_tsv/pieces/second.tsv", "NoteEM_tsv/pieces/second.tsv"),
        ("urmp", "Dataset/01_*/Notes_2_*", "01_Jupiter_vn_vc/Notes_2_"),
        ("urmp", "Dataset/02_*/AuMix_*", "02_Sonata_vn_vn/AuMix_"),
    ],
)
def test_half_a_download_names_what_is_missing(tmp_path, layout, lost, named):
    for path in list(build_layout(layout, tmp_path).glob(lost)):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert named in refusal(layout, tmp_path)


@pytest.mark.parametrize("layout", ["gaps", "maestro", "musicnet", "noteem", "urmp"])
def test_two_copies_are_refused(tmp_path, layout):
    shutil.copytree(build_layout(layout, tmp_path / "one"), tmp_path / "two")
    message = refusal(layout, tmp_path)
    assert "one/" in message and "two/" in message


def test_a_dataset_without_an_index_warns_when_it_is_small(tmp_path, caplog):
    load("guitarset", build_layout("guitarset", tmp_path), "all")
    assert "only 2 of the 360" in caplog.text


@pytest.mark.parametrize("layout", ["gaps", "musicnet"])
def test_a_split_that_was_not_published_is_refused(tmp_path, layout):
    assert "Choose test or train" in refusal(layout, build_layout(layout, tmp_path), "validation")


def test_unknown_names_are_refused_with_the_choices(tmp_path):
    assert "maestro" in refusal("maps", tmp_path)
    assert "validation" in refusal("maestro", tmp_path, "dev")


def test_musicnet_labels_are_never_references(tmp_path):
    for track in load("musicnet", build_layout("musicnet", tmp_path), "all"):
        with pytest.raises(InputError, match="too loosely aligned"):
            track.read_reference()


def test_guitarset_prefers_the_microphone_and_does_without_it(tmp_path):
    names = [track.name for track in load("guitarset", build_layout("guitarset", tmp_path), "all")]
    for name in names:
        write_tones(tmp_path / "a pickup" / f"{name}_mix.flac", track_notes(0))
    assert load("guitarset", tmp_path, "all")[0].audio_path.name == f"{names[0]}_mic.wav"
    shutil.rmtree(tmp_path / "audio_mono-mic")
    assert load("guitarset", tmp_path, "all")[0].audio_path.name == f"{names[0]}_mix.flac"


def test_audio_may_have_been_converted(tmp_path):
    wav = load("maestro", build_layout("maestro", tmp_path), "test")[0].audio_path
    flac = wav.rename(wav.with_suffix(".flac"))
    assert load("maestro", tmp_path, "test")[0].audio_path == flac


def test_an_index_cannot_name_a_track_outside_the_dataset(tmp_path):
    index = build_layout("maestro", tmp_path) / "maestro-v3.0.0.csv"
    index.write_bytes(index.read_bytes().replace(b",2018/", b",../"))
    assert "line 2" in refusal("maestro", tmp_path)


def test_gaps_hashes_that_differ_by_case_need_a_disk_that_tells_them_apart(tmp_path):
    index = build_layout("gaps_v1", tmp_path) / "gaps_v1_splits.csv"
    index.write_text(index.read_text() + "Mvswc.wav,train\n")
    as_another_disk_has_it = tmp_path / index.name.upper()
    if not as_another_disk_has_it.exists():
        (tmp_path / "audio/Mvswc.wav").touch()
        (tmp_path / "midi/Mvswc-fine-aligned.mid").touch()
        names = [track.name for track in load("gaps", tmp_path, "train")]
        assert names == ["-D1wc", "mvswc", "Mvswc"]
        as_another_disk_has_it.touch()
    assert "ignores letter case" in refusal("gaps", tmp_path)


@pytest.mark.parametrize("line", ["1.0 440", "1.0 0 0.5", "1.0 nan 0.5", "onset hz duration"])
def test_a_bad_urmp_line_is_named(tmp_path, line):
    track = load("urmp", build_layout("urmp", tmp_path), "all")[0]
    track.score_path.write_text(f"0.5 440 0.5\r\n\r\n{line}\r\n")
    with pytest.raises(InputError, match=r"Notes_1_.*line 3"):
        track.read_reference()


def touch(path):
    path.parent.mkdir(exist_ok=True)
    path.touch()


def real_rows(index, root):
    (root / index.name).symlink_to(index)
    return list(csv.DictReader(index.read_text(encoding="utf-8").splitlines()))


def test_the_real_maestro_index_and_performance(tmp_path, public_data):
    rows = real_rows(public_data / "formats/maestro/maestro-v3.0.0.csv", tmp_path)
    assert "and 349 more" in refusal("maestro", tmp_path, "test")
    for row in rows:
        touch(tmp_path / row["audio_filename"])
        touch(tmp_path / row["midi_filename"])
    sizes = [len(load("maestro", tmp_path, s)) for s in ("train", "validation", "test", "all")]
    assert sizes == [962, 137, 177, 1276]
    track = load("maestro", tmp_path, "train")[0]
    track.score_path.unlink()
    track.score_path.symlink_to(public_data / "formats/maestro/v2_sample" / track.score_path.name)
    import pretty_midi

    played = pretty_midi.PrettyMIDI(str(track.score_path)).instruments[0].notes
    onsets_s = sorted(note.start for note in played)
    np.testing.assert_allclose(track.read_reference().onset_s, onsets_s, atol=1e-6)


def test_the_real_musicnet_index(tmp_path, public_data):
    rows = real_rows(public_data / "formats/musicnet/musicnet_metadata.csv", tmp_path)
    for row in rows:
        touch(tmp_path / f"train_data/{row['id']}.wav")
        touch(tmp_path / f"train_labels/{row['id']}.csv")
    assert len(load("musicnet", tmp_path, "all")) == 330
    piano = [row["id"] for row in rows if row["ensemble"] == "Solo Piano"]
    assert [track.name for track in load("musicnet_piano", tmp_path, "all")] == sorted(piano)


def test_the_real_guitarset_annotation(tmp_path, public_data):
    name = "00_BN1-129-Eb_comp"
    (tmp_path / f"{name}.jams").symlink_to(public_data / f"formats/guitarset/{name}.jams")
    touch(tmp_path / f"{name}_mic.wav")
    notes = load("guitarset", tmp_path, "all")[0].read_reference()
    table = np.loadtxt(public_data / f"recordings/guitar/test/{name}.tsv", skiprows=1)
    np.testing.assert_allclose(notes.onset_s, np.sort(table[:, 0]), atol=1e-3)
    assert sorted(notes.pitch) == sorted(table[:, 2])


def test_noteem_leaves_out_the_programs_that_its_authors_do(tmp_path):
    root = build_layout("noteem", tmp_path)
    programs = [0, 87, 88, 103, 104, 111, 112, 127, 128]
    rows = [f"{i}.0\t{i}.5\t{60 + i}.0\t80.0\t{program:.6e}" for i, program in enumerate(programs)]
    header = "# onset,offset,note,velocity,instrument"
    (root / "NoteEM_tsv/pieces/first.tsv").write_text("\n".join([header, *rows]))
    track = load_tracks("noteem", root, "all")[0]
    for notes in track.read_score().notes, track.read_reference():
        assert notes.pitch.tolist() == [60, 61, 64, 65]


@pytest.mark.parametrize(
    ("dataset", "parts"),
    [("urmp", {("violin", 40), ("trumpet", 56)}), ("musicnet", {("Acoustic Grand Piano", 0)})],
)
def test_ensembles_keep_their_parts(dataset, parts, tmp_path):
    track = load_tracks(dataset, build_layout(dataset, tmp_path), "all")[0]
    assert track.read_score().written.groups("part", "program").keys() == parts
