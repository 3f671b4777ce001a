// Calls to the public API. A key lasts as long as the tab, and never enters the URL.
import { $, withFields } from "./dom.js";

export class Refusal extends Error {
  constructor(detail, errors = []) {
    super(withFields(detail));
    this.errors = errors.map(({ field, message }) => ({ field, message: withFields(message) }));
  }
}

export const savedKey = () => sessionStorage.getItem("key");

async function askForKey() {
  $("why").textContent = savedKey() ? "That key was refused." : "This server needs a key.";
  $("key").value = $("ask").returnValue = "";
  if (!$("ask").open) $("ask").showModal();
  await new Promise((closed) => $("ask").addEventListener("close", closed, { once: true }));
  if ($("ask").returnValue) sessionStorage.setItem("key", $("key").value.trim());
  return Boolean($("ask").returnValue);
}

async function send(route, { body, signal, method = body ? "POST" : "GET" }) {
  for (;;) {
    const headers = { "content-type": "application/json" };
    if (savedKey()) headers.authorization = `Bearer ${savedKey()}`;
    const reply = await fetch(route, { method, headers, signal, body: body && JSON.stringify(body) });
    if (reply.ok) return reply;
    const problem = await reply.json().catch(() => ({ detail: `The server said ${reply.status}.` }));
    if (reply.status !== 401 || !(await askForKey())) throw new Refusal(problem.detail, problem.errors);
  }
}

export const call = async (route, options = {}) => (await send(route, options)).json();

// Yields a route's server-sent events. It uses fetch, since EventSource cannot send a key.
export async function* events(route, signal) {
  const reader = (await send(route, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", part; !(part = await reader.read()).done; ) {
    const whole = (rest + part.value).split("\n\n");
    rest = whole.pop();
    yield* whole.map((event) => JSON.parse(event.slice("data: ".length)));
  }
}
