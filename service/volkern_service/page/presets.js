import { call } from "./api.js";

// The Heston parameters are fits to real chains: SPX in March 2026, and AAPL in September 2025.
const spx = { type: "heston", v0: 0.0535, kappa: 1.032, theta: 0.0644, sigma: 0.624, rho: -0.883 };
const aapl = { type: "heston", v0: 0.0642, kappa: 1.491, theta: 0.097, sigma: 0.69, rho: -0.468 };
const base = { model: spx, market: { spot: 100, rate: 0.04 }, greeks: ["delta", "gamma", "vega"] };
const put = { type: "vanilla", right: "put", strike: 100, expiry: 1 };
const asian = { ...put, type: "asian", right: "call", fixings: 52 };

const templates = Object.entries(await call("page/templates.json"));
const scripts = templates.map(([name, request]) => [`Script: ${name.replaceAll("_", " ")}`, request]);

export const presets = {
  "American put": { ...base, contract: { ...put, exercise: "american" } },
  "American call with dividends": {
    ...base,
    model: aapl,
    market: { spot: 100, rate: 0.04, dividends: [{ time: 0.4, cash: 2.5 }, { time: 0.9, cash: 2.5 }] },
    contract: { ...put, right: "call", exercise: "american" },
  },
  "European put with jumps": {
    ...base,
    model: { ...spx, type: "bates", jump_intensity: 0.3, jump_mean: -0.12, jump_std: 0.1 },
    contract: put,
  },
  "Weekly Asian call": { ...base, contract: asian, greeks: ["delta"] },
  "Knock-out call": {
    ...base,
    contract: { ...put, type: "barrier", right: "call", kind: "down_out", level: 65, monitoring: 52 },
  },
  Autocallable: {
    ...base,
    contract: {
      ...{ type: "autocallable", expiry: 2, observations: 8, notional: 100, autocall_level: 100 },
      ...{ coupon: 0.02, coupon_level: 80, strike: 100, knock_in_level: 65, knock_in_monitoring: 1 },
    },
  },
  ...Object.fromEntries(scripts),
  "A long job: 100 million paths": {
    ...base,
    contract: asian,
    method: { type: "monte_carlo", paths: 100_000_000 },
    greeks: [],
  },
};
