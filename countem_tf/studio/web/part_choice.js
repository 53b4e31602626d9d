// The menu and the key that say who plays the picked notes.

import { changed } from "edits.js";
import { find } from "page.js";

const NONE = { words: "No part", value: "" };
// A name has no spaces at its ends, so these values are no names.
const [SEVERAL, NEW] = [" several", " new"];

export class PartChoice {
  constructor(editor) {
    Object.assign(this, { editor, menu: editor.find(".part-choice"), known: new Set() });
    const dialog = find(".new-part");
    const ask = () => {
      [dialog.returnValue, find("input", dialog).value] = ["", ""];
      dialog.showModal();
    };
    this.menu.addEventListener("change", () => {
      if (this.menu.value === NEW) ask();
      else this.set(this.menu.value);
    });
    dialog.addEventListener("close", () => {
      const name = find("input", dialog)
        .value.replace(/[\p{C}\s]+/gu, " ")
        .trim();
      if (dialog.returnValue && name) this.set(name);
      this.shown = null;
      editor.roll.canvas.focus();
      editor.redraw();
    });
    editor.shortcuts.p = () => {
      if (!editor.selected) return;
      const names = [...this.known, ...(this.known.size > 1 ? [] : [NONE.value])];
      if (!this.known.size) ask();
      else this.set(names[(names.indexOf(editor.selected.part ?? "") + 1) % names.length]);
    };
  }

  set(name) {
    if (name) this.known.add(name);
    this.editor.edit(this.editor.selection.map((x) => changed(x, { part: name || undefined })));
  }

  show() {
    const { editor, menu, known } = this;
    const own = new Set(editor.selection.map((note) => note.part ?? ""));
    for (const name of [...editor.parts.names, ...own]) if (name) known.add(name);
    const value = own.size === 1 ? [...own][0] : SEVERAL;
    const shown = [value, ...known].join("\n");
    if (shown === this.shown) return;
    this.shown = shown;
    const heading = Object.assign(new Option("Part", SEVERAL), { disabled: true });
    const names = [...known].map((name) => new Option(name, name));
    const others = [new Option(NONE.words, NONE.value), new Option("New part…", NEW)];
    menu.replaceChildren(heading, ...names, ...others);
    menu.value = value;
  }
}
