// Who plays each note: a colour and a mark for each part, and the buttons that mute or solo it.

// SVG paths about the origin. The parts after the sixth have them hollow.
const MARKS = [
  "M-4.6 0a4.6 4.6 0 1 0 9.2 0a4.6 4.6 0 1 0-9.2 0",
  "M-4-4h8v8h-8z",
  "M0-5.5L5.5 4.5H-5.5z",
  "M0-6L5.5 0L0 6L-5.5 0z",
  "M0 5.5L5.5-4.5H-5.5z",
  "M-2-5.5h4v3.5h3.5v4h-3.5v3.5h-4v-3.5h-3.5v-4h3.5z",
];
// Names of variables in page.css.
export const PART_COLOURS = Array.from({ length: 7 }, (_, index) => `part-${index + 1}`);
// A name looks the same in all the players of a page. "" stands for the notes that have no part.
const styles = new Map([["", { colour: "muted", outline: "M-1-4h2v8h-2z", path: null }]]);

export function styleOf(name) {
  if (!styles.has(name)) {
    const index = styles.size - 1;
    const outline = MARKS[index % MARKS.length];
    styles.set(name, {
      colour: PART_COLOURS[index % PART_COLOURS.length],
      outline,
      path: new Path2D(outline),
      isHollow: Math.floor(index / MARKS.length) % 2 === 1,
    });
  }
  return styles.get(name);
}

export class Parts {
  // `element` holds the <template> of one part's buttons. `onChange` follows each mute or solo.
  constructor(element, onChange) {
    Object.assign(this, { element, onChange, names: [], mute: new Set(), solo: new Set() });
    this.template = element.querySelector("template").content.firstElementChild;
  }

  // While any part is solo, only those that are sound.
  isOn(name) {
    return this.hasSolo ? this.solo.has(name) : !this.mute.has(name);
  }

  // `switchName` is "mute" or "solo". A part cannot be both.
  toggle(switchName, name) {
    if (!this.names.includes(name)) return;
    const wasOn = this[switchName].has(name);
    for (const chosen of [this.mute, this.solo]) chosen.delete(name);
    if (!wasOn) this[switchName].add(name);
    this.refresh();
    this.onChange();
  }

  show(names) {
    this.names = names;
    this.element.hidden = !names.length;
    this.element.replaceChildren(...names.map((name) => this.buttonsFor(name)));
    this.refresh();
  }

  buttonsFor(name) {
    const row = document.importNode(this.template, true);
    const { colour, outline, isHollow } = styleOf(name);
    const label = name || "other notes";
    row.style.setProperty("--part", `var(--${colour})`);
    row.querySelector(".mark").setAttribute("d", outline);
    row.querySelector(".mark").classList.toggle("hollow", Boolean(isHollow));
    Object.assign(row.querySelector("bdi"), { textContent: label, title: label });
    for (const button of row.querySelectorAll("button")) {
      button.setAttribute("aria-label", `${button.title} ${label}`);
      button.addEventListener("click", () => this.toggle(button.value, name));
    }
    return row;
  }

  refresh() {
    this.hasSolo = this.names.some((name) => this.solo.has(name));
    this.names.forEach((name, index) => {
      const row = this.element.children[index];
      row.classList.toggle("off", !this.isOn(name));
      for (const button of row.querySelectorAll("button")) {
        button.setAttribute("aria-pressed", this[button.value].has(name));
      }
    });
  }
}
