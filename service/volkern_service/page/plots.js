// The page's plots. Plotly reads markup in its labels, so those hold only numbers and names from
// the server.
import { element } from "./dom.js";

const SHADES = ["#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#d9a400"];
export const ACCENT = "#1f5fbf";
export const shade = (place, count) => SHADES[Math.round((place / Math.max(count - 1, 1)) * 5)];

// Draws a plot in `parent`, and returns a function that draws it again with other traces.
export function plot(parent, x, y, traces, layout = {}) {
  const holder = element("div", { className: "plot", role: "img", ariaLabel: `${y} against ${x}` });
  const axis = (text) => ({ title: { text, standoff: 12 }, automargin: true, zeroline: false });
  const draw = (shown) => {
    const axes = { xaxis: axis(x), yaxis: axis(y), margin: { l: 55, r: 10, t: 30, b: 45 } };
    const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } };
    const whole = { ...axes, legend, showlegend: false, ...layout };
    Plotly.react(holder, shown, whole, { responsive: true, displayModeBar: false });
  };
  parent.append(holder);
  draw(traces);
  return draw;
}

export function withErrors(x, y, errors, color = ACCENT, more = {}) {
  const bars = { array: errors, thickness: 1, width: 0, color: `${color}80` };
  return { x, y, error_y: bars, mode: "lines+markers", line: { color }, marker: { size: 4 }, ...more };
}
