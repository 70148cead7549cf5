// Time as a coloured bar: a product's timeline, and a station's shares.

import { html, svg } from "./dom.js";
import { clock, duration } from "./format.js";
import { place } from "./panels.js";

const ACTIVITIES = ["queued", "moving", "working", "waiting", "blocked"];
const BRIEF = 0.05;

// Each part has a `kind`, a `size` and a `title`.
function bar(parts, label) {
  const total = parts.reduce((sum, part) => sum + part.size, 0) || 1;
  let x = 0;
  return svg("svg", { class: "bar", viewBox: "0 0 1000 1", preserveAspectRatio: "none", role: "img", "aria-label": label },
    parts.map(({ kind, size, title }) => {
      const left = x, width = 1000 * size / total;
      x += width;
      return svg("rect", { class: kind, x: left.toFixed(1), width: width.toFixed(1), height: 1 }, svg("title", {}, title));
    }));
}

const keys = entries => html("p", { class: "keys" }, entries.map(([kind, text]) => html("span", { class: kind }, `${kind} ${text}`)));

export function timeline(spells, now) {
  const parts = spells.map(spell => {
    const size = Math.max(0, (spell.end ?? now) - spell.start), what = [spell.activity, place(spell)].filter(Boolean).join(" ");
    return { ...spell, kind: spell.activity, size, what, title: `${clock(spell.start, now)} ${what}, ${duration(size)}` };
  }).filter(part => part.size >= BRIEF || part.end === null);
  const totals = ACTIVITIES.map(kind => [kind, parts.filter(part => part.kind === kind).reduce((sum, part) => sum + part.size, 0)]);
  return parts.length > 0 && html("div", { id: "timeline" },
    html("h3", {}, `Timeline, from ${clock(parts[0].start, now)}`), bar(parts, "Timeline"),
    keys(totals.filter(([, size]) => size > 0).map(([kind, size]) => [kind, duration(size)])),
    html("ul", {}, parts.toReversed().map(part =>
      html("li", {}, html("time", {}, clock(part.start, now)), html("span", {}, part.what), html("time", {}, duration(part.size))))));
}

export function shares({ start, end, shares, outages, downtime }) {
  const parts = Object.entries(shares).map(([kind, size]) => ({ kind, size, share: `${Math.round(100 * size)}%` }));
  return end > start && html("div", { id: "shares" },
    html("h3", {}, `The last ${duration(end - start)}`),
    bar(parts.map(part => ({ ...part, title: `${part.kind} ${part.share}` })), "Shares of the time"),
    keys(parts.map(part => [part.kind, part.share])),
    html("p", {}, outages ? `Downtime ${duration(downtime)}, in ${outages} outage${outages > 1 ? "s" : ""}.` : "No downtime."));
}
