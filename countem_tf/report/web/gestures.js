// The mouse and fingers, turned into a player's actions.

// A press that moves less than this is a click.
const DRAG_PX = 5;
// A note this near is pointed at.
const [REACH_PX, FINGER_REACH_PX] = [3, 16];

// Dragging with a mouse marks a loop. With a finger it scrolls, and two fingers zoom.
export function watchPointers(player) {
  const { roll } = player;
  const { canvas } = roll;
  const pressed = new Map();
  let [first, firstTime, isDrag, grabbed] = [null, 0, false, null];
  const letGo = () => {
    grabbed?.cancel();
    grabbed = null;
  };
  const noteAt = ({ pointerType, offsetX, offsetY }) => {
    const reachPx = pointerType === "touch" ? FINGER_REACH_PX : REACH_PX;
    return roll.noteAt(player.version.shown, offsetX, offsetY, reachPx);
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, event.offsetX);
    first = { x: event.offsetX, y: event.offsetY };
    [firstTime, isDrag] = [roll.timeAt(event.offsetX), pressed.size > 1];
    letGo();
    if (!isDrag) grabbed = player.grab(event, noteAt(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const { pointerId, pointerType, offsetX } = event;
    player.pointAt(pressed.size ? null : noteAt(event));
    if (!pressed.has(pointerId)) return;
    isDrag ||= Math.hypot(offsetX - first.x, grabbed ? event.offsetY - first.y : 0) > DRAG_PX;
    if (!isDrag) return;
    const before = pressed.get(pointerId);
    const other = [...pressed].find(([id]) => id !== pointerId)?.[1];
    pressed.set(pointerId, offsetX);
    if (grabbed) {
      player.stayPut();
      grabbed.move(event);
    } else if (other !== undefined) {
      const apart = (x) => Math.max(Math.abs(x - other), 40);
      player.zoom(apart(offsetX) / apart(before), roll.timeAt(other));
    } else if (pointerType === "touch") {
      player.scrollBy(before - offsetX);
    } else {
      player.loopBetween(firstTime, roll.timeAt(offsetX));
      player.stayPut();
    }
  });
  canvas.addEventListener("pointerup", (event) => {
    if (!pressed.delete(event.pointerId)) return;
    if (grabbed) {
      grabbed.end(event);
      grabbed = null;
    } else if (!isDrag) {
      player.seek(firstTime);
      player.select(noteAt(event));
    } else if (event.pointerType !== "touch") {
      player.seek(player.transport.loop?.start ?? firstTime);
    }
  });
  canvas.addEventListener("pointerleave", () => player.pointAt(null));
  canvas.addEventListener("pointercancel", (event) => {
    pressed.delete(event.pointerId);
    letGo();
  });
  const turnWheel = (event) => {
    const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
    if (event.ctrlKey) player.zoom(Math.exp(-event.deltaY / 200), roll.timeAt(event.offsetX));
    else if (sideways) player.scrollBy(event.deltaX || event.deltaY);
    else return;
    event.preventDefault();
  };
  canvas.addEventListener("wheel", turnWheel, { passive: false });
}
