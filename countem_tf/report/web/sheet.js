// Moves a cursor over the engraved music as it plays. report/sheet.py writes the data.

import { players } from "player.js";

const sheet = document.querySelector(".sheet");
const cursor = sheet.querySelector(".cursor");
const { times, font } = JSON.parse(sheet.querySelector("script").textContent);
const [player] = players;
const { transport } = player;
// A browser's clock may stop just short of the time that it was sent to.
const EARLY_S = 0.01;
let current = -1;
let sounding = [];

const head = (index) => document.getElementById(`n${index}`);

function follow() {
  const time = transport.time + EARLY_S;
  const index = times.findLastIndex(([onset]) => onset <= time);
  for (const note of sounding) note?.classList.remove("sounding");
  sounding = times.flatMap(([onset, end], i) => (onset <= time && time < end ? [head(i)] : []));
  for (const note of sounding) note?.classList.add("sounding");
  if (index === current) return;
  current = index;
  place();
  cursor.scrollIntoView({ block: "nearest" });
}

function place() {
  const note = head(current);
  cursor.hidden = !note;
  if (!note) return;
  const origin = sheet.getBoundingClientRect();
  const { left, width } = note.querySelector(".notehead").getBoundingClientRect();
  const lines = note.closest(".measure").querySelectorAll(".staff > path");
  const [top, bottom] = [lines[0], lines[lines.length - 1]].map((x) => x.getBoundingClientRect().y);
  const box = {
    left: left - origin.left - width / 4,
    width: 1.5 * width,
    top: top - origin.top - width,
    height: bottom - top + 2 * width,
  };
  for (const [name, pixels] of Object.entries(box)) cursor.style[name] = `${pixels}px`;
}

function followWhilePlaying() {
  follow();
  if (transport.isPlaying) requestAnimationFrame(followWhilePlaying);
}

transport.audio.addEventListener("play", followWhilePlaying);
transport.audio.addEventListener("seeked", follow);
new ResizeObserver(place).observe(sheet);
sheet.addEventListener("click", ({ target }) => {
  const index = target.closest(".note")?.id.match(/^n(\d+)$/)?.[1];
  if (times[index]) player.seek(times[index][0]);
});
if (font) {
  const bytes = Uint8Array.from(atob(font), (letter) => letter.charCodeAt(0));
  document.fonts.add(new FontFace("Leipzig", bytes));
}
if (document.querySelector(".recorded")) {
  player.find(".fader").value = 0;
  transport.setBalance(0);
}
