"""Each part's notes against those that a reference gives it."""

from countem_tf.evaluation.metrics import Metrics, compare_notes
from countem_tf.notes import Notes
from countem_tf.scores.families import are_families
from countem_tf.scores.parts import name_key


def compare_parts(reference: Notes, estimate: Notes) -> dict[str, Metrics]:
    """By the reference's names. An estimate's part is matched by name, or else by program.

    There are none unless the estimate has several players, or a part that the reference names too.
    """
    true, found = (
        {name: notes.select(own) for name, own in notes.groups("part").items() if name}
        for notes in (reference, estimate)
    )
    by_key = {name_key(name): notes for name, notes in found.items()}
    matched = {name: by_key.pop(name_key(name)) for name in true if name_key(name) in by_key}
    if not matched and (len(found) < 2 or are_families(found)):
        return {}
    by_program = {int(notes.column("program")[0]): notes for notes in by_key.values()}
    for name, notes in true.items():
        if name not in matched and (program := int(notes.column("program")[0])) >= 0:
            matched[name] = by_program.pop(program, Notes.of())
    return {name: compare_notes(true[name], matched.get(name, Notes.of())) for name in true}
