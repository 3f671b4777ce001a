// The page's views. Each says what it sends to the server, and shows what comes back.
import { figures, element, note, table, warnings, withFields } from "./dom.js";
import { ACCENT, plot, shade, withErrors } from "./plots.js";

const first = (value) => (Array.isArray(value) ? value[0] : value);

export function showPrice(out, answer) {
  const bounds = Object.entries(answer.bounds ?? {}).map(([name, bound]) => [`${name} bound`, bound]);
  const all = [["price", answer.price], ...Object.entries(answer.greeks), ...bounds];
  const rows = all.map(([name, estimate]) => [name, ...figures(estimate.value, estimate.error)]);
  const how = `Priced by ${answer.details.method} in ${answer.seconds.toPrecision(2)} s on ${answer.backend}.`;
  out.append(table(["", "value", "± error"], rows), ...warnings(answer));
  out.append(note(`Each true value lies within its error. ${how}`));
  const steps = answer.dry_run?.map(({ date, time, event, pays, stops, state }) => {
    return [date ?? time.toPrecision(4), event, pays.toPrecision(6), stops ? "stops" : JSON.stringify(state)];
  });
  if (steps) out.append(table(["dry run", "event", "pays", "state"], steps));
}

export const price = {
  name: "Price",
  title: "Price and Greeks",
  action: "Price",
  route: "v1/price",
  python: "price",
  body: ({ request }) => request,
  show: showPrice,
};

export const flows = {
  ...price,
  name: "Cash flows",
  title: "A script's expected cash flows",
  action: "Find the cash flows",
  needs: "Cash flows are reported for a script. Choose a preset that starts with “Script”.",
  suits: ({ type }) => type === "script",
  body: ({ request }) => ({ ...request, cash_flows: true }),
  show(out, answer) {
    const column = (name, unit = 1) => answer.cash_flows.map((flow) => unit * flow[name]);
    const bars = (y, array) => [{ type: "bar", x: column("time"), y, error_y: { array }, marker: { color: ACCENT } }];
    const grid = element("div", { className: "plots" });
    out.append(grid);
    plot(grid, "years from now", "expected payment", bars(column("expected"), column("error")));
    if (column("stop_chance").some(Boolean)) {
      plot(grid, "years from now", "chance to stop, %", bars(column("stop_chance", 100), column("stop_chance_error", 100)));
    }
    out.append(note("Payments are not discounted."));
    showPrice(out, answer);
  },
};

const BOUNDARY_STEPS = 32;

// An American's boundary bends like the root of the time that is left, so the times are even in that
// root. The dividends' times join them. Other contracts take the server's choice: their exercise dates.
function boundaryPoints({ contract: { type, exercise, expiry }, market }) {
  if (type !== "vanilla" || exercise !== "american") return true;
  const inYears = typeof expiry === "number";
  const instant = (time) => (typeof time === "string" ? Date.parse(/T[\d:.]+$/.test(time) ? `${time}Z` : time) : NaN);
  const read = inYears ? Number : instant;
  const [start, end] = [inYears ? 0 : instant(market.valuation_date), read(expiry)];
  const drops = [market.dividends ?? []].flat().map((dividend) => read(dividend?.time));
  if (!(start < end) || drops.some(isNaN)) return true;
  const crowded = Array.from({ length: BOUNDARY_STEPS + 1 }, (_, i) => end - (end - start) * (i / BOUNDARY_STEPS) ** 2);
  const times = [...new Set([...crowded, ...drops.filter((time) => start < time && time < end)])].sort((a, b) => a - b);
  return { times: inYears ? times : times.map((time) => new Date(time).toISOString()) };
}

export const boundary = {
  ...price,
  name: "Boundary",
  title: "Exercise boundary over time and variance",
  action: "Find the boundary",
  needs: "A boundary needs early exercise. Set the contract's exercise to american, or choose an American preset.",
  suits: ({ type, exercise = "european" }) => type === "script" || exercise !== "european",
  body: ({ request }) => ({ ...request, boundary: request.boundary || boundaryPoints(request) }),
  show(out, answer) {
    const { times, variances, spots, errors } = answer.boundary;
    if (spots.flat().every((spot) => spot === null)) out.append(note("Exercise is never optimal."));
    const hasGaps = spots.flat().includes(null); // a call with dividends has only lone points
    const marker = { size: hasGaps ? 8 : 4 };
    const traces = variances.map((variance, j) => {
      const name = `vol ${(100 * Math.sqrt(variance)).toFixed(0)}%`;
      const [y, bars] = [spots, errors].map((rows) => rows.map((row) => row[j]));
      return withErrors(times, y, bars, shade(j, variances.length), { name, marker });
    });
    plot(out, "years from now", "spot at which to exercise", traces, { showlegend: true });
    const gaps = hasGaps ? " At times with no point, no spot was found at which to exercise." : "";
    out.append(note(`Each line is the edge of the exercise region at one level of the volatility, with its errors.${gaps}`));
    showPrice(out, answer);
  },
};

export const ladder = {
  name: "Against spot",
  title: "Value and Greeks against spot",
  action: "Price the ladder",
  route: "v1/scenarios",
  python: "scenarios",
  body: ({ request }) => ({ request, spot_shifts: Array.from({ length: 13 }, (_, i) => (i - 6) / 20) }),
  show(out, answer, { request }) {
    const all = Object.entries({ value: answer.prices, ...answer.greeks });
    const spots = answer.spot_shifts.map((shift) => first(request.market.spot) * (1 + shift));
    const grid = element("div", { className: "plots" });
    out.append(grid, ...warnings(answer));
    for (const [name, rows] of all) {
      const [values, errors] = ["value", "error"].map((part) => rows.map(([estimate]) => estimate[part]));
      plot(grid, "spot", name, [withErrors(spots, values, errors)]);
    }
  },
};

export const paths = {
  name: "Paths",
  title: "Sample paths",
  action: "Simulate",
  route: "v1/simulate",
  python: "simulate",
  body({ request: { model, market, contract, method, seed } }) {
    return { model, market, expiry: contract.expiry, times: 200, paths: 8, scheme: method.scheme, seed };
  },
  show(out, answer) {
    const lines = (rows, of) => rows.map((row) => ({ x: answer.times, y: row.map(of), line: { width: 1.2 } }));
    const grid = element("div", { className: "plots" });
    out.append(grid);
    plot(grid, "years from now", "spot", lines(answer.spot, first));
    plot(grid, "years from now", "volatility, %", lines(answer.variance, (v) => 100 * Math.sqrt(first(v))));
    if (Array.isArray(answer.variance[0][0])) out.append(note("The first asset and factor are shown."));
    if (answer.weights) out.append(note("These paths carry weights, which are not shown."));
    out.append(...warnings(answer));
  },
};

function showSmiles(out, residuals) {
  const expiries = [...new Set(residuals.map((quote) => quote.expiry))];
  const options = expiries.map((years, i) => new Option(`${Math.round(365 * years)} days`, i));
  const choice = element("select", { id: "expiry" }, new Option("up to six of them", ""), ...options);
  const stride = Math.ceil(expiries.length / 6);
  const traces = () => {
    const chosen = choice.value ? [expiries[choice.value]] : expiries.filter((_, i) => i % stride === 0);
    return chosen.flatMap((years, i) => {
      const smile = residuals.filter((quote) => quote.expiry === years).sort((a, b) => a.strike - b.strike);
      const [x, color] = [smile.map((quote) => quote.strike), choice.value ? ACCENT : shade(i, chosen.length)];
      const [market, model] = ["market_vol", "model_vol"].map((k) => smile.map((quote) => 100 * quote[k]));
      const name = `${Math.round(365 * years)} days`;
      const both = { x, name, legendgroup: name, line: { color }, marker: { color, size: 5 } };
      const gaps = (end) => smile.map((quote) => 100 * Math.abs((quote[end] ?? quote.market_vol) - quote.market_vol));
      const error_y = { array: gaps("ask_vol"), arrayminus: gaps("bid_vol"), thickness: 1, width: 0, color };
      return [{ ...both, y: model, mode: "lines" }, { ...both, y: market, error_y, mode: "markers", showlegend: false }];
    });
  };
  const label = element("label", { htmlFor: "expiry" }, "Expiry");
  out.append(element("div", { className: "field", style: "max-width: 22em" }, label, choice));
  const draw = plot(out, "strike", "implied vol, %", traces(), { showlegend: true });
  choice.onchange = () => draw(traces());
  if (residuals.some((quote) => quote.ask_vol)) out.append(note("Each bar runs from the bid to the ask."));
}

function showSurface(out, { slices, leverage }) {
  const [listed, name, unit] = slices ? [slices, "local vol, %", 100] : [leverage, "leverage", 1];
  const traces = listed.map(({ time, log_moneyness, values }, i) => ({
    x: log_moneyness,
    y: values.map((value) => unit * value),
    name: typeof time === "string" ? time.slice(0, 10) : `${Math.round(365 * time)} days`,
    mode: "lines",
    line: { color: shade(i, listed.length), width: 1.2 },
  }));
  plot(out, "log(spot / forward)", name, traces);
  out.append(note("Each line holds for one span of time. Lighter lines are later."));
}

function repriced({ rmse_vol, largest_miss, stderr }) {
  const [typical, most, noise] = [rmse_vol, largest_miss, stderr].map((vol) => (100 * vol).toFixed(2));
  return note(`Fresh paths miss the local vol's surface by ${typical} vol points (RMSE) and at most ${most}, with a noise of ${noise}.`);
}

export const fit = {
  name: "Calibrate",
  title: "Fit a model to an option chain",
  action: "Fit",
  hint: "Choose a file of option quotes as your vendor wrote it, or try examples/chain.csv from the repository.",
  route: "v1/calibrate",
  python: "calibrate",
  body: ({ options }) => options,
  show(out, answer, _, { file, priceFrom }) {
    const points = (100 * answer.rmse_vol).toFixed(2);
    const inside = answer.inside_spread === null ? "" : `, ${Math.round(100 * answer.inside_spread)}% inside the spread`;
    const use = element("button", { className: "primary", onclick: () => priceFrom(answer) }, "Price from this fit");
    out.append(element("p", {}, `${file.name}: ${points} vol points (RMSE)${inside}. `, use), ...warnings(answer));
    showSmiles(out, answer.residuals);
    if (answer.model.slices || answer.model.leverage) showSurface(out, answer.model);
    if (answer.repricing) out.append(repriced(answer.repricing));
    const parameters = Object.entries(answer.parameters).map(([name, { value, stderr }]) => {
      return [name, value.toPrecision(4), stderr?.toPrecision(2) ?? ""];
    });
    const dropped = Object.entries(answer.quotes.dropped).map(([why, n]) => [`dropped: ${why.replaceAll("_", " ")}`, n]);
    const counts = table(["quotes", ""], [["used", answer.quotes.used], ...dropped]);
    const fitted = parameters.length ? [table([answer.model.type, "value", "stderr"], parameters)] : [];
    out.append(element("div", { className: "row" }, ...fitted, counts));
    out.append(element("ul", { className: "note" }, ...answer.inferred.map(({ message }) => element("li", {}, withFields(message)))));
  },
};
