// The list of events, and its filters.

import { get } from "./api.js";
import { $, html, nameButton, nothing, show } from "./dom.js";
import { clock } from "./format.js";

const SERIOUS = new Set(["failure", "link_failure", "blocked", "held", "expired", "scrapped", "rejected"]);
const ROWS = 100, BESIDE_FAILURES = 3, PAUSE = 700;
let shown = {}, busy = false;

const row = (event, now) => html("li", { title: event.detail },
  html("time", {}, clock(event.time, now)),
  event.product ? nameButton("product", event.product) : event.station && nameButton("station", event.station),
  html("b", { class: SERIOUS.has(event.kind) && "serious" }, event.kind.replace("_", " ")),
  html("span", {}, event.product && event.station && `at ${event.station}${event.detail && ": "}`, event.detail));

function failuresFirst(events) {
  const others = events.filter(event => event.group === "orders" || event.group === "holds").slice(0, BESIDE_FAILURES);
  return events.filter(event => event.group === "failures" || others.includes(event));
}

export async function update(frame, at) {
  const view = $("event-view").value, text = $("event-text").value.trim(), newest = frame.events[0]?.number;
  const filter = `${view} ${text}`, now = performance.now();
  if (busy || (filter === shown.filter && (newest === shown.newest || now - shown.now < PAUSE))) return;
  busy = true;
  try {
    const group = ["main", "all"].includes(view) ? null : view;
    const found = (await get("events", { group, text, limit: ROWS, at })).reverse();
    const events = (view === "main" && !text ? failuresFirst(found) : found).slice(0, ROWS);
    show($("events"), events.length ? events.map(event => row(event, frame.time)) : nothing(newest ? "None that fits the filter." : "None so far."));
    shown = { filter, newest, now };
  } catch (error) {
    console.warn(error);
  } finally {
    busy = false;
  }
}
