// A list of notes that can be searched by time. All times are in seconds.

export const [PLAIN, NOT_HEARD, NOT_WRITTEN] = [0, 1, 2];
const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];
// The notes that sound at each multiple of this are listed, so one long note slows no search.
const STRETCH_S = 4;

export function pitchName(pitch) {
  return `${NAMES[pitch % 12]}${Math.floor(pitch / 12) - 1}`;
}

// 75.9 is "1:15", or with two decimals "1:15.90".
export function clock(seconds, decimals = 0) {
  const [whole, fraction] = seconds.toFixed(3).split(".");
  const text = `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
  return decimals ? `${text}.${fraction.slice(0, decimals)}` : text;
}

export function clamp(value, least, most) {
  return Math.max(least, Math.min(most, value));
}

export function describe({ onset, offset, pitch, kind, part }) {
  const words = `${pitchName(pitch)} at ${clock(onset, 2)} for ${(offset - onset).toFixed(2)} s`;
  return [words, ["", "not heard", "not written"][kind], part].filter(Boolean).join(" · ");
}

// The first index whose item passes `test`, which all later items must pass too.
export function firstIndex(items, test) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

export class NoteList {
  // Each row is onset, offset, pitch, velocity, kind, and any part's place among the names `parts`.
  constructor(rows = [], parts = []) {
    this.set(
      rows.map(([onset, offset, pitch, velocity, kind, place]) => {
        return { onset, offset, pitch, velocity, kind, part: parts[place] };
      }),
    );
  }

  // Takes notes in any order. Call it again after a note's times have changed.
  set(notes) {
    this.all = [...notes].sort((one, other) => one.onset - other.onset || one.pitch - other.pitch);
    this.held = [];
    for (const note of this.all) {
      for (let i = Math.floor(note.onset / STRETCH_S) + 1; i * STRETCH_S < note.offset; i++) {
        this.held[i] ??= [];
        this.held[i].push(note);
      }
    }
    return this;
  }

  filter(test) {
    return new NoteList().set(this.all.filter(test));
  }

  // The index of the first note that starts at `time` or later.
  indexAt(time) {
    return firstIndex(this.all, (note) => note.onset >= time);
  }

  startingIn(start, end) {
    return this.all.slice(this.indexAt(start), this.indexAt(end));
  }

  soundingIn(start, end) {
    const stretch = Math.floor(start / STRETCH_S);
    const near = (this.held[stretch] ?? []).concat(this.startingIn(stretch * STRETCH_S, end));
    return near.filter((note) => note.offset > start);
  }
}
