// The list of differences from a score: playing a row, stepping through the rows, and the filter.

import { firstIndex } from "notes.js";

// A place is played from a little before it.
const LEAD_IN_S = 1;

export function watchDifferences(player) {
  const list = player.find(".differences .scrolls");
  const filter = player.find(".differences select");
  const rows = [...list.querySelectorAll("tbody tr")];
  // A row's first difference of the kind that is shown.
  const firstIn = (row) => {
    const all = [...row.querySelectorAll(`${filter.value}[data-time]`)];
    return all.sort((one, other) => one.dataset.time - other.dataset.time)[0];
  };
  let [marked, markedNote] = [null, null];

  const play = (row) => {
    marked?.removeAttribute("aria-current");
    marked = row;
    row.setAttribute("aria-current", "true");
    const [time, pitch] = ["time", "pitch"].map((name) => Number(firstIn(row).dataset[name]));
    player.seek(time - LEAD_IN_S);
    player.roll.reveal(time);
    const near = player.version.shown.startingIn(time, time + 0.001);
    markedNote = near.find((note) => note.pitch === pitch);
    player.select(markedNote);
    player.play();
  };
  // Goes on from the marked row while its note is selected, or else from the cursor. It wraps.
  const step = (by) => {
    const shown = rows.filter((row) => !row.hidden);
    const { time } = player.transport;
    const isMarked = shown.includes(marked) && player.selected === markedNote;
    const ahead = firstIndex(shown, (row) => firstIn(row).dataset.time >= time);
    const index = isMarked ? shown.indexOf(marked) + by : ahead + Math.min(by, 0);
    const row = shown.at(index % shown.length);
    play(row);
    // Only the list scrolls, so that the button stays under the pointer.
    list.scrollTop = row.offsetTop - list.querySelector("thead").offsetHeight;
  };

  list.querySelector("tbody").addEventListener("click", ({ target }) => play(target.closest("tr")));
  player.find(".next").addEventListener("click", () => step(1));
  player.find(".previous").addEventListener("click", () => step(-1));
  Object.assign(player.shortcuts, { n: () => step(1), p: () => step(-1) });
  filter.addEventListener("change", () => {
    for (const row of rows) row.hidden = !firstIn(row);
  });
}
