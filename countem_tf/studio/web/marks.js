// What the editor draws on the roll besides the notes: what the model hears and doubts, which
// passages are checked, and what is being dragged.

import { endAt } from "drags.js";
import { firstIndex } from "notes.js";
import { RULER_PX } from "roll.js";

// Of 255: an onset this likely may be a note that was missed.
const LIKELY_LEVEL = 64;
// Where a second is narrower, these marks would only hide the notes.
const LEAST_SECOND_PX = 12;
const VEIL_ALPHA = 0.55;

export class Marks {
  colours = ["glow", "doubt", "on-doubt", "good", "page"];
  // Either `notes` and their `ghosts`, or a `box`.
  drag = null;

  constructor(editor) {
    this.editor = editor;
    const { roll } = editor;
    roll.canvas.addEventListener("pointermove", (event) => {
      const note = editor.pointed;
      if (event.buttons) return;
      roll.canvas.style.cursor = note ? (endAt(roll, note, event) ? "ew-resize" : "grab") : "";
    });
  }

  // The indices of the onset probabilities in a stretch.
  *cellsIn(start, end) {
    const { frames, frameSeconds } = this.onsets;
    const stop = firstIndex(frames, (frame) => frame * frameSeconds > end);
    for (let i = firstIndex(frames, (frame) => frame * frameSeconds >= start); i < stop; i++)
      yield i;
  }

  likelyPitches(start, end) {
    const { pitches, levels } = this.onsets;
    const likely = [...this.cellsIn(start, end)].filter((index) => levels[index] >= LIKELY_LEVEL);
    return new Set(likely.map((index) => pitches[index]));
  }

  under(roll) {
    if (roll.secondPx < LEAST_SECOND_PX) return;
    const { frames, pitches, levels, frameSeconds } = this.onsets;
    const { pen, keyPx } = roll;
    const width = Math.max(frameSeconds * roll.secondPx, 3);
    pen.fillStyle = roll.colours.glow;
    for (const index of this.cellsIn(roll.start, roll.start + roll.span)) {
      const [x, y] = [roll.xOf(frames[index] * frameSeconds) - width / 2, roll.yOf(pitches[index])];
      if (y < RULER_PX) continue;
      pen.globalAlpha = Math.sqrt(levels[index] / 255);
      pen.fillRect(x, y - 2, width, keyPx + 4);
    }
    pen.globalAlpha = 1;
    this.drawDoubts(roll);
  }

  over(roll) {
    this.drawPassages(roll);
    const { notes = [], ghosts = [], box } = this.drag ?? {};
    roll.pen.globalAlpha = 0.7;
    for (const note of notes) roll.fill("panel", ...roll.boxOf(note));
    roll.pen.globalAlpha = 1;
    roll.drawNotes(ghosts, 1, null);
    if (!box) return;
    const [x, y] = [roll.xOf(box.start), roll.yOf(box.high)];
    roll.pen.globalAlpha = 0.15;
    roll.fill("accent", x, y, roll.xOf(box.end) - x, roll.yOf(box.low - 1) - y);
    roll.pen.globalAlpha = 1;
  }

  // A question mark, so that it does not depend on colour.
  drawDoubts(roll) {
    const { pen, colours } = roll;
    const { notes, passages } = this.editor;
    pen.save();
    Object.assign(pen, { font: "bold 10px system-ui, sans-serif", textAlign: "center" });
    for (const note of notes.soundingIn(roll.start, roll.start + roll.span)) {
      if (!note.isDoubtful || passages.at(note.onset)?.isChecked) continue;
      const [x, y, width, height] = roll.boxOf(note);
      Object.assign(pen, { strokeStyle: colours.doubt, fillStyle: colours.doubt, lineWidth: 2 });
      pen.strokeRect(x - 1, y - 1, width + 2, height + 2);
      const centre = [x + Math.min(width / 2, 8), y - 8];
      pen.beginPath();
      pen.arc(...centre, 6, 0, 2 * Math.PI);
      pen.fill();
      pen.fillStyle = colours["on-doubt"];
      pen.fillText("?", centre[0], centre[1] + 0.5);
    }
    pen.restore();
  }

  // All but the current one is veiled. Those that are checked have a green band.
  drawPassages(roll) {
    const { passages } = this.editor;
    const { current } = passages;
    const { pen, width, height } = roll;
    if (current && current.end > roll.start && current.start < roll.start + roll.span) {
      const [left, right] = [roll.xOf(current.start), roll.xOf(current.end)];
      pen.globalAlpha = VEIL_ALPHA;
      roll.fill("page", 0, RULER_PX, Math.max(left, 0), height);
      roll.fill("page", right, RULER_PX, Math.max(width - right, 0), height);
      pen.globalAlpha = 1;
      for (const x of [left, right]) roll.fill("muted", x - 0.5, RULER_PX, 1, height);
    }
    for (const [start, end] of passages.checked) {
      const [left, right] = [Math.max(roll.xOf(start), 0), Math.min(roll.xOf(end), width)];
      if (left < right) roll.fill("good", left, RULER_PX - 4, right - left, 4);
    }
  }
}
