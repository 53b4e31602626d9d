// The keyboard, turned into the actions of the player that is in view.

const MOVING_KEYS = ["ArrowLeft", "ArrowRight", "Home"];

export function watchKeys(players) {
  let lastUsed = null;
  let isPointing = false;
  for (const player of players) {
    for (const name of ["focusin", "pointerdown"]) {
      player.element.addEventListener(name, (event) => {
        lastUsed = player;
        isPointing ||= event.type === "pointerdown";
      });
    }
    // A control that was used with a pointer gives up the focus, and so the keys.
    const release = ({ target }) => {
      if (isPointing && !isText(target)) player.roll.canvas.focus({ preventScroll: true });
    };
    player.element.addEventListener("change", release);
    player.element.addEventListener("click", (event) => {
      if (event.target.closest("button, input, tr")) release(event);
    });
  }
  document.addEventListener("keydown", (event) => {
    isPointing = false;
    if (needsKey(event.target, event.key)) return;
    const player = inView(players, lastUsed);
    const action = player && actionFor(player, event);
    if (!action) return;
    event.preventDefault();
    lastUsed = player;
    action(event);
  });
}

function isText(control) {
  return control.isContentEditable || control.matches("textarea, input:not([type=range])");
}

function needsKey(control, key) {
  if (control.closest("dialog")) return true;
  if (key === " " && control.matches("button, summary")) return true;
  if (key === "Enter" && control.matches("button, summary, select, a")) return true;
  if (["ArrowUp", "ArrowDown"].includes(key) && control.matches("select, input")) return true;
  return isText(control) || (MOVING_KEYS.includes(key) && control.matches(".fader, .scrolls"));
}

// The one that shows most of its roll. Of equals, the last that was used, or the most central.
function inView(players, lastUsed) {
  const views = players.map((player) => {
    const { top, bottom, height } = player.roll.canvas.getBoundingClientRect();
    const share = (Math.min(bottom, innerHeight) - Math.max(top, 0)) / height;
    const offCentre = player === lastUsed ? -1 : Math.abs(top + bottom - innerHeight);
    return { player, share: Math.ceil(10 * share), offCentre };
  });
  const [best] = views.sort((a, b) => b.share - a.share || a.offCentre - b.offCentre);
  if (best.share > 0 || players.length === 1) return best.player;
  return players.find((player) => player.transport.isPlaying);
}

function actionFor(player, { key, code, shiftKey, ctrlKey, metaKey, altKey }) {
  const { shortcuts, parts } = player;
  const held = `${ctrlKey || metaKey ? "ctrl+" : ""}${altKey ? "alt+" : ""}`;
  const named = (shift) => shortcuts[`${held}${shift}${key.toLowerCase()}`];
  const action = (shiftKey && named("shift+")) || named("");
  // By its place, since what Shift makes of a digit depends on the keyboard.
  const name = parts.names[code.match(/^(?:Digit|Numpad)(\d)$/)?.[1] - 1];
  if (action || held || name === undefined) return action;
  return () => parts.toggle(shiftKey ? "solo" : "mute", name);
}
