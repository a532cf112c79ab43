"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const brief = (value) => String(Number(value.toPrecision(4)));
const MASKED = 65535;
const COLOURS = ["#1f5fbf", "#d9731a"];

function unpack(packed, slice = 0) {
  packed.bytes ??= atob(packed.levels);
  const [, rows, cols] = packed.shape;
  const values = Float64Array.from({ length: rows * cols }, (_, k) => {
    const at = 2 * (slice * rows * cols + k);
    const level = packed.bytes.charCodeAt(at) + 256 * packed.bytes.charCodeAt(at + 1);
    return level === MASKED ? NaN : packed.low + level * packed.step;
  });
  return { rows, cols, values };
}

const grey = (t) => [255 * t, 255 * t, 255 * t];
const blueToRed = (t) => [510 * t, 255 - 400 * Math.abs(t - 0.5), 510 * (1 - t)];

function paint(id, { rows, cols, values }, [low, high], colour) {
  const canvas = Object.assign(byId(id), { width: cols, height: rows });
  const pixels = new ImageData(cols, rows);
  values.forEach((value, k) => {
    const share = Math.min(Math.max((value - low) / (high - low || 1), 0), 1);
    pixels.data.set(Number.isNaN(value) ? [0, 170, 60, 255] : [...colour(share), 255], 4 * k);
  });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
}

function paintSigned(id, image) {
  const sizes = image.values.map(Math.abs).filter(Number.isFinite).sort();
  const reach = sizes[Math.floor(0.99 * sizes.length)] || sizes.at(-1) || 1;
  paint(id, image, [-reach, reach], blueToRed);
  return `from -${brief(reach)} (blue) to ${brief(reach)} (red)`;
}

function chart(id, curves, firstX, logarithmic) {
  const svg = byId(id);
  const add = (name, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, name));
    Object.entries(attributes).forEach(([key, value]) => node.setAttribute(key, value));
    node.textContent = text;
  };
  const scaled = (value) => (logarithmic ? Math.log10(Math.max(value, 1e-9)) : value);
  const all = Object.values(curves).flatMap((curve) => [...curve].map(scaled));
  const [low, high, count] = [Math.min(...all), Math.max(...all), Object.values(curves)[0].length];
  const x = (k) => 70 + (435 * k) / (count - 1 || 1);
  const y = (value) => 195 - (170 * (value - low)) / (high - low || 1);
  svg.replaceChildren();
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const [level, k] = [low + share * (high - low), Math.round(share * (count - 1))];
    add("line", { x1: 70, x2: 505, y1: y(level), y2: y(level), stroke: "#e3e6ec" });
    add("text", { x: 64, y: y(level) + 4, "text-anchor": "end" }, brief(logarithmic ? 10 ** level : level));
    add("text", { x: x(k), y: 212, "text-anchor": "middle" }, firstX + k);
  }
  Object.entries(curves).forEach(([name, curve], n) => {
    const points = [...curve].map((value, k) => `${x(k)},${y(scaled(value))}`).join(" ");
    add("polyline", { points, fill: "none", stroke: COLOURS[n], "stroke-width": 1.4 });
    add("text", { x: 70 + 130 * n, y: 14, fill: COLOURS[n] }, name);
  });
}

let shown;
let profileRow = data.image.shape[1] >> 1;

function draw() {
  const slice = Number(byId("slice").value);
  const window = [Number(byId("black").value), Number(byId("white").value)];
  const line = (image) => image.values.subarray(profileRow * image.cols, (profileRow + 1) * image.cols);
  shown = unpack(data.image, slice);
  paint("image", shown, window, grey);
  const curves = { picture: line(shown) };
  if (data.truth) {
    const truth = unpack(data.truth, slice);
    const difference = { ...shown, values: shown.values.map((value, k) => value - truth.values[k]) };
    paint("truth", truth, window, grey);
    byId("difference-caption").textContent = `Difference, ${paintSigned("difference", difference)}`;
    curves.truth = line(truth);
  }
  chart("profile", curves, 0, false);
  byId("profile-caption").textContent = `Profile along row ${profileRow}. Click the picture for another.`;
  byId("slice-number").textContent = data.slices[slice];
}

function resetWindow() {
  [byId("black").value, byId("white").value] = (data.truth ?? data.image).window.map(brief);
  draw();
}

function pixelAt(event) {
  const place = (offset, length, count) => Math.min(Math.max(Math.floor((offset / length) * count), 0), count - 1);
  return [place(event.offsetY, event.target.clientHeight, shown.rows), place(event.offsetX, event.target.clientWidth, shown.cols)];
}

function drawScaleBar() {
  const width = data.pixel * data.image.shape[2];
  const decade = 10 ** Math.floor(Math.log10(width / 4));
  const length = decade * [5, 2, 1].find((multiple) => multiple * decade <= width / 4);
  byId("bar").style.width = `${(100 * length) / width}%`;
  byId("bar").textContent = `${brief(length)} ${data.unit}`;
}

const present = { ".truth": data.truth, ".scan": data.sinogram, ".history": data.history?.length, "#slicer": data.slices.length > 1 };
for (const [selector, isPresent] of Object.entries(present)) {
  document.querySelectorAll(selector).forEach((node) => (node.hidden = !isPresent));
}
if (data.sinogram) {
  paint("sinogram", unpack(data.sinogram), data.sinogram.window, grey);
  byId("sinogram-caption").textContent = `Sinogram of row ${data.row}. Views run down; masked rays are green.`;
  const range = paintSigned("residual", unpack(data.residual));
  byId("residual-caption").textContent = `Residual, ${range}. It includes whatever lies outside the picture.`;
}
if (data.history?.length) {
  const curves = { "relative residual": data.history.map((entry) => entry.residual) };
  if ("nmad" in data.history[0]) curves.r = data.history.map((entry) => entry.nmad);
  chart("convergence", curves, 1, true);
}
Object.assign(byId("slice"), { max: data.slices.length - 1, value: data.slices.length >> 1 });
["slice", "black", "white"].forEach((id) => byId(id).addEventListener("input", draw));
byId("reset").addEventListener("click", resetWindow);
byId("image").addEventListener("click", (event) => {
  [profileRow] = pixelAt(event);
  draw();
});
byId("image").addEventListener("mousemove", (event) => {
  const [row, col] = pixelAt(event);
  byId("probe").textContent = `row ${row}, column ${col}: ${brief(shown.values[row * shown.cols + col])}`;
});
drawScaleBar();
resetWindow();
