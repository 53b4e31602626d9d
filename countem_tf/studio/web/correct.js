// Starts the page on which notes are corrected.

import { loadDraft } from "bench.js";
import { watchDownloads } from "downloads.js";
import { Editor } from "editor.js";
import { whenHeard } from "page.js";

export const player = new Editor(await whenHeard(loadDraft));
watchDownloads(player);
