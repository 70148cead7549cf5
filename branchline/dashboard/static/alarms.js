// The alarms that stand, and those that have ended.

import { send } from "./actions.js";
import { get } from "./api.js";
import { $, html, nameButton, nothing, show } from "./dom.js";
import { clock, duration } from "./format.js";
import { KINDS, icon, productShape, sign } from "./signs.js";

const ROWS = 100;
let frame, past = false, asked = null;

function row(alarm) {
  const { id, station, product, start, end, acknowledged } = alarm, fresh = acknowledged === null && end === null;
  const began = clock(start, frame.time) + (alarm.earlier ? " or earlier" : "");
  const lasted = duration(Math.max(0, Math.round((end ?? frame.time) - start)));
  const seen = acknowledged !== null ? `acknowledged ${clock(acknowledged)}` : !fresh && "never acknowledged";
  return html("li", { class: `${alarm.severity} ${fresh ? "fresh" : ""}` },
    icon(product ? productShape("blocked") : sign(KINDS.includes(alarm.kind) ? alarm.kind : alarm.severity === "fault" ? "down" : "degraded")),
    html("span", {}, product ? nameButton("product", product) : station && nameButton("station", station), " ", alarm.text,
      html("small", {}, end === null ? `since ${began}, for ${lasted}` : `${began} to ${clock(end)}, ${lasted}`, seen && ` · ${seen}`)),
    fresh && html("button", { class: "acts small", "data-do": "acknowledge", "data-id": id }, "Acknowledge"));
}

async function showPast(at) {
  const wanted = asked = `${frame.alarms_raised} ${frame.alarm_count}`;
  try {
    const ended = await get("alarms", { ended: true, limit: ROWS, at });
    if (asked === wanted) show($("alarm-history"), ended.length ? ended.map(row) : nothing("None has ended so far."));
  } catch {
    asked = null;
  }
}

export function update(fresh, at) {
  frame = fresh;
  const { alarms, alarm_count, unacknowledged } = frame, more = alarm_count - alarms.length;
  show($("alarm-count"), alarm_count > 0 && alarm_count, unacknowledged > 0 && html("span", { class: "pill down" }, `${unacknowledged} new`));
  show($("alarms"), alarms.length ? alarms.map(row) : nothing(frame.stale ? "Not known." : "None."), more > 0 && nothing(`And ${more} more.`));
  $("acknowledge-all").hidden = past || unacknowledged < 2;
  $("alarms").hidden = past;
  $("alarm-history").hidden = !past;
  $("show-history").setAttribute("aria-pressed", past);
  if (past && asked !== `${frame.alarms_raised} ${alarm_count}`) showPast(at);
}

export const toggleHistory = () => { past = !past; };
export const acknowledge = id => send("alarms/acknowledge", { ids: [id] });
// Only as far as this browser has heard, so that an alarm raised meanwhile stays new.
export const acknowledgeAll = () => send("alarms/acknowledge", { through: frame.alarms_raised });
