// Joins the form to the views, and keeps the state in the URL's fragment.
import { Refusal, call } from "./api.js";
import { addFit, book, bookText, exampleBook } from "./book.js";
import { $, element, note } from "./dom.js";
import { clearFaults, showFaults, showOptions, showRequest } from "./form.js";
import { job } from "./job.js";
import { presets } from "./presets.js";
import { curl, python } from "./snippets.js";
import { boundary, fit, flows, ladder, paths, price } from "./views.js";

const views = { price, flows, boundary, ladder, paths, job, fit, book };
const WORKING = "Working…";
let state, running;

function save() {
  const { view, request, options, id } = state;
  const saved = { view, request: JSON.stringify(request), options: JSON.stringify(options), ...(id && { id }) };
  if (view === "book" && state.book) saved.book = JSON.stringify(state.book);
  history.replaceState(null, "", `#${new URLSearchParams(saved)}`);
  if (document.activeElement !== $("json")) $("json").value = JSON.stringify(request, null, 2);
}

function object(text) {
  try {
    const parsed = JSON.parse(text);
    return parsed?.constructor === Object ? parsed : undefined;
  } catch {
    return undefined;
  }
}

function report(error) {
  if (error.name === "AbortError") return;
  $("problem").textContent = error instanceof Refusal ? error.message : `No answer: ${error.message}`;
  showFaults(error.errors ?? [], state.view === "fit" ? "fit." : "")?.focus();
}

// Clears the output and drops any running request. Closing its connection stops the computing.
function clear(status = "") {
  running?.abort();
  for (const plot of document.querySelectorAll(".plot")) Plotly.purge(plot);
  $("result").replaceChildren();
  [$("status").textContent, $("problem").textContent, $("snippet").hidden] = [status, "", true];
  clearFaults();
}

async function encoded(file) {
  if (!file) throw new Refusal("Choose a file first.", [{ field: "file", message: "is required." }]);
  const reader = new FileReader();
  await new Promise((onload, onerror) => Object.assign(reader, { onload, onerror }).readAsDataURL(file));
  return { base64: reader.result.split("base64,")[1] ?? "" };
}

// The fit in a file that `volkern calibrate --json` printed, if it is one.
async function savedFit(file) {
  const saved = object(await file.text());
  if (!(saved?.model && saved.market && saved.residuals)) return null;
  if (saved.format !== 1) throw new Refusal("This fit has a format from a newer volkern. Upgrade.");
  const { spot, valuation_date } = saved.market; // release 0.1.0 does not say where its forwards were seen
  return { ...saved, market: { forwards_spot: spot, fitted_on: valuation_date, ...saved.market } };
}

async function run(resumed) {
  clear(resumed ? "" : WORKING);
  const [view, [file], { signal }] = [views[state.view], $("fit.file").files, (running = new AbortController())];
  try {
    if (!object($("json").value)) throw new Refusal("The text under “As JSON” is not a JSON object.");
    if (view.suits?.(state.request.contract) === false) return ($("status").textContent = view.needs);
    await view.prepare?.(state, signal);
    const body = structuredClone(view.body(state));
    if (view === fit) body.file = await encoded(file);
    const answer = resumed ?? (view === fit ? await savedFit(file) : null) ?? (await call(view.route, { body, signal }));
    if (view === job) state.id = answer.id;
    save();
    $("status").textContent = "";
    if (innerWidth <= 800) scrollTo(0, 0);
    await view.show($("result"), answer, body, { signal, report, file, priceFrom });
  } catch (error) {
    if (!signal.aborted) $("status").textContent = "";
    report(error);
  }
}

// Switches to a view and runs it. A job starts only when asked for, since it outlives the page.
function open(name) {
  const view = views[(state.view = name)];
  for (const button of $("views").children) button.ariaCurrent = button.value === name;
  [$("title").textContent, $("run").textContent] = [view.title, view.action];
  [$("pricing").hidden, $("fitting").hidden, $("booking").hidden] = [view === fit || view === book, view !== fit, view !== book];
  save();
  if (view === job && state.id) return run({ id: state.id });
  if (view !== job && (view !== fit || $("fit.file").files.length)) return run();
  clear();
  return $("result").append(note(view.hint));
}

function use(request, view = state.view) {
  showRequest((state.request = request));
  state.id = undefined;
  open(view);
}

function priceFrom({ model, market }) {
  const strike = Number(market.spot.toPrecision(3));
  const contract = { type: "vanilla", right: "put", strike, expiry: 0.5, exercise: "american" };
  $("preset").value = "";
  use({ model, market, contract, greeks: ["delta", "gamma", "vega"] }, "price");
}

function load() {
  const saved = new URLSearchParams(location.hash.slice(1));
  const request = object(saved.get("request")) ?? structuredClone(presets["American put"]);
  $("preset").value = saved.has("request") ? "" : "American put";
  state = { request, options: object(saved.get("options")) ?? {}, id: saved.get("id") };
  state.book = object(saved.get("book")) ?? exampleBook;
  $("book").value = bookText(state.book);
  showRequest(state.request);
  showOptions(state.options);
  open(Object.hasOwn(views, saved.get("view")) ? saved.get("view") : "price");
}

for (const [value, { name }] of Object.entries(views)) {
  $("views").append(element("button", { value, onclick: () => open(value) }, name));
}
$("preset").append(...Object.keys(presets).map((name) => new Option(name)));
$("preset").onchange = ({ target }) => target.value && use(structuredClone(presets[target.value]));
$("inputs").onsubmit = (event) => (event.preventDefault(), run());
$("inputs").oninput = ({ target }) => {
  if (target === $("json") && object(target.value)) showRequest((state.request = object(target.value)));
  if (target === $("book")) state.book = object(target.value);
  if (target !== $("preset")) $("preset").value = "";
  if (state.view !== "job") running?.abort();
  if ($("status").textContent === WORKING || $("result").querySelector("table, .plot")) {
    $("status").textContent = "The inputs have changed since this was asked for.";
  }
  save();
};
$("fit.file").onchange = () => run();
$("book.fits").onchange = async ({ target }) => {
  try {
    for (const file of target.files) {
      const saved = await savedFit(file);
      if (!saved) throw new Refusal(`${file.name} is not a saved fit.`);
      addFit(file.name, saved);
    }
  } catch (error) {
    report(error);
  }
};
addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  $("fit.file").files = event.dataTransfer.files;
  open("fit");
});
for (const write of [curl, python]) {
  $(write.name).onclick = async () => {
    const view = views[state.view];
    const file = view === fit && ($("fit.file").files[0]?.name ?? "chain.csv");
    Object.assign($("snippet"), { hidden: false, textContent: write(view, view.body(state), file) });
    getSelection().selectAllChildren($("snippet")); // for where the clipboard is closed to pages
    await navigator.clipboard?.writeText($("snippet").textContent).catch(() => {});
  };
}
addEventListener("hashchange", load);
load();
