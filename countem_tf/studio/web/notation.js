// Starts the page of the sheet music, which is engraved again after each change of the beats.

import { BeatEditor } from "beats.js";
import { loadDraft } from "bench.js";
import { watchDownloads } from "downloads.js";
import { find, recordingPath, say, sentence, whenHeard } from "page.js";
import { ask } from "server.js";
import { SheetCursor } from "sheet.js";

const paper = find(".paper");
let [isEngraving, isStale] = [false, false];

// Changes that come during one engraving share the next.
async function engrave() {
  isStale = true;
  if (isEngraving) return;
  isEngraving = true;
  paper.setAttribute("aria-busy", true);
  say(find(".summary span"), "Engraving…");
  try {
    while (isStale) {
      isStale = false;
      show(await ask(`${recordingPath}/engraving`));
    }
    say(find(".summary span"), player.state.summary);
    paper.setAttribute("aria-busy", false);
  } catch (refusal) {
    say(find(".summary span"), sentence(refusal.message));
  }
  isEngraving = false;
}

// The pages are Verovio's SVG, in which all text is escaped.
function show({ pages, cursor: data }) {
  const leaves = pages.map((page, index) => {
    const leaf = Object.assign(document.createElement("div"), { className: "leaf", role: "img" });
    return Object.assign(leaf, { innerHTML: page, ariaLabel: `Page ${index + 1}` });
  });
  find(".leaves").replaceChildren(...leaves);
  cursor.show(data);
  cursor.follow();
}

const load = () => Promise.all([loadDraft(), ask(`${recordingPath}/beats`)]);
export const player = new BeatEditor(...(await whenHeard(load)), engrave);
const cursor = new SheetCursor(player, find(".sheet"));
paper.hidden = false;
find(".print").addEventListener("click", () => print());
watchDownloads(player);
engrave();
