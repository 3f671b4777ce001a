// The current request as code. A key comes from the environment, and is never written out.
import { savedKey } from "./api.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const WORDS = { true: "True", false: "False", null: "None" };

export function curl(view, body, file) {
  const url = new URL(view.route, location);
  const lines = savedKey() ? ['-H "Authorization: Bearer $VOLKERN_API_KEY"'] : [];
  if (file) {
    for (const [name, value] of Object.entries(body)) url.searchParams.set(name, JSON.stringify(value));
    lines.push(`--data-binary ${quoted(`@./${file}`)}`);
  } else {
    lines.push("-H 'content-type: application/json'", `-d ${quoted(JSON.stringify(body, null, 2))}`);
  }
  return [`curl ${quoted(url.href)}`, ...lines].join(" \\\n  ");
}

export function python(view, body, file) {
  const literal = (value) =>
    JSON.stringify(value, null, 4).replace(/"(?:\\.|[^"\\])*"|true|false|null/g, (word) => WORDS[word] ?? word);
  const isJob = view.python === "submit";
  let call = `client.${view.python}(${file ? `${literal(file)}, **request` : "request"})`;
  if (isJob) call = 'client.wait(client.submit("price", request))';
  return `from volkern_client import Client

request = ${literal(isJob ? body.request : body)}
with Client(${literal(new URL(".", location).href)}) as client:
    print(${call})
`;
}
