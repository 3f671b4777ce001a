// A job, watched as it converges. It goes on if the page is closed, and its id is in the URL.
import { Refusal, call, events } from "./api.js";
import { element, figures, note } from "./dom.js";
import { ACCENT, plot } from "./plots.js";
import { showPrice } from "./views.js";

function band(points) {
  const x = points.map((point) => point.seconds);
  const edge = (by) => ({ x, y: points.map((p) => p.value + by * p.stderr), mode: "lines", line: { width: 0 } });
  return [edge(-3), { ...edge(3), fill: "tonexty", fillcolor: "#1f5fbf30" }, { ...edge(0), line: { color: ACCENT } }];
}

export const job = {
  name: "Long job",
  title: "A job, as it converges",
  action: "Start a job",
  hint: "A job runs on the server even if you close this page. To watch one, choose the last preset and start it.",
  route: "v1/jobs",
  python: "submit",
  body: ({ request }) => ({ kind: "price", request }),
  async show(out, { id }, _, { signal, report }) {
    const route = `v1/jobs/${encodeURIComponent(id)}`;
    const onclick = () => call(route, { method: "DELETE" }).catch(report);
    const [bar, state] = [element("progress", { ariaLabel: "Progress" }), element("p", { id: "state" })];
    const controls = element("p", {}, bar, element("button", { onclick }, "Cancel"));
    out.append(note(`Job ${id}`), state, controls);
    const [points, start] = [[], performance.now()];
    let draw;
    try {
      for await (const { status, progress, estimate, result, problem } of events(`${route}/events`, signal)) {
        const sofar = estimate ? `: ${figures(estimate.value, 3 * estimate.stderr).join(" ± ")}` : "";
        [state.textContent, bar.value] = [`${status}${sofar}`, progress];
        if (estimate) {
          points.push({ ...estimate, seconds: (performance.now() - start) / 1000 });
          draw ??= plot(out, "seconds", "estimate, with three standard errors", []);
          draw(band(points));
        }
        if (problem) throw new Refusal(problem.detail, problem.errors);
        if (result) showPrice(out, result);
        if (result || status === "cancelled") return;
      }
      throw new Refusal("The server is stopping. The job goes on after its restart: reload then.");
    } finally {
      controls.remove();
    }
  },
};
