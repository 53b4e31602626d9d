// Plays a recording with its notes before a lesson, and after it.

import { watchKeys } from "keys.js";
import { clock } from "notes.js";
import { find, say, whenHeard } from "page.js";
import { Panel } from "panel.js";
import { ask } from "server.js";

export async function showComparison({ number, example, heldOutFrom }, recordings) {
  const recording = recordings.find(({ key }) => key === example) ?? recordings[0];
  if (!recording) return null;
  const data = await whenHeard(() => ask(`lessons/${number}/comparison/${recording.key}`));
  const isHeldOut = recording.key === example && heldOutFrom !== null;
  const where = isHeldOut ? `, from ${clock(heldOutFrom)}, which it was not trained on` : "";
  say(find(".example"), `Switch between Before and After as it plays: ${recording.name}${where}.`);
  const element = Object.assign(find(".player"), { hidden: false });
  const audioUrl = `api/recordings/${recording.key}/sound.mp3`;
  const player = new Panel(element, { ...data, audioUrl });
  player.choose(1);
  if (isHeldOut) player.seek(heldOutFrom);
  watchKeys([player]);
  return player;
}
