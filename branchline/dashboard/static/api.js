// Requests to the server.

const READ_TIMEOUT = 2500, ACTION_TIMEOUT = 8000;

export class Refusal extends Error {
  constructor(status, { detail, login }) {
    super(Array.isArray(detail) ? detail.map(each => `${each.loc.slice(1).join(" ")}: ${each.msg}`).join("; ") : detail);
    this.status = status;
    this.waysIn = login;
  }
}

export const rememberToken = token => sessionStorage.setItem("token", token);

async function request(path, options, timeout) {
  const token = sessionStorage.getItem("token");
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(timeout) });
  const body = await response.json();
  if (!response.ok) throw new Refusal(response.status, body);
  return body;
}

export function get(path, parameters = {}, timeout = READ_TIMEOUT) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return request(`${path}?${query}`, {}, timeout);
}

export const post = (path, body) => request(path, { method: "POST", body: JSON.stringify(body) }, ACTION_TIMEOUT);
