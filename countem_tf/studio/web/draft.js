// The history of a recording's changes, and their way to the disk.
// A change has the notes `removed` and `added`, and any passage that is `toggled`.

import { recordingPath, report, toast } from "page.js";
import { ask, CONFLICT, pause } from "server.js";

const [FRAME_MS, RETRY_MS] = [50, 1500];

export class Draft {
  // `editor` shows the notes and the passages.
  constructor(editor, revision) {
    Object.assign(this, { editor, revision, done: [], undone: [], unsaved: [], saving: null });
  }

  // One that `goesOn` from the last, as when a key is held, is undone together with it.
  make(change, { goesOn = false } = {}) {
    const last = goesOn && this.done.at(-1)?.added[0] === change.removed[0] && this.done.pop();
    this.done.push(last ? { ...change, removed: last.removed } : change);
    this.undone = [];
    this.apply(change);
  }

  // Takes the last change of one list back, and puts that on the other. Returns what it did.
  reverse(from, to) {
    if (!from.length) return null;
    const { removed, added, toggled } = from.pop();
    to.push({ removed: added, added: removed, toggled });
    this.apply(to.at(-1));
    return to.at(-1);
  }

  apply(change) {
    const { editor } = this;
    const gone = new Set(change.removed);
    if (change.toggled) change.toggled.isChecked = !change.toggled.isChecked;
    else editor.showNotes([...editor.notes.all.filter((x) => !gone.has(x)), ...change.added]);
    this.unsaved.push(change);
    this.saving ??= this.save();
  }

  // What is changed during a request goes in the next, all together.
  async save() {
    const { editor } = this;
    // The change is drawn before the server takes a core, unless the tab is hidden.
    await Promise.race([new Promise(requestAnimationFrame).then(() => pause(0)), pause(FRAME_MS)]);
    while (this.unsaved.length) {
      const batch = [...this.unsaved];
      const [removed, added] = ["removed", "added"].map((name) => batch.flatMap((x) => x[name]));
      const body = { revision: this.revision, removed, added, checked: editor.passages.checked };
      try {
        this.revision = (await ask(`${recordingPath}/draft`, body)).revision;
        this.unsaved.splice(0, batch.length);
        editor.hasFailed = false;
      } catch (refusal) {
        if (refusal.status === CONFLICT) await this.giveWay(refusal);
        else await this.waitOut(refusal);
      }
      editor.redraw();
    }
    this.saving = null;
  }

  async giveWay(conflict) {
    try {
      this.replace(await ask(`${recordingPath}/draft`));
      report(Error(`${conflict.message} That is shown now, without your last change.`));
    } catch (refusal) {
      await this.waitOut(refusal);
    }
  }

  // The change is kept, for when the disk or the server is back.
  async waitOut(refusal) {
    if (!this.editor.hasFailed) report(refusal);
    this.editor.hasFailed = true;
    this.editor.redraw();
    await pause(RETRY_MS);
  }

  // Follows a change that was made elsewhere: by a tab, a program, or another model.
  async catchUp() {
    const before = this.revision;
    const data = await ask(`${recordingPath}/draft`);
    if (this.unsaved.length || this.revision !== before || data.revision === before) return;
    this.replace(data);
    toast("The notes were changed outside this page, and are up to date again.");
  }

  replace(data) {
    Object.assign(this, { revision: data.revision, done: [], undone: [], unsaved: [] });
    this.editor.hasFailed = false;
    this.editor.load(data);
  }
}
