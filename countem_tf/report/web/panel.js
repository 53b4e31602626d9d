// Joins one player's controls, roll and sound.

import { watchPointers } from "gestures.js";
import { clamp, clock, describe, NoteList } from "notes.js";
import { Parts } from "parts.js";
import { Roll } from "roll.js";
import { Transport } from "transport.js";

const LEAST_LOOP_S = 0.2;
const ARROW_S = 2;
const ZOOM_STEP = 1.5;
// After the listener scrolls, the roll waits this long before it follows the cursor again.
const BROWSING_MS = 2500;

export class Panel {
  // `element` holds player.html, and `data` is as report/player.py writes it. In place of its
  // `audio`, it may have an `audioUrl`.
  constructor(element, data) {
    this.element = element;
    this.versions = data.versions.map(({ notes, ...version }) => {
      return { ...version, shown: new NoteList(notes, version.parts) };
    });
    const lists = this.versions.map((version) => version.shown);
    const audioUrl = data.audioUrl ?? blobUrl(data.audio, "audio/mpeg");
    this.transport = new Transport(audioUrl, data.duration, data.tunings);
    this.roll = new Roll(this.find("canvas"), data.duration, lists, data.bars);
    this.parts = new Parts(this.find(".parts"), () => this.notesChanged());
    Object.assign(this, { loopStart: null, scrolledAt: -Infinity, drawnTime: 0, frame: 0 });
    this.find(".position").max = data.duration;
    this.find(".legend").hidden = data.versions[0].silentKind === null;
    if (data.midi) {
      const href = blobUrl(data.midi.content, "audio/midi");
      Object.assign(this.find(".download"), { href, download: data.midi.name, hidden: false });
    }
    // By the key's name in lower case, after any "ctrl+", "alt+" and "shift+". keys.js calls them.
    this.shortcuts = {
      " ": () => this.toggle(),
      arrowleft: () => this.seek(this.transport.time - ARROW_S),
      arrowright: () => this.seek(this.transport.time + ARROW_S),
      "shift+arrowleft": () => this.stepNote(-1),
      "shift+arrowright": () => this.stepNote(1),
      escape: () => this.select(null),
      home: () => this.seek(0),
      "+": () => this.zoom(ZOOM_STEP),
      "=": () => this.zoom(ZOOM_STEP),
      "-": () => this.zoom(1 / ZOOM_STEP),
      l: () => this.stepLoop(),
    };
    this.addVersionButtons();
    this.connectControls();
    watchPointers(this);
    this.choose(0);
  }

  find(selector) {
    return this.element.querySelector(selector);
  }

  addVersionButtons() {
    if (this.versions.length < 2) return;
    this.versions.forEach(({ name }, index) => {
      const button = Object.assign(document.createElement("button"), { textContent: name });
      button.addEventListener("click", () => this.choose(index));
      this.find(".versions").append(button);
    });
  }

  connectControls() {
    const { transport } = this;
    const on = (selector, name, act) => {
      this.find(selector).addEventListener(name, (event) => act(Number(event.target.value)));
    };
    on(".play", "click", () => this.toggle());
    on(".position", "input", (time) => this.seek(time));
    on(".fader", "input", (percent) => this.setBalance(percent / 100));
    on(".speed", "change", (speed) => transport.setSpeed(speed));
    on(".loop", "click", () => this.stepLoop());
    on(".zoom-in", "click", () => this.zoom(ZOOM_STEP));
    on(".zoom-out", "click", () => this.zoom(1 / ZOOM_STEP));
    for (const name of ["play", "pause", "seeked"]) {
      transport.audio.addEventListener(name, () => this.redraw());
    }
    const refresh = () => {
      this.roll.measure();
      this.draw();
    };
    new ResizeObserver(refresh).observe(this.roll.canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", refresh);
  }

  // 0 is the recording alone, and 1 the notes alone.
  setBalance(balance) {
    this.find(".fader").value = 100 * balance;
    this.transport.setBalance(balance);
  }

  choose(index) {
    this.version = this.versions[index];
    this.parts.show(this.version.parts);
    [...this.find(".versions").children].forEach((button, other) => {
      button.setAttribute("aria-pressed", other === index);
    });
    this.select(null);
    this.notesChanged();
  }

  // Follows any change to the notes that are shown, or to which of them sound.
  notesChanged() {
    const { version, parts } = this;
    version.played = version.shown.filter((note) => {
      return note.kind !== version.silentKind && parts.isOn(note.part);
    });
    this.transport.setNotes(version.played);
    this.redraw();
  }

  // Takes a note, a list of them, or null. The last is the one that is named.
  select(notes) {
    const selection = [notes ?? []].flat();
    Object.assign(this, { selection, selected: selection.at(-1) ?? null, pointed: null });
    this.redraw();
  }

  pointAt(note) {
    if (note === this.pointed) return;
    this.pointed = note;
    this.redraw();
  }

  // Selects the next note or the one before, among the parts that are on, and goes to it.
  stepNote(by) {
    const { shown } = this.version;
    let index = this.selected
      ? shown.all.indexOf(this.selected, shown.indexAt(this.selected.onset)) + by
      : shown.indexAt(this.transport.time) + Math.min(by, 0);
    while (shown.all[index] && !this.parts.isOn(shown.all[index].part)) index += by;
    if (!shown.all[index]) return;
    this.seek(shown.all[index].onset);
    this.select(shown.all[index]);
  }

  // What a press on the roll begins, in an editor: an object with `move` and `end`, which take the
  // pointer's events, and `cancel`. With none, the press seeks, loops or scrolls.
  grab(_event, _note) {
    return null;
  }

  toggle() {
    if (this.transport.isPlaying) this.transport.pause();
    else this.play();
  }

  play() {
    this.transport.play().catch((error) => {
      if (error.name === "AbortError") return; // paused again before it had begun
      const textContent = `This browser cannot play the recording: ${error.message}`;
      Object.assign(this.find(".fault"), { textContent, hidden: false });
    });
  }

  // Seeking out of a loop ends it.
  seek(time) {
    const { transport } = this;
    if (transport.loop && !transport.isInLoop(time)) transport.setLoop(null);
    transport.seek(time);
    this.drawnTime = transport.time;
    this.scrolledAt = -Infinity;
    this.roll.reveal(transport.time);
    this.select(null);
  }

  zoom(factor, time = this.transport.time) {
    this.roll.zoom(factor, time);
    this.redraw();
  }

  scrollBy(pixels) {
    this.roll.scrollTo(this.roll.start + pixels / this.roll.secondPx);
    this.stayPut();
    this.redraw();
  }

  stayPut() {
    this.scrolledAt = performance.now();
  }

  loopBetween(one, other) {
    const [start, end] = [Math.min(one, other), Math.max(one, other)];
    this.transport.setLoop(end - start < LEAST_LOOP_S ? null : { start, end });
    this.loopStart = null;
    this.redraw();
  }

  // The first press marks the start, the second the end, and the third ends the loop.
  stepLoop() {
    const { loop, time } = this.transport;
    if (loop) this.transport.setLoop(null);
    else if (this.loopStart === null) this.loopStart = time;
    else this.loopBetween(this.loopStart, time);
    this.redraw();
  }

  redraw() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      this.draw();
      if (this.transport.isPlaying) this.redraw();
    });
  }

  draw() {
    const { roll, loopStart } = this;
    const { time, loop, isPlaying, duration } = this.transport;
    if (isPlaying && performance.now() - this.scrolledAt > BROWSING_MS) {
      const isInView = loop && loop.start >= roll.start && loop.end <= roll.start + roll.span;
      if (isInView || (loop && loop.end - loop.start < 0.7 * roll.span)) roll.reveal(time);
      else roll.follow(time, Math.abs(time - this.drawnTime));
    }
    this.drawnTime = time;
    const marked = loopStart === null ? null : { start: loopStart, end: time };
    const named = this.pointed ?? this.selected;
    const isOn = (note) => this.parts.isOn(note.part);
    const outlined = this.pointed ? [...this.selection, this.pointed] : this.selection;
    roll.draw(this.version.shown, time, loop ?? marked, { isOn, outlined });
    this.name(named);
    this.find(".position").value = time;
    this.find(".position").setAttribute("aria-valuetext", clock(time));
    this.say(".clock", `${clock(time, 2)} / ${clock(duration)}`);
    this.say(".play", isPlaying ? "Pause" : "Play");
    this.say(".loop", loop ? "Stop looping" : `Loop ${marked ? "to" : "from"} here`);
  }

  // The words stand over the note, or under it near the top of the roll.
  name(note) {
    const { roll } = this;
    const tip = this.find(".tip");
    const isInView = note && note.offset > roll.start && note.onset < roll.start + roll.span;
    this.say(".tip", isInView ? describe(note) : "");
    if (!isInView) return;
    const x = clamp(roll.xOf(note.onset) - 12, 4, roll.width - tip.offsetWidth - 4);
    const above = roll.yOf(note.pitch) - tip.offsetHeight - 10;
    tip.style.translate = `${x}px ${above < 0 ? roll.yOf(note.pitch - 1) + 10 : above}px`;
  }

  say(selector, text) {
    if (this.find(selector).textContent !== text) this.find(selector).textContent = text;
  }
}

function blobUrl(base64, type) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return URL.createObjectURL(new Blob([bytes], { type }));
}
