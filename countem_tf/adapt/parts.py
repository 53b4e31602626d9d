"""What a run does about parts: it learns to tell them apart, or follows those that it is given."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from countem_tf.scores.corrections import Corrections
from countem_tf.scores.doubts import overrule
from countem_tf.scores.parts import find_parts, name_key
from countem_tf.scores.players import Player, families_to_players, match_players
from countem_tf.scores.score import Counts, Score
from countem_tf.system.file_tree import listed

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`players` are those whose notes are trained on. With `is_followed`, no others are."""

    players: list[Player]
    is_followed: bool
    #: By recording, with each part under its player's name.
    scores: dict[str, Score | Counts]
    corrections: dict[str, Corrections]

    @classmethod
    def of(
        cls,
        scores: Mapping[str, Score | Counts],
        wanted: Sequence[str],
        where: Path | str,
        corrections: Mapping[str, Corrections] | None = None,
    ) -> "Ensemble":
        """`wanted` are the names of `--parts`, and `where` names the data in messages."""
        asked = {name_key(name) for name in wanted}
        counted = {score: _with_parts_counted(score, asked) for score in scores.values()}
        written = {name: counted[score] for name, score in scores.items()}
        players, renamed = match_players(written)
        if corrections:
            # They name players as scores do. No recording's name begins with a slash.
            for name, own in corrections.items():
                written[f"/{name}"] = Score(families_to_players(own.checked_notes, players))
            players, renamed = match_players(written)
        if len(wanted) == 1 and not players:
            # No table names a part, so all that is counted is this one's.
            players = [Player(wanted[0], -1, num_scores=len(counted))]
        elif wanted:
            # Of two spellings of one name, a message lists the later.
            others = [name for x in players for name in x.written_as if name != x.name]
            known = [*others, *(player.name for player in players)]
            chosen = set(find_parts(where, known, wanted))
            players = [x for x in players if chosen & {x.name, *x.written_as}]
        followed, corrected = [player.name for player in players if wanted], {}
        for name, own in (corrections or {}).items():
            score = renamed.pop(f"/{name}")
            assert isinstance(score, Score)
            corrected[name] = Corrections(own.checked, score.written).of_parts(followed)
        ensemble = cls(players, bool(wanted), renamed, corrected)
        if wanted:
            return replace(ensemble, scores={n: ensemble._followed(x) for n, x in renamed.items()})
        return ensemble

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(player.name for player in self.players)

    def prepare(self, model: "Transcriber") -> "Transcriber":
        """The starting model, with a head for the parts if there are several."""
        if len(self.players) < 2:
            return model
        grown = model.with_parts(self.names, [player.program for player in self.players])
        if not self.is_learnt_by(grown):
            _logger.warning("only the compact model can learn parts; this one learns the notes")
        return grown

    def is_learnt_by(self, model: "Transcriber") -> bool:
        return (
            len(self.players) > 1 and "part" in model.em_heads and {*self.names} <= {*model.parts}
        )

    def has_others(self, score: Score | Counts) -> bool:
        """Whether it has notes that a model which follows is to ignore."""
        if not self.is_followed:
            return False
        names = score.parts if isinstance(score, Counts) else score.notes.groups("part")
        return bool({*names} - {*self.names})

    def report(self) -> None:
        """Says what was matched, if there is anything to tell apart or to follow."""
        if len(self.players) < 2 and not self.is_followed:
            return
        for player in self.players:
            others = [repr(name) for name in player.written_as if name != player.name]
            also = f", also as {listed(others)}" if others else ""
            scores = f"{player.num_scores} score{'s' * (player.num_scores > 1)}"
            verb = "following" if self.is_followed else "part"
            _logger.info("%s %r: in %s%s", verb, player.name, scores, also)

    def _followed(self, score: Score | Counts) -> Score | Counts:
        """A whole score helps the alignment. The other parts' counts would only hide these."""
        if isinstance(score, Score) or score.part_counts is None:
            return score
        own = [index for index, name in enumerate(score.parts) if name in self.names]
        if not own:
            return score
        names, counts = [score.parts[index] for index in own], score.part_counts[own]
        return replace(score, counts=counts.sum(axis=0), parts=names, part_counts=counts)


def _with_parts_counted(score: Score | Counts, keys: set[str]) -> Score | Counts:
    """A part that is asked for counts, even if it looks muted or like drums."""
    if isinstance(score, Counts) or not keys:
        return score
    names = [name for name in score.written.groups("part") if name_key(name) in keys]
    return score.mapped(lambda notes: overrule(notes, names))
