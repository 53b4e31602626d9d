// Plays the recording, and keeps the synthesiser in time with it. The recording is the clock.

import { clamp } from "notes.js";
import { Synth } from "synth.js";

const TICK_MS = 20;
// Notes are handed to the synthesiser this long before they are due.
const AHEAD_S = 0.3;
// The two clocks advance in coarse steps, so their difference is a median of this many readings.
const READINGS = 15;
const BROWSER = navigator.userAgent.match(/Chrome|Firefox/)?.[0];
// In slowed playback, the recording's clock lags its sound by this many seconds times (1 - speed).
const SLOWED_LAG_S = { Chrome: 0.145, Firefox: -0.13 }[BROWSER] ?? 0;
// The recording plays outside the audio graph, through which Safari cannot slow it down. That
// needs the graph's latency, and Firefox can hang when asked for it, so there it plays inside.
const IS_IN_GRAPH = BROWSER === "Firefox";
// The limiter looks this far ahead, and raises what it does not limit by about this much.
const [LIMITER_DELAY_S, LIMITER_GAIN] = [0.006, 1.4];
const [AUDITION_S, MOST_AUDITIONED] = [0.3, 4];

export class Transport {
  // `tunings` has the start and the cents of each passage, so that notes sound well with it.
  constructor(audioUrl, duration, tunings) {
    Object.assign(this, { duration, tunings, balance: 0.5, loop: null, notes: null });
    this.audio = new Audio(audioUrl);
    this.restart();
    for (const name of ["seeking", "pause", "waiting", "ratechange"]) {
      this.audio.addEventListener(name, () => this.restart());
    }
    this.audio.addEventListener("play", () => {
      clearInterval(this.timer);
      this.timer = setInterval(() => this.tick(), TICK_MS);
    });
    this.audio.addEventListener("pause", () => clearInterval(this.timer));
    this.audio.addEventListener("ended", () => this.loop && this.play());
  }

  get time() {
    return this.audio.currentTime;
  }

  get isPlaying() {
    return !this.audio.paused;
  }

  async play() {
    // Browsers allow sound only after a click or a key.
    if (!this.context) this.connect();
    if (this.loop && (this.audio.ended || !this.isInLoop(this.time))) this.seek(this.loop.start);
    await Promise.all([this.context.resume(), this.audio.play()]);
  }

  // Sounds notes at once and briefly, wherever the fader stands.
  audition(notes) {
    if (!this.context) this.connect();
    const { context } = this;
    context.resume();
    this.touched ??= new Synth(context, context.destination, this.tunings);
    this.touched.silence();
    for (const note of notes.slice(0, MOST_AUDITIONED)) {
      this.touched.play(note, context.currentTime, context.currentTime + AUDITION_S);
    }
  }

  pause() {
    this.audio.pause();
  }

  seek(time) {
    this.audio.currentTime = clamp(time, 0, this.duration);
  }

  isInLoop(time) {
    return time >= this.loop.start - 0.001 && time < this.loop.end;
  }

  setSpeed(speed) {
    this.audio.playbackRate = speed;
  }

  setNotes(notes) {
    this.notes = notes;
    this.restart();
  }

  setLoop(loop) {
    this.loop = loop;
    this.restart();
  }

  // 0 is the recording alone, and 1 the notes alone.
  setBalance(balance) {
    this.balance = balance;
    this.audio.volume = Math.cos((balance * Math.PI) / 2);
    // An iPhone ignores `volume`.
    this.audio.muted = balance === 1;
    const gain = Math.sin((balance * Math.PI) / 2) / LIMITER_GAIN;
    this.notesGain?.gain.setTargetAtTime(gain, this.context.currentTime, 0.01);
  }

  connect() {
    // Or an iPhone's silent switch would mute the notes, and not the recording.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    const context = new AudioContext();
    const limiter = new DynamicsCompressorNode(context, { threshold: -6, knee: 6, ratio: 12 });
    this.notesGain = new GainNode(context, { gain: 0 });
    limiter.connect(this.notesGain).connect(context.destination);
    if (IS_IN_GRAPH) context.createMediaElementSource(this.audio).connect(context.destination);
    this.synth = new Synth(context, limiter, this.tunings);
    this.context = context;
    this.setBalance(this.balance);
  }

  // Drops the scheduled notes. A seek, a pause or a change of speed makes their times wrong.
  restart() {
    this.synth?.silence();
    this.readings = [];
    this.scheduledUntil = null;
    this.restartedAt = this.time;
  }

  tick() {
    const { audio, context, loop, time } = this;
    if (audio.paused || audio.seeking || time === this.restartedAt) return;
    if (loop && time >= loop.end) {
      this.seek(loop.start);
      return;
    }
    const speed = audio.playbackRate;
    // The recording's clock tells what is heard now, and the context's runs ahead of that.
    const latency = IS_IN_GRAPH ? 0 : (context.outputLatency ?? 0);
    const heard = context.currentTime - latency - LIMITER_DELAY_S;
    const reading = heard - time / speed - SLOWED_LAG_S * (1 - speed);
    this.readings = [reading, ...this.readings.slice(0, READINGS - 1)];
    const origin = [...this.readings].sort((a, b) => a - b)[this.readings.length >> 1];
    const end = loop ? loop.end : Infinity;
    const until = Math.min((context.currentTime + AHEAD_S - origin) * speed, end);
    const due =
      this.scheduledUntil === null
        ? this.notes.soundingIn(time, until)
        : this.notes.startingIn(this.scheduledUntil, until);
    for (const note of due) {
      const start = Math.max(origin + note.onset / speed, context.currentTime);
      this.synth.play(note, start, origin + Math.min(note.offset, end) / speed);
    }
    this.scheduledUntil = Math.max(until, this.scheduledUntil ?? 0);
  }
}
