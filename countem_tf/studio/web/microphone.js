// Records from the microphone, to WAV. A browser's own recorder would compress the sound.

import { clock } from "notes.js";
import { find, report, say } from "page.js";

// These serve speech, and take the attacks and the long notes out of music.
const AS_IT_IS = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const LONGEST_S = 2 * 3600;
const METER_DB = 60;
const REMEDIES = {
  NotAllowedError: "The browser did not allow the microphone. Allow it beside the address.",
  NotFoundError: "No microphone was found. Plug one in.",
};

// `onTake` gets each recording as a file.
export function watchMicrophone(onTake) {
  const [card, button] = [find(".take"), find(".record")];
  let finish = null;
  button.addEventListener("click", async () => {
    button.disabled = true;
    try {
      const isKept = new Promise((resolve) => {
        finish = resolve;
      });
      const file = await record(card, finish, isKept);
      if (await isKept) onTake(file);
    } catch (error) {
      report(Error(REMEDIES[error.name] ?? `The microphone cannot be used (${error.message}).`));
    }
    [button.disabled, card.hidden] = [false, true];
  });
  find(".stop", card).addEventListener("click", () => finish(true));
  find(".discard", card).addEventListener("click", () => finish(false));
  addEventListener("beforeunload", (event) => card.hidden || event.preventDefault());
}

async function record(card, finish, finished) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: AS_IT_IS });
  const context = new AudioContext();
  try {
    await context.audioWorklet.addModule("web/capture.js");
    const mono = { channelCount: 1, channelCountMode: "explicit" };
    const capture = new AudioWorkletNode(context, "capture", mono);
    const blocks = [];
    capture.port.onmessage = ({ data: { samples, peak } }) => {
      const seconds = (blocks.push(samples) * samples.length) / context.sampleRate;
      say(find(".clock", card), clock(seconds));
      find("meter", card).value = Math.max(1 + (20 * Math.log10(peak)) / METER_DB, 0);
      if (seconds > LONGEST_S) finish(true);
    };
    // It was unplugged.
    stream.getAudioTracks()[0].addEventListener("ended", () => finish(true));
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    say(find(".clock", card), clock(0));
    card.hidden = false;
    find(".stop", card).focus();
    await finished;
    return new File([wavHeader(blocks, context.sampleRate), ...blocks], takeName());
  } finally {
    for (const track of stream.getTracks()) track.stop();
    context.close();
  }
}

// Such as "2031-04-09 18h05m31s.wav", in which no part reads as the number of a take.
function takeName() {
  const local = new Date(Date.now() - 60000 * new Date().getTimezoneOffset());
  return local.toISOString().replace(/T(..):(..):(..).*/, " $1h$2m$3s.wav");
}

// For 16-bit mono.
function wavHeader(blocks, rateHz) {
  const bytes = blocks.reduce((sum, block) => sum + block.byteLength, 0);
  const [words, halves] = [(...x) => new Uint32Array(x), (...x) => new Uint16Array(x)];
  const format = [words(16), halves(1, 1), words(rateHz, 2 * rateHz), halves(2, 16)];
  return new Blob(["RIFF", words(36 + bytes), "WAVEfmt ", ...format, "data", words(bytes)]);
}
