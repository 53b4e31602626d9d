// Copies files that are dropped or chosen into the folder, one at a time.

import { find, fromTemplate, report, say, sentence, showShare, toast } from "page.js";

export class Uploads {
  // `onAdded` follows each file.
  constructor(onAdded) {
    Object.assign(this, { onAdded, mostBytes: Infinity, queue: Promise.resolve() });
    const input = find(".drop input");
    find(".choose").addEventListener("click", () => input.click());
    input.addEventListener("change", () => {
      this.add([...input.files]);
      input.value = "";
    });
    const hover = (event, isOver) => {
      event.preventDefault();
      document.body.classList.toggle("dropping", isOver);
    };
    addEventListener("dragover", (event) => hover(event, true));
    addEventListener("dragleave", (event) => hover(event, Boolean(event.relatedTarget)));
    addEventListener("drop", (event) => {
      hover(event, false);
      const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
      const files = items.filter((item) => !item.webkitGetAsEntry()?.isDirectory);
      if (files.length < items.length) report(Error("drop the files that are inside the folder."));
      this.add(files.map((item) => item.getAsFile()));
    });
    addEventListener("beforeunload", (event) => find(".uploads li") && event.preventDefault());
  }

  // If the `isOnlyCopy` of a recording cannot be added, it is offered for download.
  add(files, { isOnlyCopy = false } = {}) {
    for (const file of files) {
      const row = fromTemplate("upload");
      say(find("bdi", row), file.name);
      find(".uploads").append(row);
      this.queue = this.queue.then(async () => {
        const { name, fault } = await this.send(file, find("progress", row));
        if (name) await this.onAdded().catch(report);
        row.remove();
        if (name && name !== file.name) toast(`${file.name} is in the folder as ${name}.`);
        if (name) return;
        const message = toast(sentence(fault), { isFault: true });
        if (!isOnlyCopy) return;
        const link = { href: URL.createObjectURL(file), download: file.name };
        const textContent = "Download the recording";
        message.lastChild.before(Object.assign(document.createElement("a"), link, { textContent }));
      });
    }
  }

  // Resolves to the file's `name` in the folder, or to a `fault`.
  send(file, progress) {
    if (file.size > this.mostBytes) {
      const limit = `${this.mostBytes / 1e9} GB`;
      return { fault: `${file.name}: is over ${limit}. Copy it into the folder yourself.` };
    }
    return new Promise((done) => {
      // Unlike `fetch`, this tells how much has been sent.
      const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
      request.upload.onprogress = ({ loaded, total }) => showShare(progress, loaded / total || 0);
      request.onloadend = () =>
        done(request.response ?? { fault: `${file.name}: was not copied.` });
      request.open("POST", `api/files?${new URLSearchParams({ name: file.name })}`);
      request.send(file);
    });
  }
}
