// The passages of a recording: which one is being checked, and the way to the next.

import { clock, firstIndex } from "notes.js";
import { say } from "page.js";

// The view has this share of the passage more on each side, and shows no less than a short one.
const [MARGIN, LEAST_S] = [0.08, 4];
// A phone shows a part of the passage, so that its notes are wide enough for a finger.
const LEAST_SECOND_PX = 70;

export class Passages {
  constructor(editor) {
    this.editor = editor;
    Object.assign(editor.shortcuts, {
      // A key that is held would check what nobody has heard.
      enter: (event) => event.repeat || this.check(),
      n: () => this.goToNext(this.current, { plays: true }),
    });
    editor.find(".reopen").addEventListener("click", () => this.toggle(this.current));
  }

  // Each has a `start`, an `end`, and whether it `isChecked`. They come in the order to go through.
  load(ranked) {
    this.ranked = ranked;
    this.inTime = ranked.toSorted((one, other) => one.start - other.start);
  }

  // As merged spans.
  get checked() {
    const spans = [];
    for (const { start, end } of this.inTime.filter((passage) => passage.isChecked)) {
      if (spans.at(-1)?.[1] === start) spans.at(-1)[1] = end;
      else spans.push([start, end]);
    }
    return spans;
  }

  at(time) {
    return this.inTime[firstIndex(this.inTime, ({ end }) => end > time)] ?? this.inTime.at(-1);
  }

  // The cursor overshoots a loop for a moment, and so does not decide while there is one.
  get current() {
    const { loop, time } = this.editor.transport;
    return this.at(loop ? (loop.start + loop.end) / 2 : time);
  }

  toggle(passage) {
    if (!this.editor.mayChange()) return false;
    this.editor.draft.make({ removed: [], added: [], toggled: passage });
    this.editor.redraw();
    return true;
  }

  // One that is mostly out of sight is shown first, since nobody can have checked it.
  check() {
    const { current, editor } = this;
    if (!current) return;
    const { start, span } = editor.roll;
    const seen = Math.min(current.end, start + span) - Math.max(current.start, start);
    if (seen < Math.min(current.end - current.start, span) / 2) this.goTo(current);
    else if (current.isChecked || this.toggle(current)) this.goToNext(null, { plays: true });
  }

  // The first that is unchecked, or the first `after` one that is skipped.
  goToNext(after, { plays = false } = {}) {
    const index = this.ranked.indexOf(after) + 1;
    const turned = [...this.ranked.slice(index), ...this.ranked.slice(0, index)];
    const next = turned.find((passage) => !passage.isChecked);
    if (next ?? this.current) this.goTo(next ?? this.current);
    if (next && plays) this.editor.play();
    if (!next) this.editor.transport.pause();
  }

  goTo({ start, end }) {
    const { editor } = this;
    const { roll } = editor;
    editor.transport.setLoop({ start, end });
    editor.seek(start);
    const wanted = (1 + 2 * MARGIN) * Math.max(end - start, LEAST_S);
    roll.span = Math.min(wanted, Math.max(roll.width / LEAST_SECOND_PX, LEAST_S), roll.duration);
    roll.scrollTo(Math.min((start + end - roll.span) / 2, start - MARGIN * LEAST_S));
    editor.fitKeys();
  }

  show() {
    const { editor, current, checked } = this;
    const isDone = this.ranked.every((passage) => passage.isChecked);
    const seconds = checked.reduce((sum, [start, end]) => sum + end - start, 0);
    const place = current && `${clock(current.start)} to ${clock(current.end)}`;
    let words = `Play ${place}, mend any wrong or missing notes, and then say that it is right.`;
    if (current?.isChecked) words = `${place} is checked. You can still change it.`;
    if (isDone) words = "All of this recording is checked. Teach the model, or download the notes.";
    say(editor.find(".coach span"), words);
    say(editor.find(".tally"), `${clock(seconds)} of ${clock(editor.duration)} checked`);
    say(editor.find(".check"), current?.isChecked ? "Next passage" : "Passage is right");
    editor.enable(".check, .skip", !isDone);
    editor.find(".skip").hidden = Boolean(current?.isChecked);
    editor.find(".reopen").hidden = !current?.isChecked;
    const percent = (time) => `${((100 * time) / editor.duration).toFixed(2)}%`;
    const stops = checked.map(([start, end]) => {
      return `, transparent 0 ${percent(start)}, var(--good) 0 ${percent(end)}`;
    });
    const track = `linear-gradient(90deg, transparent 0${stops.join("")}, transparent 0)`;
    if (track !== this.track) editor.find(".position").style.setProperty("--checked", track);
    this.track = track;
  }
}
