// The editor of notes: its keys and its buttons.

import { Bench } from "bench.js";
import { Draft } from "draft.js";
import { grabNotes } from "drags.js";
import * as edits from "edits.js";
import { Marks } from "marks.js";
import { find, toast } from "page.js";
import { PartChoice } from "part_choice.js";
import { Passages } from "passages.js";

const NUDGE_S = 0.01;
const CURSOR_STEP_S = 0.25;
// Room to add a note above and below the others.
const SPARE_KEYS = 2;

export class Editor extends Bench {
  constructor(data) {
    super(data);
    Object.assign(this, { duration: data.duration, showsAllKeys: false, pressedPitch: 60 });
    this.draft = new Draft(this, data.revision);
    this.marks = new Marks(this);
    this.passages = new Passages(this);
    this.partChoice = new PartChoice(this);
    this.roll.layers.push(this.marks);
    this.roll.measure();
    this.addShortcuts();
    this.load(data);
    this.passages.goToNext(null);
    this.onRevision(
      "draft",
      () => this.draft.revision,
      () => this.draft.catchUp(),
    );
  }

  load(data) {
    // The recording itself has been replaced. Models differ by less than a frame.
    if (Math.abs(data.duration - this.duration) > 0.1) location.reload();
    this.marks.onsets = data.onsets;
    this.partChoice.known = new Set(data.parts);
    this.passages.load(data.passages);
    this.loadNotes(data);
  }

  addShortcuts() {
    const { duration } = this;
    const move = (seconds, semitones) => (event) => {
      const { selection, transport } = this;
      if (selection.length) this.edit(edits.moved(selection, seconds, semitones, duration), event);
      else if (seconds) this.seek(transport.time + Math.sign(seconds) * CURSOR_STEP_S);
    };
    const resize = (seconds) => (event) => {
      this.edit(edits.resized(this.selection, "offset", seconds, duration), event);
    };
    Object.assign(this.shortcuts, {
      a: () => this.add(this.transport.time, this.selected?.pitch ?? this.pressedPitch),
      delete: () => this.edit([]),
      s: () => this.edit(edits.split(this.selection, this.transport.time)),
      j: () => this.join(),
      arrowleft: move(-NUDGE_S, 0),
      arrowright: move(NUDGE_S, 0),
      arrowup: move(0, 1),
      arrowdown: move(0, -1),
      "shift+arrowup": move(0, 12),
      "shift+arrowdown": move(0, -12),
      "alt+arrowleft": resize(-2 * NUDGE_S),
      "alt+arrowright": resize(2 * NUDGE_S),
      k: () => {
        this.showsAllKeys = !this.showsAllKeys;
        this.fitKeys();
      },
      "?": () => find(".help").showModal(),
    });
    this.roll.canvas.addEventListener("dblclick", ({ offsetX, offsetY }) => {
      const { roll } = this;
      const pitch = roll.pitchAt(offsetY);
      if (pitch > roll.highest || roll.noteAt(this.notes, offsetX, offsetY, 0)) return;
      this.add(roll.timeAt(offsetX), pitch);
    });
  }

  get isUnsaved() {
    return this.draft.unsaved.length > 0;
  }

  // Replaces the selection. `event` is the key's, if one may be held down.
  edit(added, event) {
    if (this.selection.length) this.change(this.selection, added, { goesOn: event?.repeat });
  }

  change(removed, added, options) {
    if (!this.mayChange()) return;
    this.draft.make({ removed, added }, options);
    this.touch(added);
  }

  add(time, pitch) {
    if (pitch < edits.LOWEST_PITCH || pitch > edits.HIGHEST_PITCH) return;
    this.change([], [edits.created(this.notes, time, pitch, this.duration)]);
  }

  join() {
    const { selection, selected } = this;
    if (!selected) return;
    const notes = selection[1] ? selection : [selected, edits.successor(this.notes, selected)];
    if (notes[1]) this.change(notes, edits.joined(notes));
    else toast("No note follows near enough. Pick both, with Shift or a box.");
  }

  undo() {
    this.travel(this.draft.done, this.draft.undone);
  }

  redo() {
    this.travel(this.draft.undone, this.draft.done);
  }

  travel(from, to) {
    const change = this.mayChange() && this.draft.reverse(from, to);
    if (!change) return;
    const [note] = [...change.added, ...change.removed];
    const { start, span } = this.roll;
    if (change.toggled) this.passages.goTo(change.toggled);
    else if (note.offset < start || note.onset > start + span) this.seek(note.onset);
    this.touch(change.added);
  }

  // Selects notes, and sounds them.
  touch(notes) {
    this.select(notes);
    if (notes.length) this.transport.audition(notes);
  }

  stepNote(by) {
    super.stepNote(by);
    this.touch(this.selection);
  }

  grab(event, note) {
    return grabNotes(this, event, note);
  }

  // Shows the keys of the notes in view and in the passage, and of those that the model has nearly heard.
  fitKeys() {
    const { start, span } = this.roll;
    const end = Math.max(start + span, this.passages.current?.end ?? 0);
    const pitches = this.notes.soundingIn(start, end).map((note) => note.pitch);
    pitches.push(...this.marks.likelyPitches(start, end));
    if (this.showsAllKeys) pitches.push(edits.LOWEST_PITCH + 3, edits.HIGHEST_PITCH - 3);
    this.roll.showPitches(pitches.flatMap((pitch) => [pitch - SPARE_KEYS, pitch + SPARE_KEYS]));
    this.pressedPitch = Math.round((this.roll.lowest + this.roll.highest) / 2);
    this.redraw();
  }

  draw() {
    const { roll, draft } = this;
    const isOutside = ({ pitch }) => pitch < roll.lowest || pitch > roll.highest;
    const inView = this.notes.soundingIn(roll.start, roll.start + roll.span);
    if (!this.marks.drag && inView.some(isOutside)) this.fitKeys();
    super.draw();
    this.enable(".on-notes", this.selection.length);
    this.enable(".undo", draft.done.length);
    this.enable(".redo", draft.undone.length);
    this.find(".all-keys").setAttribute("aria-pressed", this.showsAllKeys);
    this.partChoice.show();
    this.passages.show();
  }
}
