// A list of notes that can be searched by time. All times are in seconds.

const NAMES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

export function pitchName(pitch) {
  return `${NAMES[pitch % 12]}${Math.floor(pitch / 12) - 1}`;
}

export function clock(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export function clamp(value, least, most) {
  return Math.max(least, Math.min(most, value));
}

export class NoteList {
  // Each row is onset, offset, pitch, velocity and kind. They are in order of onset.
  constructor(rows) {
    let latest = 0;
    this.all = rows.map(([onset, offset, pitch, velocity, kind]) => {
      latest = Math.max(latest, offset);
      return { onset, offset, pitch, velocity, kind, latest };
    });
  }

  startingIn(start, end) {
    return this.all.slice(this.firstWith("onset", start), this.firstWith("onset", end));
  }

  soundingIn(start, end) {
    const near = this.all.slice(this.firstWith("latest", start), this.firstWith("onset", end));
    return near.filter((note) => note.offset > start);
  }

  // A binary search, so `field` must never decrease from one note to the next.
  firstWith(field, least) {
    let [low, high] = [0, this.all.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.all[middle][field] < least) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
