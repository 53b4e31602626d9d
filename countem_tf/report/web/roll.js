// The piano roll. Only the part in view is drawn, so a long recording costs no more than a short.

import { clamp, clock, pitchName } from "notes.js";

const [NOT_HEARD, NOT_WRITTEN] = [1, 2];
const KEYS_PX = 36;
const RULER_PX = 22;
const LEAST_KEYS = 24;
const LEAST_SPAN_S = 1;
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];
const BLACK_KEYS = [1, 3, 6, 8, 10];
// While it plays, the cursor stays this far into the view.
const CURSOR_SHARE = 0.3;

export class Roll {
  // `lists` has the notes of every version. `bars` has each bar's time and number.
  constructor(canvas, duration, lists, bars) {
    Object.assign(this, { canvas, duration, bars, start: 0, pen: canvas.getContext("2d") });
    const pitches = [...new Set(lists.flatMap((list) => list.all.map((note) => note.pitch)))];
    const [low, high] = pitches.length ? [Math.min(...pitches), Math.max(...pitches)] : [60, 60];
    const margin = Math.max(3, Math.ceil((LEAST_KEYS - (high - low)) / 2));
    [this.lowest, this.highest] = [low - margin, high + margin];
    this.span = Math.min(duration, Math.max(canvas.clientWidth / 80, 6));
    this.measure();
  }

  // Reads the size and the colours, which the window and its theme decide.
  measure() {
    const { canvas } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.keyPx = (this.height - RULER_PX) / (this.highest - this.lowest + 1);
    const style = getComputedStyle(canvas);
    const names = "panel text muted line stripe accent not-heard not-written loop".split(" ");
    this.colours = Object.fromEntries(names.map((n) => [n, style.getPropertyValue(`--${n}`)]));
    this.hatching = this.pen.createPattern(hatchedTile(this.colours["not-written"]), "repeat");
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

  yOf(pitch) {
    return RULER_PX + (this.highest - pitch) * this.keyPx;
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

  draw(notes, time, loop) {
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
    for (const note of notes.soundingIn(this.start, this.start + this.span)) {
      this.drawNote(note, note.onset <= time && time < note.offset);
    }
    this.drawKeys(notes.soundingIn(time, time).filter((note) => note.kind !== NOT_HEARD));
    if (time >= this.start) this.fill("text", this.xOf(time) - 1, 0, 2, this.height);
  }

  drawRuler() {
    const end = this.start + this.span;
    let marks = this.bars.map(([time, number]) => [time, `bar ${number}`]);
    if (!marks.length) {
      const step = TICKS_S.find((seconds) => seconds * this.secondPx > 70) ?? this.duration;
      const first = Math.floor(this.start / step);
      const times = Array.from({ length: this.span / step + 2 }, (_, i) => (first + i) * step);
      marks = times.map((time) => [time, clock(time)]);
    }
    this.fill("line", 0, RULER_PX - 1, this.width, 1);
    let previous = -Infinity;
    for (const [time, text] of marks) {
      if (time > end || (time - previous) * this.secondPx < 56) continue;
      previous = time;
      if (time < this.start - this.span) continue;
      this.fill("line", this.xOf(time), 0, 1, this.height);
      this.pen.fillStyle = this.colours.muted;
      this.pen.fillText(text, this.xOf(time) + 5, RULER_PX / 2);
    }
  }

  drawLoop({ start, end }) {
    const [left, right] = [this.xOf(start), this.xOf(end)];
    this.fill("loop", left, 0, right - left, this.height);
    for (const x of [left, right]) this.fill("accent", x - 1, 0, 2, this.height);
  }

  drawNote(note, isSounding) {
    const { pen, colours } = this;
    const x = Math.max(this.xOf(note.onset), 0);
    const width = Math.max(Math.min(this.xOf(note.offset), this.width) - x - 1, 1.5);
    const box = [x, this.yOf(note.pitch) + 0.5, width, Math.max(this.keyPx - 1, 2)];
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
      pen.globalAlpha = isSounding ? 1 : 0.45 + (0.55 * note.velocity) / 127;
      this.fill(isSounding ? "text" : "accent", ...box);
      pen.globalAlpha = 1;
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
    for (const { pitch } of sounding) this.fill("accent", KEYS_PX - 11, this.yOf(pitch), 10, keyPx);
  }

  fill(colour, x, y, width, height) {
    this.pen.fillStyle = this.colours[colour];
    this.pen.fillRect(x, y, width, height);
  }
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
