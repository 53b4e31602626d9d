// The mouse, fingers and the keyboard, turned into a player's actions.

// A press that moves less than this is a click.
const DRAG_PX = 5;
const ARROW_S = 2;
export const ZOOM_STEP = 1.5;

// Dragging with a mouse marks a loop. With a finger it scrolls, and two fingers zoom.
export function watchPointers(player) {
  const { roll } = player;
  const { canvas } = roll;
  const pressed = new Map();
  let [firstX, firstTime, isDrag] = [0, 0, false];
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, event.offsetX);
    [firstX, firstTime, isDrag] = [event.offsetX, roll.timeAt(event.offsetX), pressed.size > 1];
  });
  canvas.addEventListener("pointermove", ({ pointerId, pointerType, offsetX }) => {
    if (!pressed.has(pointerId)) return;
    isDrag ||= Math.abs(offsetX - firstX) > DRAG_PX;
    if (!isDrag) return;
    const before = pressed.get(pointerId);
    const other = [...pressed].find(([id]) => id !== pointerId)?.[1];
    pressed.set(pointerId, offsetX);
    if (other !== undefined) {
      const apart = (x) => Math.max(Math.abs(x - other), 40);
      player.zoom(apart(offsetX) / apart(before), roll.timeAt(other));
    } else if (pointerType === "touch") {
      player.scrollBy(before - offsetX);
    } else {
      player.loopBetween(firstTime, roll.timeAt(offsetX));
    }
  });
  canvas.addEventListener("pointerup", ({ pointerId, pointerType }) => {
    if (!pressed.delete(pointerId)) return;
    if (!isDrag) player.seek(firstTime);
    else if (pointerType !== "touch") player.seek(player.transport.loop?.start ?? firstTime);
  });
  canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  const turnWheel = (event) => {
    const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey) player.zoom(Math.exp(-event.deltaY / 200), roll.timeAt(event.offsetX));
    else if (sideways) player.scrollBy(event.deltaX || event.deltaY);
    else return;
    event.preventDefault();
  };
  canvas.addEventListener("wheel", turnWheel, { passive: false });
}

// Keys go to the player that was used last, unless the focused control needs them.
export function watchKeys(players) {
  let current = players[0];
  for (const player of players) {
    for (const name of ["focusin", "pointerdown"]) {
      player.element.addEventListener(name, () => {
        current = player;
      });
    }
    // A clicked control gives up the focus, or Space would press it again.
    player.element.addEventListener("click", (event) => {
      if (event.detail && event.target.closest("button")) {
        player.roll.canvas.focus({ preventScroll: true });
      }
    });
  }
  document.addEventListener("keydown", (event) => {
    const owners = event.key === " " ? "button, select" : "select, .fader, .scrolls";
    if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches(owners)) return;
    const { time } = current.transport;
    const action = {
      " ": () => current.toggle(),
      ArrowLeft: () => current.seek(time - ARROW_S),
      ArrowRight: () => current.seek(time + ARROW_S),
      Home: () => current.seek(0),
      "+": () => current.zoom(ZOOM_STEP),
      "=": () => current.zoom(ZOOM_STEP),
      "-": () => current.zoom(1 / ZOOM_STEP),
      l: () => current.stepLoop(),
      L: () => current.stepLoop(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}
