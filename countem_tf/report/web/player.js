// Starts each player of a page. Only this module does anything when it is imported.

import { watchDifferences } from "differences.js";
import { watchKeys } from "keys.js";
import { Panel } from "panel.js";

export const players = [...document.querySelectorAll(".player")].map((element) => {
  return new Panel(element, JSON.parse(element.querySelector("script").textContent));
});
for (const player of players) {
  player.transport.audio.addEventListener("play", () => {
    for (const other of players) if (other !== player) other.transport.pause();
  });
  if (player.find(".differences tbody")) watchDifferences(player);
}
if (players.length) watchKeys(players);
