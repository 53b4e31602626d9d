"""Which parts a page or a picture tells apart."""

from countem_tf.notes import Notes


def shown_parts(notes: Notes) -> list[str]:
    """Their names from the highest down, as in a score. A lone part gives none.

    The last is "" if some notes have no part.
    """
    groups = notes.groups("part")
    names = sorted(filter(None, groups), key=lambda name: -notes.pitch[groups[name]].mean())
    return [*names, *[""] * ("" in groups)] if len(names) > 1 else []
