"""A run's labeler: it checks each score first, and the doubtful ones again as the model learns."""

import itertools
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from countem_tf.adapt.inputs import Inputs
from countem_tf.adapt.settings import TrainSettings
from countem_tf.adapt.state import RunState, verdict_from_tree, verdict_to_tree
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.audio.cache import CachedAudio
from countem_tf.em.listening import Listener
from countem_tf.em.state import Estimate
from countem_tf.inference.activations import Activations
from countem_tf.labeling.acceptance import keep_earlier_times
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.pair import Labelled, Pair
from countem_tf.labeling.parts import only_parts
from countem_tf.models.contract import Transcriber
from countem_tf.report.picture import piano_roll_png

_PICTURED_RECORDINGS, _PICTURED_S = 2, 20.0
_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Labeler:
    """Recordings are by name."""

    model: Transcriber
    inputs: Inputs
    recordings: Mapping[str, CachedAudio]
    state: RunState
    listener: Listener
    settings: TrainSettings

    def __call__(self, name: str, activations: Activations) -> Estimate:
        """New labels for a pair whose verdict stands."""
        found = self._estimate(name, self._label(name, activations, self.state.verdicts[name]))
        assert found is not None
        return found

    def check(self, number: int) -> None:
        """Checks and labels the pairs that are new or in doubt, ahead of that pass's E-step.

        The model's own notes have no distance to be accepted by, and are replaced here too.
        """
        em, verdicts = self.state.em, self.state.verdicts
        # The held-out music's verdicts must stand, or passes could not be compared.
        held_out = self.state.held_out_s
        in_doubt = {n for n, found in verdicts.items() if found.is_doubtful and n not in held_out}
        guessed = {name for name, found in em.labels.items() if found.basis == "model"}
        again = in_doubt | guessed
        for name in filter(self._is_settled, self.recordings):
            em.offer(name, None, max(number, em.seen_in[name]))
        waiting = {
            name: audio
            for name, audio in self.recordings.items()
            if em.seen_in.get(name, 0) < number and (number == 1 or name in again)
        }
        for name, found in self.listener.share_out(waiting, self._check, "finding the notes"):
            if found["verdict"]:
                verdicts[name] = verdict_from_tree(found["verdict"])
                _report(name, verdicts[name], is_first=number == 1)
            if found["verdict"] or name in guessed:
                # A distance to other counts cannot be compared.
                em.estimates.pop(name, None)
            em.offer(name, found["estimate"] and Estimate.from_tree(found["estimate"]), number)

    def last_verdicts(self) -> dict[str, Verdict]:
        """What the model now makes of the pairs in doubt. The run's state stays as it is.

        One worker can call it alone, once the run has finished.
        """
        in_doubt = {n: found for n, found in self.state.verdicts.items() if found.is_doubtful}
        scores = self.inputs.scores
        in_doubt = {n: x for n, x in in_doubt.items() if n in scores and not self._is_settled(n)}
        heard = self.listener.predictor.each(self.recordings[name] for name in in_doubt)
        last = {}
        for (name, earlier), activations in zip(in_doubt.items(), heard, strict=True):
            found = self._label(name, activations, None).verdict
            if is_news := found.overturns(earlier):
                _report(name, found, is_first=False)
            last[name] = found if is_news or found.verdict == earlier.verdict else earlier
        return last

    def _is_settled(self, name: str) -> bool:
        """Whether no later pass can label it better, as with corrections alone.

        Only the start can align a whole score, since a model that follows hears less.
        """
        score = self.inputs.scores.get(name)
        is_final = self.inputs.ensemble.has_others(score) if score else not self.settings.unscored
        return bool(self.state.em.passes) and is_final

    def _check(self, name: str, activations: Activations) -> dict[str, Any]:
        """The recording's estimate, and its verdict if that is news."""
        earlier, found = self.state.verdicts.get(name), self._label(name, activations, None)
        is_news = not earlier or (name in self.inputs.scores and found.verdict.overturns(earlier))
        if not is_news and name in self.inputs.scores:
            found = self._label(name, activations, earlier)
        estimate = self._estimate(name, found)
        return {
            "verdict": is_news and verdict_to_tree(found.verdict),
            "estimate": estimate and estimate.to_tree(),
        }

    def _label(self, name: str, activations: Activations, known: Verdict | None) -> Labelled:
        score, track = self.inputs.scores.get(name), self.inputs.tracks[name]
        score = score and ((known and known.score) or score)
        corrections = self.inputs.ensemble.corrections.get(name)
        pair = Pair.of(self.model, activations, score, track, self.settings.labels, corrections)
        return check_and_label(pair, known, unscored=self.settings.unscored)

    def _estimate(self, name: str, found: Labelled) -> Estimate | None:
        if not (labels := found.labels):
            return None
        if (ensemble := self.inputs.ensemble).is_followed:
            has_others = ensemble.has_others(found.pair.score)
            labels = only_parts(labels, ensemble.names if has_others else None)
        earlier, within_s = (
            self.state.em.estimates.get(name),
            self.settings.keep_times_within_seconds,
        )
        if earlier and within_s:
            labels = keep_earlier_times(labels, earlier.labels, within_s)
        if earlier and Finding.PART not in found.verdict.findings:
            # It is the start that would teach lengths, so what the start lacked decides.
            knows_lengths = earlier.labels.knows_lengths or labels.knows_lengths
            labels = replace(labels, knows_lengths=knows_lengths)
        workers, loop = self.listener.cluster.workers, self.listener.loop
        pictured = list(itertools.islice(self.recordings, _PICTURED_RECORDINGS * workers.count))
        if workers.is_chief and name in pictured:
            heard = found.pair.peaks.activations
            png = piano_roll_png(labels.notes, heard, title=name, end_s=_PICTURED_S)
            loop.summaries.image(f"labels/{pictured.index(name) + 1}", png, loop.step)
        return Estimate.of(found.pair, labels) if labels.is_scored else Estimate(labels, 0.0)


def _report(name: str, verdict: Verdict, *, is_first: bool) -> None:
    found = ": ".join(filter(None, [verdict.verdict, verdict.detail]))
    if not is_first:
        _logger.info("%s: checked again, now that the model hears more: %s", name, found)
    elif verdict.detail:
        _logger.warning("%s: %s", name, found)
