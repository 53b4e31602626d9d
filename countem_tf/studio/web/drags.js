// A press on the editor's roll: it picks notes, moves or resizes them, or draws a box around some.

import { moved, resized } from "edits.js";
import { KEYS_PX, RULER_PX } from "roll.js";

const [END_PX, FINGER_END_PX] = [6, 14];
// A drag that is mostly up or down changes no time, until it has gone this far sideways.
const SIDEWAYS_PX = 10;

// "onset" or "offset" near an end of the note, and otherwise null.
export function endAt(roll, note, { offsetX, pointerType }) {
  const [left, right] = [roll.xOf(note.onset), roll.xOf(note.offset)];
  const reachPx = Math.min(pointerType === "touch" ? FINGER_END_PX : END_PX, (right - left) / 4);
  if (offsetX > right - reachPx) return "offset";
  return offsetX < left + reachPx ? "onset" : null;
}

// As `Panel.grab`. A finger scrolls, unless it is on a note that is picked already.
export function grabNotes(editor, event, note) {
  const { roll } = editor;
  if (event.offsetY < RULER_PX) return null;
  editor.pressedPitch = roll.pitchAt(event.offsetY);
  const isFinger = event.pointerType === "touch";
  if (event.offsetX < KEYS_PX) {
    const { transport, pressedPitch } = editor;
    transport.audition([{ onset: transport.time, pitch: pressedPitch, velocity: 90 }]);
    return { move() {}, end() {}, cancel() {} };
  }
  if (!note) return isFinger ? null : dragBox(editor, event);
  editor.transport.audition([note]);
  return isFinger && !editor.selection.includes(note) ? null : dragNotes(editor, event, note);
}

function dragNotes(editor, press, note) {
  const { roll, marks, duration, selection, transport } = editor;
  const [x, y, end] = [press.offsetX, press.offsetY, endAt(roll, note, press)];
  const wasPicked = selection.includes(note);
  const others = selection.filter((other) => other !== note);
  const notes = wasPicked || press.shiftKey ? [...others, note] : [note];
  editor.select(notes);
  let isSideways = false;
  return {
    move({ offsetX, offsetY }) {
      isSideways ||= Math.abs(offsetX - x) > Math.min(SIDEWAYS_PX, Math.abs(offsetY - y));
      const seconds = (offsetX - x) / roll.secondPx;
      const semitones = Math.round((y - offsetY) / roll.keyPx);
      const ghosts = end
        ? resized(notes, end, seconds, duration)
        : moved(notes, isSideways ? seconds : 0, semitones, duration);
      const before = (marks.drag?.ghosts ?? notes).at(-1);
      if (ghosts.at(-1).pitch !== before.pitch) transport.audition(ghosts.slice(-1));
      marks.drag = { notes, ghosts };
      editor.redraw();
    },
    end() {
      const ghosts = marks.drag?.ghosts;
      this.cancel();
      // The draft may have been replaced meanwhile.
      if (editor.selected !== note) return;
      if (ghosts) return editor.change(notes, ghosts);
      if (press.shiftKey) return editor.select(wasPicked ? others : notes);
      // The cursor is where Split will cut. A note that reaches into the passage does not leave it.
      const { loop, isPlaying } = transport;
      const isHeld = loop && note.offset > loop.start && note.onset < loop.end;
      const time = roll.timeAt(x);
      if (!isPlaying && (!isHeld || transport.isInLoop(time))) editor.seek(time);
      editor.select(note);
    },
    cancel: () => stop(editor),
  };
}

function dragBox(editor, press) {
  const { roll, marks, selection } = editor;
  const from = [roll.timeAt(press.offsetX), roll.pitchAt(press.offsetY)];
  const rising = (...pair) => pair.sort((one, other) => one - other);
  return {
    move({ offsetX, offsetY }) {
      const [start, end] = rising(from[0], roll.timeAt(offsetX));
      const [low, high] = rising(from[1], roll.pitchAt(offsetY));
      marks.drag = { box: { start, end, low, high } };
      const isInside = ({ pitch, part }) =>
        pitch >= low && pitch <= high && editor.parts.isOn(part);
      const inside = editor.notes.soundingIn(start, end).filter(isInside);
      editor.select([...new Set([...(press.shiftKey ? selection : []), ...inside])]);
    },
    end() {
      if (marks.drag) editor.touch(editor.selection);
      else editor.seek(from[0]);
      this.cancel();
    },
    cancel: () => stop(editor),
  };
}

function stop(editor) {
  editor.marks.drag = null;
  editor.redraw();
}
