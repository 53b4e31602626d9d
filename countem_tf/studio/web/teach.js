// Starts the page of lessons: the button, the progress, and the models to choose from.

import { showComparison } from "comparison.js";
import {
  counted,
  find,
  fromTemplate,
  length,
  query,
  report,
  say,
  sentence,
  showShare,
} from "page.js";
import { ask, onStatus } from "server.js";

// About this much gives most of what scores would.
const GOAL_S = 150;
const STAGES = {
  preparing: "Getting ready",
  listening: "Listening to your recordings",
  training: "Training",
  saving: "Saving the model",
  finished: "Saving the model",
};
const UNCHANGED = "So this model is the same as the starting one.";
// A headline, and what follows the figures.
const VERDICTS = {
  helped: ["It helped", ""],
  unchanged: ["No measurable change", "Checking more would show a small gain, and teach more."],
  harmed: ["It did harm", `${UNCHANGED} Look for mistakes in what you have checked.`],
  untrusted: ["It could not be trusted", `The given notes do not fit the sound. ${UNCHANGED}`],
  diverged: ["It broke off", "This is the best model up to there."],
  unmeasured: ["Nothing could be measured", "Too little is checked for that, so judge it by ear."],
};
const ENDINGS = {
  cancelled: "The lesson was cancelled. Nothing has changed.",
  interrupted: "The studio was closed during the last lesson. Press Teach to begin it again.",
};

const [{ recordings }, { lessons }, first] = await Promise.all(
  ["recordings", "lessons", "status"].map((path) => ask(path)),
).catch((refusal) => {
  report(refusal);
  return new Promise(() => {});
});
const shown = lessons.find(({ number }) => String(number) === query.get("lesson")) ?? lessons[0];
// The page is loaded again when another has finished.
const known = new Set(lessons.map(({ number }) => number));
if (!first.lesson.isBusy) known.add(first.lesson.number);
// A status that was asked for before a press may arrive after it.
let presses = 0;

function materialOf({ checkedSeconds, scores }) {
  const kinds = [checkedSeconds && `${length(checkedSeconds)} checked`];
  return [...kinds, scores && counted(scores, "score")].filter(Boolean).join(" and ");
}

function showMaterial() {
  const checkedSeconds = recordings.reduce((sum, one) => sum + one.checkedSeconds, 0);
  const scores = recordings.filter(({ score }) => score).length;
  const material = materialOf({ checkedSeconds, scores });
  let words = `It will learn from what you have given it: ${material}.`;
  if (!material) words = "Nothing is checked yet. From recordings alone it learns only a little.";
  if (!recordings.length) words = "There is nothing to learn from yet. Add a recording first.";
  say(find(".material"), words);
  const isLittle = checkedSeconds < GOAL_S && !scores;
  Object.assign(find(".goal"), { value: checkedSeconds / GOAL_S, hidden: scores > 0 });
  const more = isLittle ? `Checking ${length(GOAL_S)} in all gives most of the gain. ` : "";
  say(find(".advice"), `${more}A lesson takes a few minutes, and you can go on correcting.`);
  find(".begin").disabled = !recordings.length;
}

function showModels() {
  const rows = [...lessons, { number: 0 }].map((lesson) => {
    const { number, finishedAt } = lesson;
    const row = fromTemplate("model");
    const style = { day: "numeric", month: "short", hour: "numeric", minute: "2-digit" };
    const when = () => new Date(1000 * finishedAt).toLocaleString(undefined, style);
    say(find("strong", row), number ? `Lesson ${number}` : "The starting model");
    say(
      find("small", row),
      number ? `${materialOf(lesson) || "recordings alone"} · ${when()}` : "",
    );
    find("input", row).value = number;
    find("input", row).addEventListener("change", () => choose(number));
    const isOther = number && lesson !== shown;
    Object.assign(find(".compare", row), { href: `teach?lesson=${number}`, hidden: !isOther });
    find(".save", row).href = `api/lessons/${number}/download`;
    return row;
  });
  find(".models ul").replaceChildren(...rows);
}

async function press(path) {
  presses++;
  try {
    await ask(path, {}).catch(report);
    showStatus(await ask("status"));
  } catch (refusal) {
    report(refusal);
  }
  presses--;
}

function choose(number) {
  return press(`lessons/${number}/choose`);
}

function timeLeft(seconds) {
  if (seconds < 10) return "a few seconds left";
  if (seconds < 90) return `about ${10 * Math.round(seconds / 10)} seconds left`;
  return `about ${Math.round(seconds / 60)} minutes left`;
}

function showStatus({ lesson, model }) {
  const { stage, isBusy, step, steps, seconds_left: secondsLeft, number, fault } = lesson;
  if (!isBusy && stage === "finished" && !known.has(number)) {
    location.replace(`teach?lesson=${number}`);
    return;
  }
  find(".before-lesson").hidden = Boolean(isBusy);
  find(".in-lesson").hidden = !isBusy;
  showShare(find(".in-lesson progress"), step ? step / steps : null);
  const left = Number.isFinite(secondsLeft) ? `: ${timeLeft(secondsLeft)}` : "…";
  if (isBusy) say(find(".in-lesson p"), STAGES[stage] + left);
  const ending = fault ? `The lesson failed. ${sentence(fault)}` : ENDINGS[stage];
  say(Object.assign(find(".ending"), { hidden: !ending }), ending ?? "");
  for (const input of document.querySelectorAll(".models input")) {
    input.checked = Number(input.value) === model;
  }
  find(".use").disabled = shown?.number === model;
  say(find(".use"), shown?.number === model ? "This model is in use" : "Use this model");
}

function showOutcome({ number, verdict, agreement, remarks }) {
  const [headline, advice] = VERDICTS[verdict];
  const [before, after] = agreement.map((percent) => `${percent?.toFixed(0)} %`);
  const change = `from ${before} to ${after}`;
  const figures = `On music that it was not trained on, agreement with your notes went ${change}.`;
  const isMeasured = ["helped", "unchanged"].includes(verdict);
  const words = [isMeasured && figures, advice].filter(Boolean).join(" ");
  find(".result").hidden = false;
  // One that has just ended, or was asked for, comes first.
  if (query.has("lesson")) find("main").prepend(find(".result"));
  find(".outcome").dataset.verdict = verdict;
  say(find(".outcome h2"), `Lesson ${number}: ${headline}`);
  say(find(".details"), words.replaceAll(" %", "\u00a0%"));
  say(find(".remarks"), remarks.join(" "));
  find(".use").addEventListener("click", () => choose(number));
}

showMaterial();
showModels();
showStatus(first);
find(".begin").addEventListener("click", () => press("lessons"));
// The second click of a double one on Teach lands here.
find(".cancel").addEventListener("click", ({ detail }) => detail > 1 || press("lessons/cancel"));
onStatus((status) => {
  if (!status) find(".in-lesson").hidden = true;
  else if (!presses) showStatus(status);
});
if (shown) showOutcome(shown);
export const player = shown && (await showComparison(shown, recordings));
