"""Corrections over a model's notes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from countem_tf.notes import Notes
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.drafts import changed_draft, draft_notes, is_as_heard
from countem_tf.spans import is_within

NONE = Notes.of()
HEARD = Notes.of([1, 3.9, 5, 6, 9], [2, 4.5, 5.5, 7, 10], [60, 62, 64, 65, 67])


def listed(notes):
    return sorted(zip(notes.rows().round(6).tolist(), notes.column("part"), strict=True))


def sounding(notes, start_s, end_s):
    return listed(notes.select((notes.onset_s < end_s) & (notes.offset_s > start_s)))


def test_another_model_changes_only_what_is_neither_checked_nor_edited():
    higher = HEARD.select(slice(4, 5)).changed(pitch=[68])
    saved = changed_draft(Corrections(), HEARD, HEARD.select(slice(4, 5)), higher, [[4, 8]])
    other = Notes.of(
        [1.5, 3, 3.92, 5.2, 8.01, 9.02], [2, 6, 4.2, 6, 8.5, 10], [59, 50, 62, 70, 72, 67]
    )
    draft = draft_notes(saved, other)
    assert draft.rows()[:, :3].tolist() == [
        [1.5, 2, 59],  # the new model's
        [3, 4, 50],  # the new model's, which ends where the passage begins
        [3.9, 4.5, 62],  # held into the passage, and so kept
        [5, 5.5, 64],
        [6, 7, 65],
        [8.01, 8.5, 72],
        [9, 10, 68],  # edited
    ]
    assert saved.checked_notes.pitch.tolist() == [64, 65]


def test_a_note_that_another_model_hears_just_across_the_edge_is_not_doubled():
    saved = Corrections([[0, 4]], Notes.of([3.99], [4.5], [60]))
    assert draft_notes(saved, Notes.of([4.01, 4.01], [4.5, 4.5], [60, 64])).pitch.tolist() == [
        60,
        64,
    ]


def test_a_change_that_is_undone_leaves_nothing():
    gone = HEARD.select(slice(2, 3))
    deleted = changed_draft(Corrections(), HEARD, gone, NONE, [])
    assert len(draft_notes(deleted, HEARD)) == 4
    assert is_as_heard(HEARD, draft_notes(deleted, HEARD)).tolist() == [1, 1, 0, 1, 1]
    restored = changed_draft(deleted, HEARD, NONE, gone, [])
    assert restored.to_json() == Corrections().to_json()


def test_unchecking_keeps_the_edits():
    checked = changed_draft(Corrections(), HEARD, HEARD.select(slice(2, 3)), NONE, [[4, 8]])
    reopened = changed_draft(checked, HEARD, NONE, NONE, [])
    assert draft_notes(reopened, HEARD).pitch.tolist() == [60, 62, 65, 67]
    assert reopened.checked_s == 0


ROWS = st.tuples(
    st.integers(0, 200), st.integers(1, 80), st.integers(60, 62), st.sampled_from("ab")
)
NOTES = st.lists(ROWS, max_size=12).map(
    lambda rows: Notes.from_rows(
        [(at / 50, (at + length) / 50, pitch, 80) for at, length, pitch, _ in rows],
        part=[row[3] for row in rows],
    )
)
SPANS = st.sets(st.integers(0, 4)).map(lambda starts: [[at, at + 1] for at in starts])


@given(NOTES, st.lists(st.tuples(st.sets(st.integers(0, 11)), NOTES, SPANS), max_size=4), NOTES)
def test_the_file_gives_back_what_was_on_the_screen_whatever_was_done(heard, changes, other):
    saved, shown = Corrections(), heard
    for indices, added, checked in changes:
        is_gone = np.isin(np.arange(len(shown)), list(indices))
        saved = changed_draft(saved, heard, shown.select(is_gone), added, checked)
        saved = Corrections.from_json(saved.to_json(), "the file")
        shown = Notes.merged([shown.select(~is_gone), added])
        assert listed(draft_notes(saved, heard)) == listed(shown)
    for span in saved.checked:
        assert sounding(draft_notes(saved, other), *span) == sounding(shown, *span)
    assert len(saved.checked_notes) == is_within(saved.checked, shown.onset_s).sum()
