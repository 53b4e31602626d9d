// Starts the page of the folder: its list of recordings, and the ways to add to it.

import { watchMicrophone } from "microphone.js";
import { clock } from "notes.js";
import { counted, find, fromTemplate, length, report, say, sentence, showShare } from "page.js";
import { ask, onStatus } from "server.js";
import { Uploads } from "uploads.js";

// The folder is read again this often, or sooner while recordings are being heard.
const [IDLE_MS, BUSY_MS] = [4000, 1000];
const FEW = 10;

const rows = new Map();
const search = find(".list input");
const uploads = new Uploads(refresh);
let [listening, lookedAt, isLooking] = [null, 0, false];

async function refresh() {
  isLooking = true;
  try {
    show(await ask("recordings"));
  } finally {
    [lookedAt, isLooking] = [performance.now(), false];
  }
}

function show({ recordings, notices, mostBytes }) {
  uploads.mostBytes = mostBytes;
  document.body.classList.toggle("empty", !recordings.length);
  find(".steps").hidden = recordings.length > 0;
  find(".list").hidden = !recordings.length;
  search.hidden = recordings.length <= FEW && !search.value;
  say(find(".list h2"), counted(recordings.length, "recording"));
  const checked = recordings.reduce((sum, recording) => sum + recording.checkedSeconds, 0);
  say(find(".total"), checked ? `${length(checked)} checked` : "Open one, and correct it by ear.");
  say(find(".notices"), notices.join("\n"));

  const keys = new Set(recordings.map(({ key }) => key));
  for (const [key, { element }] of rows) {
    if (!keys.has(key) && rows.delete(key)) element.remove();
  }
  // Rows stay in the page, so that the focus and a press are not lost.
  const list = find(".list ul");
  let next = list.firstElementChild;
  for (const recording of recordings) {
    const element = rows.get(recording.key)?.element ?? fromTemplate("row");
    rows.set(recording.key, { element, recording });
    if (element === next) next = next.nextElementSibling;
    else list.insertBefore(element, next);
    fill(element, recording);
  }
  filter();
}

function fill(row, { key, name, seconds, score, verdict, checkedSeconds, fault }) {
  find(".title", row).href = `correct?recording=${key}`;
  say(find("bdi", row), name);
  say(find(".length", row), seconds ? clock(seconds) : "");
  const words = verdict?.name.replaceAll("_", " ").replaceAll("+", ", ") ?? "not checked yet";
  say(find(".verdict", row), score ? `Score: ${words}` : "No score");
  Object.assign(find(".verdict", row), { title: score ?? "" }).dataset.grade = verdict?.grade ?? "";
  say(find(".remark", row), fault ? sentence(fault) : (verdict?.finding ?? ""));
  const [share, state] = stateOf(key, seconds, checkedSeconds, fault);
  showShare(find("progress", row), share);
  say(find(".state span", row), state);
  row.classList.toggle("failed", Boolean(fault));
  row.classList.toggle("listening", !seconds && !fault);
}

function stateOf(key, seconds, checkedSeconds, fault) {
  if (fault) return [0, "Needs attention"];
  const checked = checkedSeconds ? `${length(checkedSeconds)} checked` : "";
  if (seconds) return [checkedSeconds / seconds, checked || "Nothing checked"];
  if (listening?.key === key) return [listening.share, "Transcribing…"];
  return [0, checked || "Waiting"];
}

function filter() {
  const wanted = search.value.trim().toLowerCase();
  for (const { element, recording } of rows.values()) {
    element.hidden = !recording.name.toLowerCase().includes(wanted);
  }
}

onStatus((status) => {
  if (!status) return;
  const hasMovedOn = listening?.key !== status.listening?.key;
  listening = status.listening;
  const heard = rows.get(listening?.key);
  if (heard) fill(heard.element, heard.recording);
  const isBusy = hasMovedOn || find(".list .listening");
  const isDue = performance.now() - lookedAt > (isBusy ? BUSY_MS : IDLE_MS);
  if (isDue && !isLooking && !document.hidden) refresh().catch(report);
});
search.addEventListener("input", filter);
watchMicrophone((file) => uploads.add([file], { isOnlyCopy: true }));
refresh().catch(report);
