// The book view: totals, a heat map of vega, and the other tables of a risk request.
import { Refusal, call } from "./api.js";
import { $, element, figures, note, table, warnings } from "./dom.js";
import { plot } from "./plots.js";

const MOST_ROWS = 200;
const option = (right, strike, expiry, quantity, more) => ({ type: "vanilla", right, strike, expiry, quantity, ...more });
export const exampleBook = {
  trades: [
    { id: "hedge", on: "EXAMPLE", contract: option("put", 90, 1, 200, { exercise: "american" }) },
    { id: "overwrite", on: "EXAMPLE", contract: option("call", 110, 0.5, -150) },
    { id: "knock-out", on: "EXAMPLE", contract: option("call", 100, 0.75, 100, { type: "barrier", kind: "down_out", level: 85, monitoring: 9 }) },
  ],
  greeks: ["delta", "gamma", "vega", "theta"],
  buckets: ["vol"],
  scenarios: [{ name: "crash", spot: { EXAMPLE: -0.1 }, vol: { EXAMPLE: 0.05 }, days: 1 }],
};

// A book as JSON, with one line for each field and for each item of a list of objects.
export function bookText(book) {
  const line = (value) => JSON.stringify(value, null, 1).replace(/,\n */g, ", ").replace(/\n */g, "");
  const text = (value) => (value?.[0]?.constructor === Object ? `[\n${value.map(line).join(",\n\n")}\n]` : line(value));
  return `{\n${Object.entries(book).map(([name, value]) => `${line(name)}: ${text(value)}`).join(",\n")}\n}`;
}

// Saved fits by name. They are too large for the URL, so they last as long as the page.
const fits = new Map();

export function addFit(fileName, fit) {
  fits.set(fileName.replace(/\.\w+$/, ""), fit);
  $("fitted").textContent = `Fits at hand: ${[...fits.keys()].join(", ")}.`;
}

async function addExample(signal) {
  const vol = (expiry, strike) => 0.2 + 0.01 * expiry - 0.1 * Math.tanh(Math.log(strike / 100) / expiry ** 0.4);
  const strikes = Array.from({ length: 17 }, (_, i) => 60 + 5 * i);
  const quotes = [0.25, 0.5, 0.75, 1, 1.5].flatMap((expiry) => strikes.map((strike) => ({ expiry, strike, implied_vol: vol(expiry, strike) })));
  addFit("EXAMPLE", await call("v1/calibrate", { body: { quotes, spot: 100, rate: 0.03, model: "local_vol" }, signal }));
}

const named = (book) => new Set([book?.trades ?? []].flat().flatMap((trade) => trade?.on ?? []));

function shown({ value, error }) {
  const [rounded, within] = figures(value, error);
  return element("span", {}, rounded, element("small", {}, ` ± ${within}`));
}

function heatMap(out, name, buckets) {
  const felt = buckets.filter((bucket) => buckets.some((b) => b.expiry === bucket.expiry && b.value));
  const [expiries, scores] = [[...new Set(felt.map((bucket) => bucket.expiry))], [-2, -1, 0, 1, 2]];
  const cells = (of) => scores.map((score) => expiries.map((expiry) => {
    const listed = felt.filter((bucket) => bucket.expiry === expiry && bucket.deviations === score);
    return listed.length ? of(listed) : null;
  }));
  const z = cells((listed) => listed.reduce((sum, bucket) => sum + bucket.value / 100, 0));
  const largest = Math.max(...z.flat().map(Math.abs)) || 1;
  const places = Math.min(Math.max(2 - Math.floor(Math.log10(largest)), 0), 8);
  const trace = {
    type: "heatmap",
    x: expiries.map((years) => `${Math.round(365 * years)}`),
    y: scores.map((score) => `${score}`),
    z,
    text: cells((listed) => listed.map((b) => `strike ${b.strike}: ${figures(b.value / 100, b.error && b.error / 100).join(" ± ")}`).join(", ")),
    hovertemplate: "%{x} days, %{text}<extra></extra>",
    texttemplate: `%{z:.${places}f}`,
    hoverongaps: false,
    zmid: 0,
    xgap: 1,
    ygap: 1,
    colorscale: [[0, "#b3261e"], [0.5, "#f4f6f9"], [1, "#1f5fbf"]],
    showscale: false,
  };
  out.append(element("h3", {}, `Vega of ${name} for one vol point`));
  const [x, y] = ["days to the quotes' expiry", "strike, in standard deviations"];
  const axis = (text) => ({ title: { text, standoff: 12 }, automargin: true, type: "category", showgrid: false });
  plot(out, x, y, [trace], { xaxis: axis(x), yaxis: axis(y) });
}

function section(out, title, header, rows) {
  if (!rows.length) return;
  out.append(element("h3", {}, title), element("div", { className: "wide" }, table(header, rows.slice(0, MOST_ROWS))));
  if (rows.length > MOST_ROWS) out.append(note(`The first ${MOST_ROWS} of ${rows.length} are shown.`));
}

function showBuckets(out, name, kinds) {
  if (kinds.vol?.length) heatMap(out, name, kinds.vol);
  for (const [kind, buckets] of Object.entries(kinds).filter(([kind]) => kind !== "vol")) {
    const place = kind === "knots" ? ["time", "log_moneyness"] : ["time"];
    const rows = buckets.map((bucket) => [...place.map((field) => bucket[field].toPrecision(4)), shown(bucket)]);
    section(out, `${name}: ${kind}`, [...place, "slope"], rows);
  }
}

export const book = {
  name: "Book",
  title: "The risk of a book",
  action: "Find the risks",
  route: "v1/risk",
  python: "risk",
  async prepare({ book }, signal) {
    if (book?.constructor !== Object) throw new Refusal("The book is not a JSON object.");
    if (named(book).has("EXAMPLE") && !fits.has("EXAMPLE")) await addExample(signal);
  },
  body({ book }) {
    const used = [...fits].filter(([name]) => named(book).has(name));
    return { ...book, underlyings: { ...Object.fromEntries(used), ...book?.underlyings } };
  },
  show(out, answer) {
    const names = [...new Set(Object.values(answer.greeks).flatMap(Object.keys))];
    const cells = (price, greeks = {}) => [price, ...names.map((name) => greeks[name])].map((each) => (each ? shown(each) : ""));
    const underlyings = Object.keys({ ...answer.prices, ...answer.greeks });
    const totals = underlyings.map((name) => [name, ...cells(answer.prices[name], answer.greeks[name])]);
    if (totals.length !== 1) totals.push(["all", ...cells(answer.price)]);
    section(out, "Totals", ["", "price", ...names], totals);
    out.append(...warnings(answer));
    for (const [name, kinds] of Object.entries(answer.buckets)) showBuckets(out, name, kinds);
    section(out, "Scenarios", ["", "change"], answer.scenarios.map(({ name, change }) => [name, shown(change)]));
    const tails = answer.tail.map((t) => [`${100 * t.confidence}%`, shown(t.value_at_risk), shown(t.expected_shortfall)]);
    section(out, "Losses in the worst scenarios", ["confidence", "value at risk", "expected shortfall"], tails);
    section(out, "Profit", ["", "profit"], Object.entries(answer.explain ?? {}).map(([part, profit]) => [part, shown(profit)]));
    const trades = answer.trades.flatMap(({ id, on, price, greeks }) => on.map((name, i) => [`${id}`, name, ...cells(i ? null : price, greeks[name])]));
    section(out, "Trades", ["", "on", "price", ...names], trades);
    out.append(note(`Each true value lies within its error. It took ${answer.seconds.toPrecision(2)} s on ${answer.backend}.`));
  },
};
