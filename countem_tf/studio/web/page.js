// What every page of the studio does: its header, its messages, and waiting for a transcription.

import { clock } from "notes.js";
import { ask, DAMAGED, GONE, keepPulse, onStatus, server } from "server.js";

const TOAST_MS = 5000;
// A wait that is shorter than this is not shown.
const BLINK_MS = 200;

export const query = new URLSearchParams(location.search);
export const recordingKey = query.get("recording");
export const recordingPath = `recordings/${encodeURIComponent(recordingKey)}`;

export function find(selector, within = document) {
  return within.querySelector(selector);
}

export function fromTemplate(name) {
  return document.importNode(find(`template.${name}`).content.firstElementChild, true);
}

// Text is only ever set as text. An element that has it already is left alone, with any selection.
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// A share of null shows that work goes on, without saying how far it is.
export function showShare(progress, share) {
  if (share === null || share === undefined) progress.removeAttribute("value");
  else progress.value = share;
}

export function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

export function length(seconds) {
  return seconds < 60 ? `${Math.floor(seconds)} s` : `${clock(seconds)} min`;
}

// The server's messages begin with a file's name and a colon, or else in lower case.
export function sentence(text) {
  return /^[^:]*\.\w+: /.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);
}

// A `fault` stays until it is closed. What is returned can take a link.
export function toast(text, { isFault = false } = {}) {
  for (const old of find(".toasts").children) if (old.firstChild.data === text) old.remove();
  const element = Object.assign(document.createElement("p"), { textContent: text });
  element.classList.toggle("fault", isFault);
  const close = Object.assign(document.createElement("button"), { textContent: "×" });
  close.setAttribute("aria-label", "Close");
  close.addEventListener("click", () => element.remove());
  element.append(close);
  find(".toasts").append(element);
  if (!isFault) setTimeout(() => element.remove(), TOAST_MS);
  return element;
}

// That the server is gone has a banner of its own.
export function report(refusal) {
  if (refusal.status !== GONE) toast(sentence(refusal.message), { isFault: true });
}

// Resolves to what `load` gives. If that fails, the page says why, and this never resolves.
export async function whenHeard(load) {
  const card = find(".waiting");
  const show = (heading, words, share) => {
    say(find("h2", card), heading);
    say(find("p", card), words);
    showShare(find("progress", card), share);
    card.hidden = false;
  };
  let isWaiting = true;
  const tell = () => {
    if (!isWaiting) return;
    const { name, share } = server.status?.listening ?? {};
    if (!name) show("Opening…", "");
    else if (share === null) show("Getting ready to listen…", name);
    else show("Listening…", name, share);
  };
  setTimeout(() => {
    tell();
    onStatus(tell);
  }, BLINK_MS);
  try {
    const loaded = await load();
    card.hidden = true;
    return loaded;
  } catch (refusal) {
    show("This cannot be opened", sentence(refusal.message));
    find("progress", card).hidden = true;
    find(".set-aside", card).hidden = refusal.status !== DAMAGED;
    find(".set-aside", card).addEventListener("click", () => {
      ask(`${recordingPath}/set-aside`, {}).then(() => location.reload(), report);
    });
    return new Promise(() => {});
  } finally {
    isWaiting = false;
  }
}

// The pages of one recording lead to the one that this tab had open last.
function linkRecording(key) {
  for (const link of document.querySelectorAll(".to-correct, .to-notation")) {
    link.hidden = !key;
    link.search = new URLSearchParams({ recording: key });
  }
}

if (recordingKey) {
  sessionStorage.setItem("recording", recordingKey);
  ask(recordingPath).then(
    ({ name }) => {
      say(find(".bar .name"), name);
      document.title = `${name} · countem studio`;
    },
    () => {},
  );
}
linkRecording(sessionStorage.getItem("recording"));
onStatus((status) => {
  find(".gone").hidden = !server.isGone;
  find(".to-teach").classList.toggle("busy", Boolean(status?.lesson.isBusy));
});
keepPulse(recordingKey);
