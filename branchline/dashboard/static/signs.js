// Each kind of trouble has a shape of its own, so that colour is never needed.

import { svg } from "./dom.js";

const SIGNS = {
  down: ["M-4-9.5h8l5.5 5.5v8l-5.5 5.5h-8l-5.5-5.5v-8z", "M-3.5-3.5l7 7m0-7l-7 7"],
  degraded: ["M0-10.5l11 19h-22z", "M0-3.5v4.5m0 3.5v.1"],
  offline: ["M-9.5 0a9.5 9.5 0 1 0 19 0a9.5 9.5 0 1 0-19 0", "M-3-2.5a3 3 0 1 1 3 3v1m0 3.5v.1"],
  maintenance: ["M-8.5-8.5h17v17h-17z", "M-2.5-4v8m5-8v8"],
  contents: ["M-10 9v-13l10-6l10 6v13z", "M0-3.5v4.5m0 3.5v.1"],
};

export const KINDS = Object.keys(SIGNS);
// Maintenance does not hide a breakdown.
export const kindOf = trouble =>
  (trouble?.maintenance && trouble.equipment !== "down" ? "maintenance" : trouble?.state ?? "up");
// A station that works can still hold the wrong things.
export const signOf = trouble => (kindOf(trouble) === "up" && trouble?.alarm ? "contents" : kindOf(trouble));

export const sign = kind =>
  svg("g", { class: `sign ${kind}` }, SIGNS[kind].map((d, index) => svg("path", { d, class: index ? "glyph" : "plate" })));

export const icon = content => svg("svg", { class: "icon", viewBox: "-12 -12 24 24", "aria-hidden": "true" }, content);

// A product is solid while it gets on, and hollow while it waits.
export const productShape = activity =>
  svg("path", {
    class: `body ${activity}`,
    d: activity === "blocked" ? "M0-10l10 10l-10 10l-10-10z"
      : activity === "queued" ? "M-5.5-5.5h11v11h-11z" : "M-7 0a7 7 0 1 0 14 0a7 7 0 1 0-14 0",
  });
