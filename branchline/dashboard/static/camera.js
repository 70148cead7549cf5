// Pan and zoom, by mouse, touch and keys.

import { $ } from "./dom.js";

const LARGEST_FIT = 1.4, LARGEST = 4, DRAG_FROM = 5;
const FAR = 0.68; // Below this scale, text cannot be read.
const map = $("map");
let x = 0, y = 0, scale = 1, smallest = 0.01, bounds = null, fitted = true, dragged = 0;
const pointers = new Map();
let moved = () => {};

// The listener is given the view: the scale, the screen's size, and where a point of the plant is on it.
export const onMove = listener => { moved = listener; };

function apply() {
  $("world").setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  map.classList.toggle("far", scale < FAR);
  // Marks and products keep a size that can be seen.
  for (const id of ["marks", "tokens"]) $(id).style.setProperty("--enlarge", Math.max(1, (scale < FAR ? 0.85 : 1) / scale));
  moved({ far: scale < FAR, scale, width: map.clientWidth, height: map.clientHeight, onScreen: at => ({ x: x + at.x * scale, y: y + at.y * scale }) });
}

export function fit(newBounds = bounds) {
  if (!(bounds = newBounds)) return;
  $("stage").style.setProperty("--shape", (bounds[3] - bounds[1]) / (bounds[2] - bounds[0]));
  const [left, top, right, bottom] = bounds, { width, height } = map.getBoundingClientRect();
  // The style sheet says how much the tools and the legend cover.
  const [side, above, below] = ["side", "above", "below"].map(name => parseFloat(getComputedStyle(map).getPropertyValue(`--${name}`)));
  const room = [width - 2 * side, height - above - below].map(size => Math.max(size, 50));
  scale = Math.min(LARGEST_FIT, room[0] / (right - left), room[1] / (bottom - top));
  smallest = scale / 2;
  x = width / 2 - scale * (left + right) / 2;
  y = above + room[1] / 2 - scale * (top + bottom) / 2;
  fitted = true;
  apply();
}

export function zoom(factor, atX = map.clientWidth / 2, atY = map.clientHeight / 2) {
  const ratio = Math.min(LARGEST, Math.max(smallest, scale * factor)) / scale;
  scale *= ratio;
  pan((atX - x) * (1 - ratio), (atY - y) * (1 - ratio));
}

export function lookAt(point) {
  scale = Math.max(scale, 0.9);
  pan(map.clientWidth / 2 - point.x * scale - x, map.clientHeight / 2 - point.y * scale - y);
}

function pan(right, down) {
  x += right;
  y += down;
  fitted = false;
  apply();
}

function within(event) {
  const { left, top } = map.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

new ResizeObserver(() => fitted && fit()).observe(map);
map.addEventListener("wheel", event => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), ...within(event));
}, { passive: false });
map.addEventListener("pointerdown", event => {
  pointers.set(event.pointerId, within(event));
  dragged = 0;
});
addEventListener("pointermove", event => {
  const before = pointers.get(event.pointerId), now = within(event);
  if (!before) return;
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  pointers.set(event.pointerId, now);
  if ((dragged += apart(now, before)) < DRAG_FROM) return;
  if (other) zoom(apart(now, other) / (apart(before, other) || 1), ...other);
  else pan(now[0] - before[0], now[1] - before[1]);
});
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, event => pointers.delete(event.pointerId));
// The end of a drag is no click.
map.addEventListener("click", event => dragged >= DRAG_FROM && event.stopPropagation());
map.addEventListener("keydown", event => {
  const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
  const factor = { "+": 1.3, "=": 1.3, "-": 1 / 1.3 }[event.key];
  if (step) pan(...step);
  else if (factor && !event.ctrlKey && !event.metaKey) zoom(factor);
  else return;
  event.preventDefault();
});
