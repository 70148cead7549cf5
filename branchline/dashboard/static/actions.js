// What an operator can ask for, and the dialogs that go with it.

import { Refusal, get, post } from "./api.js";
import { $, show } from "./dom.js";
import { stations } from "./map.js";

const TOAST = 6000;
let toastTimer, subject;

const causeOf = error => (error instanceof Refusal ? error.message : "No answer; it may or may not have been done.");

export function toast(text) {
  show($("toast"), text);
  $("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => { $("toast").hidden = true; }, TOAST);
}

export const send = (path, body) => post(path, body).catch(error => toast(causeOf(error)));

export function ask(name, id) {
  const dialog = $(`${name}-dialog`);
  if (dialog.open) return;
  subject = id;
  if (id !== undefined) dialog.querySelector("form").reset();
  dialog.querySelector(".subject")?.replaceChildren(id);
  dialog.querySelector(".error").replaceChildren();
  dialog.showModal();
}

export function onSubmit(name, act) {
  const dialog = $(`${name}-dialog`), form = dialog.querySelector("form");
  form.addEventListener("submit", async event => {
    event.preventDefault();
    try {
      await act(Object.fromEntries(new FormData(form)), form);
      dialog.close();
    } catch (error) {
      show(dialog.querySelector(".error"), causeOf(error));
    }
  });
}

export function askOrder() {
  // These are only suggestions, so the form works without them.
  get("policies").then(names => $("policy-names").replaceChildren(...names.map(name => new Option(name))), () => {});
  ask("order");
}

export function wireDialogs(ordered) {
  onSubmit("order", async ({ id, start, steps, priority, ...optional }, form) => {
    const list = stations.has(steps) ? [steps] : steps.split(",").map(step => step.trim()).filter(Boolean);
    const named = Object.entries({ ...optional, steps: list }).map(([key, value]) => [key, value.trim?.() ?? value]);
    await post("orders/submit", { id, start, priority: Number(priority), ...Object.fromEntries(named.filter(([, value]) => value.length)) });
    form.elements.namedItem("id").value = "";
    ordered(id);
  });
  onSubmit("cancel", () => post("orders/cancel", { id: subject }));
  onSubmit("locate", ({ at, removed, processed, verdict }) =>
    post("orders/locate", { id: subject, at: at || null, removed: Boolean(removed), processed: Boolean(processed), verdict: verdict.trim() || null }));
  onSubmit("maintain", ({ reason, back_in }) =>
    post("stations/maintenance", { id: subject, active: true, reason: reason || null, back_in: back_in || null }));
}
