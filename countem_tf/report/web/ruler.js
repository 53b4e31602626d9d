// The marks above the roll. Each is a time, and a label if there is room for one.

import { clock } from "notes.js";

const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];
const LABEL_PX = 56;

export function clockMarks(start, span, secondPx) {
  const step = TICKS_S.find((seconds) => seconds * secondPx > 70) ?? span;
  const first = Math.floor(start / step);
  const times = Array.from({ length: span / step + 2 }, (_, index) => (first + index) * step);
  return times.map((time) => ({ time, label: clock(time) }));
}

// `bars` has each bar's time and number. Where they are narrow, every second or fourth is marked.
export function barMarks(bars, secondPx) {
  const lengths = bars.slice(1).map(([time], index) => time - bars[index][0]);
  const usualPx = secondPx * lengths.sort((one, other) => one - other)[lengths.length >> 1];
  let step = 1;
  while (step * usualPx < LABEL_PX && step < bars.length) step *= 2;
  const marks = bars.filter(([, number]) => (number - 1) % step === 0);
  // A label that would reach into the next bar is dropped, as an upbeat's may be.
  return marks.map(([time, number], index) => {
    const roomPx = ((marks[index + 1]?.[0] ?? Infinity) - time) * secondPx;
    return { time, label: roomPx < 0.85 * LABEL_PX ? "" : `bar ${number}` };
  });
}
