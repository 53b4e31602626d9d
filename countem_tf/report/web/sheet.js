// Moves a cursor over the engraved music as it plays.

// A browser's clock may stop just short of the time that it was sent to.
const EARLY_S = 0.01;

const head = (index) => document.getElementById(`n${index}`);

export class SheetCursor {
  // `sheet` holds the pages and an element `.cursor`.
  constructor(player, sheet) {
    const { transport } = player;
    const cursor = sheet.querySelector(".cursor");
    Object.assign(this, { transport, sheet, cursor, times: [], current: -1, sounding: [] });
    const followWhilePlaying = () => {
      this.follow();
      if (transport.isPlaying) requestAnimationFrame(followWhilePlaying);
    };
    transport.audio.addEventListener("play", followWhilePlaying);
    transport.audio.addEventListener("seeked", () => this.follow());
    new ResizeObserver(() => this.place()).observe(sheet);
    sheet.addEventListener("click", ({ target }) => {
      const index = target.closest(".note")?.id.match(/^n(\d+)$/)?.[1];
      if (this.times[index]) player.seek(this.times[index][0]);
    });
  }

  // Takes the data that report/sheet.py writes for the pages that are now in the sheet.
  show({ times, font }) {
    Object.assign(this, { times, current: -1 });
    this.place();
    if (!font || this.font) return;
    const bytes = Uint8Array.from(atob(font), (letter) => letter.charCodeAt(0));
    this.font = new FontFace("Leipzig", bytes);
    document.fonts.add(this.font);
  }

  follow() {
    const { times } = this;
    const time = this.transport.time + EARLY_S;
    const index = times.findLastIndex(([onset]) => onset <= time);
    for (const note of this.sounding) note?.classList.remove("sounding");
    this.sounding = times.flatMap(([onset, end], i) =>
      onset <= time && time < end ? [head(i)] : [],
    );
    for (const note of this.sounding) note?.classList.add("sounding");
    if (index === this.current) return;
    this.current = index;
    this.place();
    this.reveal();
  }

  reveal() {
    this.cursor.scrollIntoView({ block: "nearest" });
  }

  place() {
    const { cursor } = this;
    const note = head(this.current);
    cursor.hidden = !note;
    if (!note) return;
    const origin = this.sheet.getBoundingClientRect();
    const { left, width } = note.querySelector(".notehead").getBoundingClientRect();
    const lines = note.closest(".measure").querySelectorAll(".staff > path");
    const [top, bottom] = [lines[0], lines[lines.length - 1]].map(
      (x) => x.getBoundingClientRect().y,
    );
    const box = {
      left: left - origin.left - width / 4,
      width: 1.5 * width,
      top: top - origin.top - width,
      height: bottom - top + 2 * width,
    };
    for (const [name, pixels] of Object.entries(box)) cursor.style[name] = `${pixels}px`;
  }
}
