// The piano roll. Only the part in view is drawn, so a long recording costs no more than a short.

import { clamp, firstIndex, NOT_HEARD, NOT_WRITTEN, pitchName } from "notes.js";
import { PART_COLOURS, styleOf } from "parts.js";
import { barMarks, clockMarks } from "ruler.js";

export const KEYS_PX = 36;
export const RULER_PX = 22;
const LEAST_KEYS = 24;
const LEAST_SPAN_S = 1;
const BLACK_KEYS = [1, 3, 6, 8, 10];
// While it plays, the cursor stays this far into the view.
const CURSOR_SHARE = 0.3;
// The parts' marks are this wide, and are left out once a second is narrower.
const MARK_PX = 11;
const MUTED_ALPHA = 0.2;

export class Roll {
  // `lists` has the notes of every version. `bars` has each bar's time and number.
  constructor(canvas, duration, lists, bars) {
    Object.assign(this, { canvas, duration, bars, start: 0, pen: canvas.getContext("2d") });
    // Each may draw `under` and `over` the notes, and name more `colours` for `measure` to read.
    this.layers = [];
    this.showPitches(lists.flatMap((list) => list.all.map((note) => note.pitch)));
    this.span = Math.min(duration, Math.max(canvas.clientWidth / 80, 6));
    this.measure();
  }

  // With a few keys more on each side.
  showPitches(pitches) {
    const keys = pitches.length ? [...new Set(pitches)] : [60];
    const [low, high] = [Math.min(...keys), Math.max(...keys)];
    const margin = Math.max(3, Math.ceil((LEAST_KEYS - (high - low)) / 2));
    [this.lowest, this.highest] = [low - margin, high + margin];
  }

  // Reads the size and the colours, which the window and its theme decide.
  measure() {
    const { canvas } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const names = "panel text muted line stripe accent not-heard not-written loop".split(" ");
    names.push(...PART_COLOURS, ...this.layers.flatMap((layer) => layer.colours ?? []));
    this.colours = Object.fromEntries(names.map((n) => [n, style.getPropertyValue(`--${n}`)]));
    this.hatching = this.pen.createPattern(hatchedTile(this.colours["not-written"]), "repeat");
  }

  get keyPx() {
    return (this.height - RULER_PX) / (this.highest - this.lowest + 1);
  }

  get secondPx() {
    return (this.width - KEYS_PX) / this.span;
  }

  timeAt(x) {
    return clamp(this.start + Math.max(x - KEYS_PX, 0) / this.secondPx, 0, this.duration);
  }

  xOf(time) {
    return KEYS_PX + (time - this.start) * this.secondPx;
  }

  pitchAt(y) {
    return this.highest - Math.floor((y - RULER_PX) / this.keyPx);
  }

  yOf(pitch) {
    return RULER_PX + (this.highest - pitch) * this.keyPx;
  }

  // The note that is nearest to a point of the canvas, if any is within reach.
  noteAt(notes, x, y, reachPx) {
    if (x < KEYS_PX - reachPx) return null;
    const outside = (at, low, high) => Math.max(low - at, at - high, 0);
    let [nearest, leastPx] = [null, reachPx];
    for (const note of notes.soundingIn(this.timeAt(x - reachPx), this.timeAt(x + reachPx))) {
      const awayPx = Math.hypot(
        outside(x, this.xOf(note.onset), this.xOf(note.offset)),
        outside(y, this.yOf(note.pitch), this.yOf(note.pitch - 1)),
      );
      if (awayPx <= leastPx) [nearest, leastPx] = [note, awayPx];
    }
    return nearest;
  }

  scrollTo(start) {
    this.start = clamp(start, 0, this.duration - this.span);
  }

  // Keeps `time` where it is on the screen.
  zoom(factor, time) {
    const share = clamp((time - this.start) / this.span, 0, 1);
    this.span = Math.min(Math.max(this.span / factor, LEAST_SPAN_S), this.duration);
    this.scrollTo(time - share * this.span);
  }

  reveal(time) {
    const isInView = time >= this.start && time <= this.start + this.span;
    if (!isInView) this.scrollTo(time - CURSOR_SHARE * this.span);
  }

  // Scrolls with the cursor. If the cursor is too far right, the view catches up gradually.
  follow(time, elapsed) {
    this.reveal(time);
    const behind = time - CURSOR_SHARE * this.span - this.start;
    if (behind > 0) this.scrollTo(this.start + Math.min(behind, 4 * elapsed));
  }

  // A note is faint unless it `isOn`. `outlined` has the notes that are pointed at or selected.
  draw(notes, time, loop, { isOn = () => true, outlined = [] } = {}) {
    this.fill("panel", 0, 0, this.width, this.height);
    for (let pitch = this.lowest; pitch <= this.highest; pitch++) {
      const y = this.yOf(pitch);
      if (BLACK_KEYS.includes(pitch % 12)) this.fill("stripe", 0, y, this.width, this.keyPx);
      if (pitch % 12 === 0) this.fill("line", 0, Math.round(y + this.keyPx), this.width, 1);
    }
    this.pen.font = "11px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    this.drawRuler();
    if (loop) this.drawLoop(loop);
    for (const layer of this.layers) layer.under?.(this);
    const inView = notes.soundingIn(this.start, this.start + this.span);
    const [on, off] = [inView.filter(isOn), inView.filter((note) => !isOn(note))];
    this.drawNotes(off, MUTED_ALPHA, null);
    this.drawNotes(on, 1, time);
    for (const layer of this.layers) layer.over?.(this);
    for (const note of outlined) this.drawOutline(note);
    this.drawKeys(notes.soundingIn(time, time).filter((n) => n.kind !== NOT_HEARD && isOn(n)));
    if (time >= this.start) this.fill("text", this.xOf(time) - 1, 0, 2, this.height);
  }

  drawRuler() {
    this.fill("line", 0, RULER_PX - 1, this.width, 1);
    for (const { time, label } of this.marksInView()) {
      this.fill("line", this.xOf(time), 0, 1, this.height);
      this.pen.fillStyle = this.colours.muted;
      this.pen.fillText(label, this.xOf(time) + 5, RULER_PX / 2);
    }
  }

  marksInView() {
    const { bars, start, span, secondPx } = this;
    if (!bars.length) return clockMarks(start, span, secondPx);
    if (this.ruler?.bars !== bars || this.ruler.secondPx !== secondPx) {
      this.ruler = { bars, secondPx, marks: barMarks(bars, secondPx) };
    }
    const after = (time) => firstIndex(this.ruler.marks, (mark) => mark.time > time);
    return this.ruler.marks.slice(Math.max(after(start) - 1, 0), after(start + span));
  }

  drawLoop({ start, end }) {
    const [left, right] = [this.xOf(start), this.xOf(end)];
    this.fill("loop", left, 0, right - left, this.height);
    for (const x of [left, right]) this.fill("accent", x - 1, 0, 2, this.height);
  }

  boxOf(note) {
    const x = Math.max(this.xOf(note.onset), 0);
    const width = Math.max(Math.min(this.xOf(note.offset), this.width) - x - 1, 1.5);
    return [x, this.yOf(note.pitch) + 0.5, width, Math.max(this.keyPx - 1, 2)];
  }

  // Those that sound at `time` stand out.
  drawNotes(notes, alpha, time) {
    for (const note of notes) {
      this.drawNote(note, alpha, time !== null && note.onset <= time && time < note.offset);
    }
    this.pen.globalAlpha = alpha;
    if (this.secondPx > MARK_PX) this.drawMarks(notes.filter((note) => note.part));
    this.pen.globalAlpha = 1;
  }

  // Each note begins with its part's mark. In a unison, the marks stand side by side.
  drawMarks(notes) {
    const { pen, colours } = this;
    const size = clamp(this.keyPx / 8, 0.9, 1.3);
    const latest = new Map();
    for (const note of notes) {
      const { colour, path, isHollow } = styleOf(note.part);
      const before = latest.get(note.pitch);
      let x = this.xOf(note.onset) + 3;
      const isUnison = before && before.part !== note.part && x - before.onsetX < MARK_PX / 2;
      const onsetX = isUnison ? before.onsetX : x;
      if (isUnison) x = before.x + MARK_PX * size;
      latest.set(note.pitch, { x, onsetX, part: note.part });
      pen.save();
      pen.transform(size, 0, 0, size, x, this.yOf(note.pitch - 0.5));
      pen.fillStyle = colours[isHollow ? "panel" : colour];
      pen.strokeStyle = colours[isHollow ? colour : "panel"];
      pen.lineWidth = isHollow ? 3 : 2;
      pen.stroke(path);
      pen.fill(path);
      pen.restore();
    }
  }

  drawOutline(note) {
    if (note.offset < this.start) return;
    const [x, y, width, height] = this.boxOf(note);
    Object.assign(this.pen, { strokeStyle: this.colours.text, lineWidth: 2 });
    this.pen.strokeRect(x - 3, y - 3, width + 6, height + 6);
  }

  drawNote(note, alpha, isSounding) {
    const { pen, colours } = this;
    const box = this.boxOf(note);
    pen.globalAlpha = alpha;
    pen.lineWidth = 1.5;
    if (note.kind === NOT_HEARD) {
      pen.strokeStyle = colours["not-heard"];
      pen.setLineDash([4, 2]);
      pen.strokeRect(...box);
      pen.setLineDash([]);
    } else if (note.kind === NOT_WRITTEN) {
      pen.fillStyle = this.hatching;
      pen.fillRect(...box);
      pen.strokeStyle = colours["not-written"];
      pen.strokeRect(...box);
    } else {
      if (!isSounding) pen.globalAlpha *= 0.45 + (0.55 * note.velocity) / 127;
      // Thinner than its mark, so that the shape shows.
      const inset = note.part ? 0.2 * box[3] : 0;
      const [x, y, width, height] = box;
      this.fill(isSounding ? "text" : colourOf(note), x, y + inset, width, height - 2 * inset);
    }
  }

  drawKeys(sounding) {
    const { pen, keyPx } = this;
    this.fill("panel", 0, 0, KEYS_PX, this.height);
    this.fill("line", KEYS_PX - 1, 0, 1, this.height);
    for (let pitch = this.lowest; pitch <= this.highest; pitch++) {
      const y = this.yOf(pitch);
      if (BLACK_KEYS.includes(pitch % 12)) this.fill("line", KEYS_PX - 11, y, 10, keyPx);
      pen.fillStyle = this.colours.muted;
      if (pitch % 12 === 0) pen.fillText(pitchName(pitch), 4, y + keyPx / 2);
    }
    for (const note of sounding) {
      this.fill(colourOf(note), KEYS_PX - 11, this.yOf(note.pitch), 10, keyPx);
    }
  }

  fill(colour, x, y, width, height) {
    this.pen.fillStyle = this.colours[colour];
    this.pen.fillRect(x, y, width, height);
  }
}

function colourOf({ part }) {
  return part === undefined ? "accent" : styleOf(part).colour;
}

function hatchedTile(colour) {
  const tile = Object.assign(document.createElement("canvas"), { width: 5, height: 5 });
  const pen = tile.getContext("2d");
  pen.fillStyle = colour;
  for (let y = 0; y < 5; y++) {
    for (const x of [4 - y, (5 - y) % 5]) pen.fillRect(x, y, 1, 1);
  }
  return tile;
}
