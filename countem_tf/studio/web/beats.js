// The editor of beats: tapping, dragging, bar lines and the metre. The server works out the bars.

import { Bench } from "bench.js";
import { clamp, firstIndex } from "notes.js";
import { recordingPath, report } from "page.js";
import { RULER_PX } from "roll.js";
import { ask, CONFLICT } from "server.js";

const [REACH_PX, FINGER_REACH_PX, HANDLE_PX] = [7, 16, 18];
// A beat stays this far from its neighbours.
const APART_S = 0.05;
const NUDGE_S = 0.01;
// Tapping has ended after this long, or after this many times the last two taps' distance.
const [TAPPING_MS, TAPPING_GAPS] = [2500, 2.5];

export class BeatEditor extends Bench {
  colours = ["beat"];

  // `state` is as `open_beats` writes it. `onChange` follows each change of notes or beats.
  constructor(draft, state, onChange) {
    super(draft);
    Object.assign(this, { onChange, done: [], undone: [], taps: [], picked: null, unsaved: 0 });
    Object.assign(this, { queue: Promise.resolve(), draftRevision: draft.revision });
    this.roll.layers.push(this);
    this.roll.measure();
    this.loadNotes(draft);
    this.setState(state);
    this.setBalance(0.2);
    this.connectTools();
    this.onRevision(
      "beats",
      () => this.state.revision,
      () => this.catchUp(),
    );
    this.onRevision(
      "draft",
      () => this.draftRevision,
      async () => {
        const data = await ask(`${recordingPath}/draft`);
        this.draftRevision = data.revision;
        this.loadNotes(data);
        await this.catchUp({ always: true });
      },
    );
  }

  loadNotes(data) {
    super.loadNotes(data);
    this.roll.showPitches(this.notes.all.map((note) => note.pitch));
  }

  get isUnsaved() {
    return this.unsaved > 0;
  }

  setState(state) {
    this.state = state;
    this.beats = state.beats;
    this.find(".meter").value = state.meter ?? "";
    this.redraw();
  }

  async catchUp({ always = false } = {}) {
    const before = this.state;
    const state = await ask(`${recordingPath}/beats`);
    if (!always && (this.state !== before || state.revision === before.revision)) return;
    Object.assign(this, { done: [], undone: [], picked: null });
    this.setState(state);
    this.onChange();
  }

  connectTools() {
    const nudge = (seconds, otherwise) => () => {
      if (this.picked === null) otherwise();
      else this.move(this.picked, this.allowed(this.picked, this.picked + seconds));
    };
    const { arrowleft, arrowright } = this.shortcuts;
    Object.assign(this.shortcuts, {
      t: (event) => event.repeat || this.tap(),
      a: () => this.add(this.transport.time),
      b: () => {
        const downbeat = this.picked ?? this.transport.time;
        if (this.beats.length) this.change(({ beats }) => ({ beats, downbeat }));
      },
      delete: () => {
        const { picked } = this;
        if (picked !== null) this.edit((beats) => beats.filter(([time]) => time !== picked), null);
      },
      arrowleft: nudge(-NUDGE_S, arrowleft),
      arrowright: nudge(NUDGE_S, arrowright),
      "shift+arrowleft": () => this.stepBeat(-1),
      "shift+arrowright": () => this.stepBeat(1),
      escape: () => this.pick(null),
    });
    // A click comes only when the finger lifts, which is too late.
    this.find(".tap").addEventListener("pointerdown", () => this.tap());
    this.find(".tap").addEventListener("click", ({ detail }) => detail || this.tap());
    this.find(".meter").addEventListener("change", ({ target: { value } }) => {
      this.change((state) => ({ ...asSent(state), meter: value || null }));
    });
    this.find(".find-again").addEventListener("click", () => this.change(() => ({ beats: null })));
    this.roll.canvas.addEventListener("dblclick", (event) => {
      if (this.beatAt(event) === null) this.add(this.roll.timeAt(event.offsetX));
    });
    this.roll.canvas.addEventListener("pointermove", (event) => {
      this.roll.canvas.style.cursor = this.beatAt(event) === null ? "" : "ew-resize";
    });
  }

  // Changes go one at a time. `describe` takes the state by then, and gives what is to be sent.
  change(describe, [from, to] = [null, this.done]) {
    if (!this.mayChange()) return this.setState(this.state);
    this.unsaved++;
    this.redraw();
    this.queue = this.queue.then(async () => {
      const before = this.state;
      try {
        const body = { revision: before.revision, meter: before.meter, ...describe(before) };
        this.state = await ask(`${recordingPath}/beats`, body);
        to.push(before);
        if (!from) this.undone.length = 0;
        this.onChange();
      } catch (refusal) {
        const more = refusal.status === CONFLICT ? " Your last change was not saved." : "";
        report(Object.assign(refusal, { message: refusal.message + more }));
      }
      if (!--this.unsaved) this.setState(this.state);
    });
  }

  // Shows the edit at once, and then picks the beat at `time`.
  edit(alter, time) {
    this.beats = alter(this.beats);
    this.pick(time);
    this.change(({ beats }) => ({ beats: alter(beats) }));
  }

  move(from, to) {
    this.edit((beats) => beats.map(([time, place]) => [time === from ? to : time, place]), to);
  }

  add(near) {
    const time = rounded(near);
    if (!this.beats.length || this.beats.some(([x]) => Math.abs(x - time) < APART_S)) return;
    this.edit((beats) => [...beats, [time, 0]].sort(([one], [other]) => one - other), time);
  }

  // The nearest time to `wanted` that the beat at `from` may take.
  allowed(from, wanted) {
    const index = this.beats.findIndex(([time]) => time === from);
    const [before, after] = [this.beats[index - 1]?.[0], this.beats[index + 1]?.[0]];
    const latest = Math.max(this.roll.duration, from);
    return rounded(clamp(wanted, before + APART_S || 0, after - APART_S || latest));
  }

  undo() {
    this.travel(this.done, this.undone);
  }

  redo() {
    this.travel(this.undone, this.done);
  }

  travel(from, to) {
    if (!from.length || this.isUnsaved) return;
    this.pick(null);
    this.change(() => asSent(from.pop()), [from, to]);
  }

  // The first press only starts the recording.
  tap() {
    const { transport, taps } = this;
    if (!transport.isPlaying) return this.play();
    taps.push(transport.time);
    const gapMs = (1000 * (taps.at(-1) - taps.at(-2))) / transport.audio.playbackRate;
    // In a loop, the taps of the latest round count.
    if (gapMs < 0) taps.splice(0, taps.length - 1);
    clearTimeout(this.tapping);
    const finish = () => {
      const tapped = taps.splice(0);
      this.pick(null);
      this.change(({ beats }) => ({ beats: beats.length ? beats : null, taps: tapped }));
    };
    this.tapping = setTimeout(finish, gapMs > 0 ? TAPPING_GAPS * gapMs : TAPPING_MS);
  }

  pick(time) {
    this.picked = time;
    this.redraw();
  }

  seek(time) {
    super.seek(time);
    this.pick(null);
  }

  stepBeat(by) {
    const from = this.picked ?? this.transport.time;
    const index = firstIndex(this.beats, ([time]) => (by > 0 ? time > from : time >= from));
    const beat = this.beats[index + Math.min(by, 0)];
    if (!beat) return;
    this.seek(beat[0]);
    this.pick(beat[0]);
  }

  // The time of the beat under a pointer. A finger must be on its number, since it also scrolls.
  beatAt({ offsetX, offsetY, pointerType }) {
    const isFinger = pointerType === "touch";
    if (isFinger && offsetY > RULER_PX + 2.5 * HANDLE_PX) return null;
    const away = ([time]) => Math.abs(this.roll.xOf(time) - offsetX);
    const near = this.inView().filter((x) => away(x) <= (isFinger ? FINGER_REACH_PX : REACH_PX));
    return near.sort((one, other) => away(one) - away(other))[0]?.[0] ?? null;
  }

  grab(press) {
    const from = this.beatAt(press);
    if (from === null) return null;
    this.pick(from);
    const cancel = () => {
      this.dragged = null;
      this.redraw();
    };
    return {
      move: ({ offsetX }) => {
        this.dragged = this.allowed(from, this.roll.timeAt(offsetX));
        this.redraw();
      },
      end: () => {
        if (this.dragged || this.dragged === 0) this.move(from, this.dragged);
        cancel();
      },
      cancel,
    };
  }

  inView() {
    const after = (limit) => firstIndex(this.beats, ([time]) => time >= limit);
    return this.beats.slice(after(this.roll.start), after(this.roll.start + this.roll.span));
  }

  // As a layer of the roll.
  over(roll) {
    const { pen, colours } = roll;
    const beats = this.inView();
    const hasRoom = beats.length * HANDLE_PX < roll.width;
    pen.save();
    Object.assign(pen, { font: "bold 11px system-ui, sans-serif", textAlign: "center" });
    for (const [time, place] of beats.filter(([, place]) => hasRoom || place === 1)) {
      const isPicked = time === this.picked;
      const x = roll.xOf(isPicked ? (this.dragged ?? time) : time);
      const [colour, isBold] = [isPicked ? "text" : "beat", isPicked || place === 1];
      pen.globalAlpha = isBold ? 1 : 0.5;
      roll.fill(colour, x - (isBold ? 1 : 0.5), RULER_PX, isBold ? 2 : 1, roll.height);
      pen.globalAlpha = 1;
      if (!hasRoom) continue;
      const y = RULER_PX + HANDLE_PX / 2 + 2;
      pen.beginPath();
      pen.arc(x, y, HANDLE_PX / 2 - 1, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle: colours[isBold ? colour : "panel"], lineWidth: 1.5 });
      pen.strokeStyle = colours[colour];
      pen.fill();
      pen.stroke();
      pen.fillStyle = colours[isBold ? "panel" : colour];
      pen.fillText(place || "", x, y + 0.5);
    }
    for (const time of this.taps) roll.fill("accent", roll.xOf(time) - 2, 0, 4, roll.height);
    pen.restore();
  }

  draw() {
    super.draw();
    this.enable(".on-beats", this.beats.length);
    this.enable(".on-beat", this.picked !== null);
    this.enable(".undo", this.done.length);
    this.enable(".redo", this.undone.length);
    this.enable(".find-again", this.state.areOwn);
  }
}

// Beats that were only found are not saved.
function asSent({ beats, areOwn, meter }) {
  return { beats: areOwn ? beats : null, meter };
}

// As in the file, so that a beat is known by its time.
function rounded(time) {
  return Math.round(1000 * time) / 1000;
}
