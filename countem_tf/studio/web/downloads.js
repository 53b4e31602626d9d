// The menu of downloads. Each waits until the last change is saved.

import { find, recordingPath, report, toast } from "page.js";
import { ask, pause, request } from "server.js";

const SLOW_MS = 700;

export function watchDownloads(bench) {
  const menu = find(".menu");
  addEventListener("pointerdown", ({ target }) => {
    menu.open &&= menu.contains(target);
  });
  addEventListener("keydown", ({ key }) => {
    menu.open &&= key !== "Escape";
  });
  for (const button of menu.querySelectorAll("button")) {
    button.addEventListener("click", async () => {
      menu.open = false;
      bench.roll.canvas.focus({ preventScroll: true });
      const timer = setTimeout(() => toast("Getting the download ready…"), SLOW_MS);
      while (bench.isUnsaved) await pause(50);
      await download(button.value).catch(report);
      clearTimeout(timer);
    });
  }
}

async function download(kind) {
  const model = kind === "model" && `lessons/${(await ask("status")).model}/download`;
  const answer = await request(model || `${recordingPath}/download/${kind}`);
  const name = decodeURIComponent(answer.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await answer.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
}
