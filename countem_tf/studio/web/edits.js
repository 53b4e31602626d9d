// What the editor's tools make of notes. Each returns new ones, and changes none.

import { clamp, PLAIN } from "notes.js";

export const [LOWEST_PITCH, HIGHEST_PITCH] = [21, 108];
const SHORTEST_S = 0.02;
const USUAL_S = 0.3;
// One note that was heard as two has its halves this near.
const [JOIN_SEMITONES, JOIN_S] = [2, 2];

const least = (notes, name) => notes.reduce((x, note) => Math.min(x, note[name]), Infinity);
const most = (notes, name) => notes.reduce((x, note) => Math.max(x, note[name]), -Infinity);
const lengthOf = (note) => note.offset - note.onset;

// Times are whole milliseconds. What someone has touched is no longer in doubt.
export function changed({ isDoubtful: _, ...note }, changes) {
  const made = { ...note, ...changes };
  const [onset, offset] = [made.onset, made.offset].map((time) => Math.round(1000 * time) / 1000);
  return { ...made, onset, offset };
}

// It is as long, as loud and of the same part as its nearest neighbour.
export function created(list, time, pitch, duration) {
  const onset = clamp(time, 0, Math.max(duration - 3 * SHORTEST_S, 0));
  const near = list.soundingIn(Math.max(onset - JOIN_S, 0), onset + JOIN_S);
  const away = (note) => Math.abs(note.onset - onset) + Math.abs(note.pitch - pitch) / 6;
  const [like] = near.toSorted((one, other) => away(one) - away(other));
  const next = near.find((note) => note.pitch === pitch && note.onset > onset + SHORTEST_S);
  const seconds = like ? clamp(lengthOf(like), 0.1, 1) : USUAL_S;
  const offset = Math.min(onset + seconds, next?.onset ?? duration);
  return changed(like ?? { velocity: 80, kind: PLAIN }, { onset, offset, pitch });
}

// They move together, and stop at the ends of the recording and of the keyboard.
export function moved(notes, seconds, semitones, duration) {
  const by = clamp(seconds, -least(notes, "onset"), Math.max(duration - most(notes, "offset"), 0));
  const [down, up] = [LOWEST_PITCH - least(notes, "pitch"), HIGHEST_PITCH - most(notes, "pitch")];
  const steps = clamp(semitones, Math.min(down, 0), Math.max(up, 0));
  return notes.map((note) => {
    const [onset, offset] = [note.onset + by, note.offset + by];
    return changed(note, { onset, offset, pitch: note.pitch + steps });
  });
}

// `end` is "onset" or "offset".
export function resized(notes, end, seconds, duration) {
  return notes.map((note) => {
    const limits =
      end === "onset" ? [0, note.offset - SHORTEST_S] : [note.onset + SHORTEST_S, duration];
    return changed(note, { [end]: clamp(note[end] + seconds, ...limits) });
  });
}

// At `time`, or in the middle of a note that does not hold it.
export function split(notes, time) {
  return notes.flatMap((note) => {
    if (lengthOf(note) < 2 * SHORTEST_S) return [note];
    const isInside = time >= note.onset + SHORTEST_S && time <= note.offset - SHORTEST_S;
    const at = isInside ? time : (note.onset + note.offset) / 2;
    return [changed(note, { offset: at }), changed(note, { onset: at })];
  });
}

// The note that most likely goes on from this one.
export function successor(list, note) {
  const leap = (other) => Math.abs(other.pitch - note.pitch);
  const away = (other) => Math.abs(other.onset - note.offset) + leap(other) / 4;
  const later = list.startingIn(note.onset + SHORTEST_S, note.offset + JOIN_S);
  return later.filter((x) => leap(x) <= JOIN_SEMITONES).sort((a, b) => away(a) - away(b))[0];
}

// Into one note with the longest one's pitch, or if they lie far apart, one for each pitch.
export function joined(notes) {
  const isOne = most(notes, "pitch") - least(notes, "pitch") <= JOIN_SEMITONES;
  const pitches = [...new Set(notes.map((note) => note.pitch))];
  const groups = isOne ? [notes] : pitches.map((pitch) => notes.filter((x) => x.pitch === pitch));
  return groups.map((group) => {
    const [longest] = group.toSorted((one, other) => lengthOf(other) - lengthOf(one));
    return changed(longest, { onset: least(group, "onset"), offset: most(group, "offset") });
  });
}
