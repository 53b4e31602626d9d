"""The state in a checkpoint of format 1 or 2, as today's."""

from typing import Any


def migrate(tree: dict[str, Any], *, is_finished: bool) -> dict[str, Any]:
    """Labels, verdicts, metrics and the held-out recordings carry over.

    Agreement was measured otherwise, so the start is measured again, and later passes against it.
    """
    if "recordings" not in tree:
        return tree
    recordings = tree["recordings"]
    estimates = {name: _estimate(found) for name, found in recordings.items() if found["labels"]}
    em = {"estimates": estimates, "passes": tree["passes"]}
    for key in ("seen_in", "accepted_in"):
        em[key] = {name: found[key] for name, found in recordings.items()}
    validation = None
    if (former := tree.get("validation")) and former["is_held_out"] and not is_finished:
        validation = {
            "held_out_s": dict.fromkeys(former["names"], 0.0),
            "yardsticks": {name: estimates[name]["labels"] for name in former["names"]},
        }
    return {
        "em": em,
        "verdicts": {name: _verdict(found) for name, found in recordings.items()},
        "validation": validation,
        "metrics": tree["scores"],
        "is_finished": is_finished,
    }


def _estimate(recording: dict[str, Any]) -> dict[str, Any]:
    notes, ignored, tuning = recording["labels"]
    labels = {"rows": {"notes": notes, "ignored": ignored}, "tuning_semitones": tuning}
    return {"labels": labels, **{key: recording[key] for key in ("distance", "missing_notes")}}


def _verdict(recording: dict[str, Any]) -> dict[str, Any]:
    verdict = dict(recording["verdict"])
    first, *others = verdict.pop("verdict").split("+")
    verdict["findings"] = {first: verdict.pop("detail"), **dict.fromkeys(others, "")}
    if not isinstance(verdict["score"], dict | None):
        verdict["score"] = {"rows": verdict["score"], "signs": recording.get("signs")}
    return verdict
