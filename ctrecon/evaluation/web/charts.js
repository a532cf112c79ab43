// Line charts in SVG, with round ticks.
const brief = (value) => String(Number(value.toPrecision(4)));
const COLOURS = ["#1f5fbf", "#d9731a"];
const PLOT = { left: 70, right: 505, top: 22, bottom: 190 };

function roundStep(most) {
  const decade = 10 ** Math.floor(Math.log10(most));
  return decade * ([5, 2, 1].find((multiple) => multiple * decade <= most) ?? 1);
}

function roundTicks(low, high, least = 0) {
  const step = Math.max(roundStep((high - low || Math.abs(high) || 1) / 3), least);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(10)));
}

function logTicks(low, high) {
  const multiples = high / low > 100 ? [1] : [1, 2, 5];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    ticks.push(...multiples.map((multiple) => Number(`${multiple}e${power}`)).filter((tick) => tick >= low && tick <= high));
  }
  return ticks.length > 1 ? ticks : roundTicks(low, high);
}

// Draw `curves`, each with a value for each of `places`. Return functions that add shapes and convert x coordinates.
function chart(id, places, curves, { across, up, logarithmic = false, leastStep = 0, including = [] }) {
  const svg = byId(id);
  const add = (name, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, name));
    Object.entries(attributes).forEach(([key, value]) => node.setAttribute(key, value));
    node.textContent = text;
    return node;
  };
  const floored = (value) => (logarithmic ? Math.max(value, 1e-9) : value);
  const scaled = (value) => (logarithmic ? Math.log10(floored(value)) : value);
  const all = Object.values(curves).flatMap((curve) => [...curve].map(floored)).concat(including);
  const [low, high, first, last] = [Math.min(...all), Math.max(...all), places[0], places.at(-1)];
  const x = (place) => PLOT.left + ((PLOT.right - PLOT.left) * (place - first)) / (last - first || 1);
  const y = (value) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (scaled(value) - scaled(low))) / (scaled(high) - scaled(low) || 1);
  svg.replaceChildren();
  for (const tick of (logarithmic ? logTicks : roundTicks)(low, high)) {
    add("line", { x1: PLOT.left, x2: PLOT.right, y1: y(tick), y2: y(tick), stroke: "#e3e6ec" });
    add("text", { x: PLOT.left - 6, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  for (const tick of roundTicks(first, last, leastStep)) {
    add("line", { x1: x(tick), x2: x(tick), y1: PLOT.top, y2: PLOT.bottom + 3, stroke: "#e3e6ec" });
    add("text", { x: x(tick), y: PLOT.bottom + 16, "text-anchor": "middle", class: "tick" }, tick);
  }
  add("text", { x: (PLOT.left + PLOT.right) / 2, y: 225, "text-anchor": "middle" }, across);
  add("text", { transform: "translate(11 106) rotate(-90)", "text-anchor": "middle" }, up);
  Object.entries(curves).forEach(([name, curve], n) => {
    const points = [...curve].map((value, k) => `${x(places[k])},${y(value)}`).join(" ");
    add("polyline", { points, fill: "none", stroke: COLOURS[n], "stroke-width": 1.4 });
    add("text", { x: PLOT.left + 130 * n, y: 12, fill: COLOURS[n] }, name);
  });
  return { add, x, placeAt: (at) => first + ((at - PLOT.left) * (last - first)) / (PLOT.right - PLOT.left) };
}
