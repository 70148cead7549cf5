// Logging in and out, and hiding from a viewer what only an operator may do.

import { ask, onSubmit } from "./actions.js";
import { get, post, rememberToken } from "./api.js";
import { $, html, show } from "./dom.js";

const RECHECK = 5000;
let visitor = null, checkedAt = 0;

export const mayAct = () => visitor?.role === "operator";

// The server is asked now and then, as a role can change during a login.
export async function check() {
  if (Date.now() - checkedAt < RECHECK) return;
  visitor = await get("session");
  checkedAt = Date.now();
  document.body.classList.toggle("viewer", !mayAct());
  $("user").hidden = visitor.expires === null;
  show($("user-name"), html("b", {}, visitor.name), ` ${visitor.role}`);
}

export function askToLogIn(waysIn) {
  // Reloading takes the plant off the screen, and out of the page's memory.
  if (visitor) return location.reload();
  $("use-token").hidden = !waysIn.includes("token");
  if (!$("token-dialog").open) ask(waysIn.includes("password") ? "login" : "token");
}

export function useToken() {
  $("login-dialog").close();
  ask("token");
}

export async function logOut() {
  await post("logout", {}).catch(console.warn);
  rememberToken("");
  location.reload();
}

onSubmit("token", ({ token }) => rememberToken(token));
onSubmit("login", async (fields, form) => {
  rememberToken((await post("login", fields)).token);
  form.reset();
});
