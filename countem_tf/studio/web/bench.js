// A player of one recording's draft, with a row of tools: what the two editors have in common.

import { watchKeys } from "keys.js";
import { PLAIN } from "notes.js";
import { find, recordingPath, report, say, toast } from "page.js";
import { Panel } from "panel.js";
import { ask, onStatus, request, server } from "server.js";

const USUAL_VELOCITY = 80;

// Also waits until the recording can be played, which takes a while for a long one.
export async function loadDraft() {
  const sound = request(`${recordingPath}/sound.mp3`, { headers: { Range: "bytes=0-0" } });
  return (await Promise.all([ask(`${recordingPath}/draft`), sound]))[0];
}

export class Bench extends Panel {
  // `data` is as `open_draft` writes it.
  constructor({ duration, tunings }) {
    const element = Object.assign(find(".player"), { hidden: false });
    const versions = [{ name: "Notes", notes: [], parts: [], silentKind: null }];
    const audioUrl = `api/${recordingPath}/sound.mp3`;
    super(element, { audioUrl, duration, tunings, versions, bars: [] });
    Object.assign(this.shortcuts, {
      "ctrl+z": () => this.undo(),
      "ctrl+shift+z": () => this.redo(),
      "ctrl+y": () => this.redo(),
      backspace: (event) => this.shortcuts.delete(event),
    });
    for (const button of element.querySelectorAll("[data-shortcut]")) {
      button.addEventListener("click", (event) => this.shortcuts[button.dataset.shortcut](event));
    }
    watchKeys([this]);
    onStatus(() => this.redraw());
    addEventListener("beforeunload", (event) => {
      if (this.isUnsaved && !server.isGone) event.preventDefault();
    });
  }

  get notes() {
    return this.version.shown;
  }

  loadNotes({ notes, doubtful }) {
    const all = notes.map((note) => ({ velocity: USUAL_VELOCITY, kind: PLAIN, ...note }));
    for (const index of doubtful) all[index].isDoubtful = true;
    this.select(null);
    this.showNotes(all);
  }

  // The parts that are in use get their buttons, in the order in which they appeared.
  showNotes(notes) {
    const used = new Set(this.notes.set(notes).all.map((note) => note.part));
    const names = [...new Set([...this.parts.names, ...used])].filter((x) => x && used.has(x));
    const shown = used.size > 1 ? names : [];
    if (shown.join("\n") !== this.parts.names.join("\n")) this.parts.show(shown);
    this.notesChanged();
  }

  // A change that could not be saved is not made.
  mayChange() {
    if (server.isGone) toast("Nothing can be changed while the studio is stopped.");
    return !server.isGone;
  }

  // `work` gets no second call while one is under way.
  onRevision(name, current, work) {
    let isWorking = false;
    onStatus(async (status) => {
      const latest = status?.revisions[name];
      if (!latest || latest === current() || isWorking || this.isUnsaved) return;
      isWorking = true;
      const before = this.refused;
      await work().catch((refusal) => {
        this.refused = refusal.message;
        if (refusal.message !== before) report(refusal);
      });
      isWorking = false;
    });
  }

  enable(selector, isEnabled) {
    for (const control of this.element.querySelectorAll(selector)) control.disabled = !isEnabled;
  }

  draw() {
    super.draw();
    const isLost = this.isUnsaved && (server.isGone || this.hasFailed);
    say(find(".saved"), isLost ? "Not saved" : this.isUnsaved ? "Saving…" : "Saved");
    find(".saved").classList.toggle("lost", Boolean(isLost));
    const lost = "Your very last change may not be saved. All before it are.";
    say(find(".gone .kept"), this.isUnsaved ? lost : "All your changes are saved.");
  }
}
