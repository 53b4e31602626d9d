import numpy as np
import pytest

from countem_tf.inference import decode
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import decode_notes, notes_at
from countem_tf.models.compact import CompactTranscriber
from countem_tf.models.kong import Kong

FRAME_S = 0.032
KEY, PITCH = 39, 60


@pytest.fixture(scope="module")
def model():
    return CompactTranscriber(channels=2, blocks=1, onset_threshold=0.5, sustain_threshold=0.5)


def one_key(onset, sustain=None, velocity=None):
    """Activations from strings with a digit for each frame: tenths, `#` for 1 and `.` for 0."""

    def head(text):
        values = np.zeros((len(onset), 88), np.float32)
        values[:, KEY] = [{"#": 1, ".": 0}[c] if c in "#." else int(c) / 10 for c in text]
        return values

    return Activations(512, *(text and head(text) for text in (onset, sustain, velocity)))


def perfect_onsets(model, times_s, num_frames):
    """The training target of onsets at these times."""
    onset = np.zeros((num_frames, 88), np.float32)
    for position in times_s * 16_000 / model.hop_samples:
        frames = np.arange(-10, 11) + round(position)
        onset[frames, KEY] = model.onset_target(np.abs(frames - position).astype(np.float32))
    return Activations(model.hop_samples, onset)


@pytest.mark.parametrize(
    ("onset", "sustain", "frames"),
    [
        ("..#.........", "..#####.....", [(2, 6.5)]),
        ("..#.........", "..####94....", [(2, 6.8)]),
        ("..#.........", "..##.###....", [(2, 7.5)]),  # a dip of one frame
        ("..#.........", "..###..###..", [(2, 4.5)]),
        ("..#.........", ".....####...", [(2, 8.5)]),  # a slow start
        ("..#.........", "......###...", [(2, 2 + 0.05 / FRAME_S)]),
        ("..#.........", "............", [(2, 2 + 0.05 / FRAME_S)]),
        ("..#...#.....", "..########..", [(2, 6), (6, 9.5)]),
        ("#...........", "############", [(0, 11)]),
        ("..........#.", "............", [(10, 11)]),
        ("..##........", "..#####.....", [(2.5, 6.5)]),  # a plateau
        ("..5.........", "..#####.....", []),
        ("#", "#", []),
    ],
)
def test_worked_cases(model, onset, sustain, frames):
    notes = decode_notes(model, one_key(onset, sustain))
    expected = np.reshape(frames, (-1, 2)) * FRAME_S
    np.testing.assert_allclose(notes.rows()[:, :2], expected, atol=1e-6)
    assert set(notes.pitch) <= {PITCH}


def test_velocity_is_read_at_the_onset_and_is_never_zero(model):
    notes = decode_notes(model, one_key(".#..#..#..", "#" * 10, "9.99599#99"))
    assert notes.velocity.tolist() == [1, 64, 127]


def test_a_threshold_overrides_the_models(model):
    heard = one_key("..3..6..9..")
    assert [len(decode_notes(model, heard, t)) for t in (None, 0.2, 0.8)] == [2, 3, 1]


@pytest.mark.parametrize("build", [lambda: CompactTranscriber(channels=2, blocks=1), Kong])
def test_onsets_are_neither_early_nor_late(build):
    model = build()
    times_s = np.arange(1, 200) + np.random.default_rng(0).uniform(0, 0.1, 199)
    heard = perfect_onsets(model, times_s, 201 * 16_000 // model.hop_samples)
    error_s = decode_notes(model, heard).onset_s - times_s
    assert abs(error_s.mean()) < 0.0003
    assert np.abs(error_s).max() < 0.003


def test_the_last_note_of_an_hour_is_as_exact_as_the_first(model):
    times_s = np.array([1.0071, 3601.0071])  # a whole number of frames apart
    error_s = decode_notes(model, perfect_onsets(model, times_s, 112_600)).onset_s - times_s
    assert abs(error_s[1] - error_s[0]) < 1e-7


def test_notes_at_gives_a_note_for_each_peak_however_faint(model):
    heard = one_key("..1.....2.........2")
    notes = notes_at(model, heard, np.array([8, 2, 2]), np.array([KEY, KEY, 0]))
    expected = [(0.064, 0.314, 21, 80), (0.064, 0.256, PITCH, 80), (0.256, 0.506, PITCH, 80)]
    np.testing.assert_allclose(notes.rows(), expected)
    assert len(notes_at(model, heard, np.array([]), np.array([]))) == 0


def by_the_rules(heard, key):
    """The frames of one key's onsets, and each one's last sounding frame or None."""
    onset, is_on = np.pad(heard.onset[:, key], 1), np.pad(heard.sustain[:, key] > 0.5, (0, 5))
    for frame in range(len(heard.onset)):
        before, here, after = onset[frame : frame + 3]
        if here > max(before, 0.5) and here >= after:
            last = next((t for t in range(frame, frame + 4) if is_on[t]), None)
            while last is not None and (is_on[last + 1] or is_on[last + 2]):
                last += 1
            yield frame, last


@pytest.mark.parametrize("cells", [4_000_000, 2000])
def test_random_activations_against_a_plain_loop(model, monkeypatch, cells):
    monkeypatch.setattr(decode, "_CELLS_AT_A_TIME", cells)
    onset, sustain, velocity = np.random.default_rng(2).random((3, 70, 88), np.float32)
    heard = Activations(512, onset**8, sustain, velocity)
    notes, end_s = decode_notes(model, heard), 69 * FRAME_S
    peaks = []
    for key in range(88):
        own, expected = notes.select(notes.pitch == key + 21), list(by_the_rules(heard, key))
        latest_s = [*own.onset_s[1:], end_s][: len(own)]
        for row, limit_s, (frame, last) in zip(own.rows(), latest_s, expected, strict=True):
            assert abs(row[0] / FRAME_S - frame) <= 0.5001
            assert 0 <= row[0] < row[1] <= limit_s + 1e-9
            release_s = np.array([0, 0] if last is None else [last, last + 1]) * FRAME_S
            low_s, high_s = np.minimum(np.maximum(release_s, row[0] + 0.05), limit_s)
            assert low_s - 1e-6 <= row[1] <= high_s + 1e-6
            peaks.append((frame, key))
    assert len(peaks) > 300
    np.testing.assert_array_equal(notes_at(model, heard, *np.array(peaks).T).rows(), notes.rows())
