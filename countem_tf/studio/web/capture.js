// Runs in the audio thread, and hands the microphone's sound to the page in blocks of 16 bits.

const BLOCK_SAMPLES = 2048;

class Capture extends globalThis.AudioWorkletProcessor {
  samples = new Int16Array(BLOCK_SAMPLES);
  filled = 0;
  peak = 0;

  process([[sound = []]]) {
    for (const value of sound) {
      this.samples[this.filled++] = Math.round(32767 * Math.max(-1, Math.min(1, value)));
      this.peak = Math.max(this.peak, Math.abs(value));
      if (this.filled < BLOCK_SAMPLES) continue;
      this.port.postMessage({ samples: this.samples, peak: this.peak });
      [this.filled, this.peak] = [0, 0];
    }
    return true;
  }
}

globalThis.registerProcessor("capture", Capture);
