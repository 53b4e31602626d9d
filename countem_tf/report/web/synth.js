// A plain synthesiser: one oscillator and one envelope for each note.

const PARTIALS = [0, 1, 0.5, 0.28, 0.14, 0.08, 0.04];
const ATTACK_S = 0.004;
const DECAY_S = 0.3;
const RELEASE_S = 0.02;
const SUSTAIN = 0.45;
const LOUDEST = 0.22;

export class Synth {
  constructor(context, destination, tunings) {
    Object.assign(this, { context, destination, tunings });
    this.wave = context.createPeriodicWave(
      PARTIALS.map(() => 0),
      PARTIALS,
    );
    this.voices = new Set();
  }

  // `start` and `end` are on the context's clock.
  play({ onset, pitch, velocity }, start, end) {
    const cents = this.tunings.findLast(([from]) => from <= onset)?.[1] ?? 0;
    const frequency = 440 * 2 ** ((pitch - 69 + cents / 100) / 12);
    const oscillator = new OscillatorNode(this.context, { periodicWave: this.wave, frequency });
    const envelope = new GainNode(this.context, { gain: 0 });
    const peak = LOUDEST * (0.25 + (0.75 * velocity) / 127) ** 2;
    const release = Math.max(end, start + 2 * ATTACK_S);
    envelope.gain.setValueAtTime(0, start);
    envelope.gain.linearRampToValueAtTime(peak, start + ATTACK_S);
    envelope.gain.setTargetAtTime(peak * SUSTAIN, start + ATTACK_S, DECAY_S);
    envelope.gain.setTargetAtTime(0, release, RELEASE_S);
    oscillator.connect(envelope).connect(this.destination);
    oscillator.start(start);
    oscillator.stop(release + 6 * RELEASE_S);
    const voice = { oscillator, envelope };
    this.voices.add(voice);
    oscillator.onended = () => {
      envelope.disconnect();
      this.voices.delete(voice);
    };
  }

  silence() {
    const now = this.context.currentTime;
    for (const { oscillator, envelope } of this.voices) {
      envelope.gain.cancelScheduledValues(now);
      envelope.gain.setTargetAtTime(0, now, RELEASE_S / 2);
      oscillator.stop(now + 3 * RELEASE_S);
    }
    this.voices.clear();
  }
}
