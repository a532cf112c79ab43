// `cursor` is a voxel of the whole volume: slice, row and column.
// A box is either the whole volume, binned, or a part of it at full resolution.
const cursor = data.shape.map((length) => length >> 1);
const VIEWS = { image: 0, front: 1, side: 2 };
const shownBox = () => (byId("zoom").checked ? data.part : data.whole);
const shownWindow = () => [Number(byId("black").value), Number(byId("white").value)];
const clamped = (value, count) => Math.min(Math.max(Math.floor(value), 0), count - 1);
const indexIn = (box, axis) => clamped((cursor[axis] - box.corner[axis]) / box.factors[axis], box.image.shape[axis]);
const placeOf = (box, axis, index) => box.corner[axis] + index * box.factors[axis] + (box.factors[axis] >> 1);
const extentOf = (box, axis) => box.image.shape[axis] * box.factors[axis] * data.spacing[axis];
const numberOf = (box, axis) => data.first[axis] + placeOf(box, axis, indexIn(box, axis));
const otherAxes = (axis) => [0, 1, 2].filter((other) => other !== axis);
const percent = (share) => `${100 * share}%`;

function drawView(id, box) {
  const [axis, canvas] = [VIEWS[id], byId(id)];
  const [down, across] = otherAxes(axis);
  const plane = planeOf(box.image, axis, indexIn(box, axis));
  paint(id, plane, shownWindow());
  // A thin volume is stretched, so that its side can be seen and clicked.
  const aspect = extentOf(box, across) / extentOf(box, down);
  canvas.style.aspectRatio = axis ? Math.min(Math.max(aspect, 0.5), 8) : aspect;
  const share = (one) => (indexIn(box, one) + 0.5) / box.image.shape[one];
  canvas.parentNode.querySelector(".across").style.top = percent(axis ? 1 - share(down) : share(down));
  canvas.parentNode.querySelector(".down").style.left = percent(share(across));
  const coarser = box.factors[2] > 1 ? `, binned by ${box.factors[2]}` : "";
  const stretched = axis && (aspect > 8 || aspect < 0.5) ? ", not to scale" : "";
  const name = data.shape[0] > 1 ? `${["Slice", "Row", "Column"][axis]} ${numberOf(box, axis)}` : "Image";
  byId(`${id}-caption`).textContent = name + (axis ? stretched : `${coarser}. Click or drag to move the lines.`);
  return plane;
}

function drawScaleAndOutline(box) {
  const length = roundStep(extentOf(box, 2) / 4);
  byId("bar").style.width = percent(length / extentOf(box, 2));
  byId("bar").textContent = `${brief(length)} ${data.unit}`;
  byId("outline").hidden = !data.part || box === data.part;
  if (!data.part) return;
  const [[, top, left], [, height, width]] = [data.part.corner, data.part.image.shape].map((one) => one.map((value, axis) => percent(value / data.shape[axis])));
  Object.assign(byId("outline").style, { top, left, height, width });
}

function drawComparison() {
  const { ours, plain, caption } = (byId("zoom").checked && data.plain.part) || data.plain.whole;
  paint("ours", planeOf(ours), shownWindow());
  paint("plain", planeOf(plain), shownWindow());
  byId("ours-caption").textContent = caption;
  const range = paintSigned("removed", less(planeOf(plain), planeOf(ours)));
  byId("removed-caption").textContent = `FBP minus the result, ${range}. Noise, streaks and outlines of sharpened edges belong here; filled shapes are lost detail.`;
}

let drawWindow;

function draw() {
  const box = shownBox();
  const [plane] = Object.keys(VIEWS).filter((id) => id === "image" || data.shape[0] > 1).map((id) => drawView(id, box));
  const line = (image) => image.values.subarray(indexIn(box, 1) * image.cols, (indexIn(box, 1) + 1) * image.cols);
  const curves = { image: line(plane) };
  if (box.truth) {
    const truth = planeOf(box.truth, 0, indexIn(box, 0));
    paint("truth", truth, shownWindow());
    byId("difference-caption").textContent = `Difference, ${paintSigned("difference", less(plane, truth))}`;
    curves.truth = line(truth);
  }
  const places = Array.from(curves.image, (_, k) => (placeOf(box, 2, k) - (data.shape[2] - 1) / 2) * data.spacing[2]);
  chart("profile", places, curves, { across: `from the middle, ${data.unit}`, up: data.valueUnit });
  byId("profile-caption").textContent = `Profile along row ${numberOf(box, 1)}`;
  byId("probe").textContent = `At the lines: ${brief(curves.image[indexIn(box, 2)])}`;
  Object.assign(byId("slice"), { max: box.image.shape[0] - 1, value: indexIn(box, 0) });
  byId("slice-number").textContent = numberOf(box, 0);
  drawScaleAndOutline(box);
  drawWindow();
}

function setWindow(ends) {
  [byId("black").value, byId("white").value] = ends.map((end) => Number(end.toPrecision(5)));
  redraw();
}

function redraw() {
  draw();
  if (data.plain) drawComparison();
}

// `begin(place)` returns the function to call as the pointer is dragged. A place is [y, x] in fractions of the node.
function onDrag(node, begin) {
  const at = (event) => {
    const frame = node.getBoundingClientRect();
    return [(event.clientY - frame.top) / frame.height, (event.clientX - frame.left) / frame.width];
  };
  let follow = null;
  node.addEventListener("pointerdown", (event) => {
    event.preventDefault();
    follow = begin(at(event));
    follow(at(event));
  });
  window.addEventListener("pointermove", (event) => follow?.(at(event)));
  ["pointerup", "pointercancel"].forEach((name) => window.addEventListener(name, () => (follow = null)));
}

function setUpHistogram() {
  const { places, counts } = data.histogram;
  const plot = chart("histogram", places, { "": counts }, { across: data.valueUnit, up: "count", logarithmic: true });
  const band = plot.add("rect", { y: PLOT.top, height: PLOT.bottom - PLOT.top, fill: "#ffd54a40", stroke: "#b58900", "stroke-width": 2 });
  const ends = () => shownWindow().map((end) => Math.min(Math.max(plot.x(end), PLOT.left), PLOT.right));
  drawWindow = () => {
    band.setAttribute("x", Math.min(...ends()));
    band.setAttribute("width", Math.abs(ends()[1] - ends()[0]));
  };
  onDrag(byId("histogram"), ([, share]) => {
    const [from, was, [left, right]] = [520 * share, shownWindow(), ends()];
    const grip = Math.min(12, (right - left) / 3);
    const taken = from < left + grip ? 0 : from > right - grip ? 1 : null;
    return ([, now]) => {
      const value = plot.placeAt(520 * now);
      const moved = was.map((end, k) => (taken === null ? end + value - plot.placeAt(from) : k === taken ? value : end));
      if (moved[0] < moved[1]) setWindow(moved);
    };
  });
}

function drawDetection(ours) {
  byId("limits").append(...ours.words.map((textContent) => made("li", { textContent })));
  const both = (id, places, pick, labels) => {
    byId(id).parentNode.hidden = places.length < 2;
    if (places.length > 1) chart(id, places, { "this result": pick(ours), ...(ours.fbp && { "plain FBP": pick(ours.fbp) }) }, { ...labels, including: [0, 1] });
  };
  both("pores", ours.pores.radius, (one) => one.pores.kept, { across: "radius, voxels", up: "share of its contrast" });
  both("volumes", ours.pores.radius, (one) => one.pores.volume, { across: "radius, voxels", up: "share of its volume" });
  const across = ours.crack_profile.map((_, k, all) => k - (all.length - 1) / 2);
  both("crack", across, (one) => one.crack_profile, { across: "from its middle, voxels", up: "share of its contrast" });
  const percents = ours.inclusions.contrast.map((share) => 100 * share);
  both("inclusions", percents, (one) => one.inclusions.kept, { across: "true contrast, %", up: "share of its contrast" });
}

function drawTheRest() {
  if (data.detection) drawDetection(data.detection);
  if (data.sinogram) {
    paint("sinogram", planeOf(data.sinogram), data.sinogram.window);
    byId("sinogram-caption").textContent = `Sinogram of row ${data.row}. Views run down; masked rays are green.`;
    const range = paintSigned("residual", planeOf(data.residual));
    byId("residual-caption").textContent = `Residual, ${range}. It includes whatever lies outside the image.`;
  }
  if (data.history?.length > 1) {
    const curves = { "relative residual": data.history.map((entry) => entry.residual) };
    if ("nmad" in data.history[0]) curves.r = data.history.map((entry) => entry.nmad);
    chart("convergence", data.history.map((entry) => entry.cycle), curves, { across: "cycle", up: "share", logarithmic: true, leastStep: 1 });
  }
  if (data.rings) {
    const { frequencies, correlations, threshold, words } = data.rings;
    const curves = { "ring correlation": correlations, threshold: correlations.map(() => threshold) };
    chart("rings", frequencies, curves, { across: `cycles ${data.perUnit}`, up: "correlation" });
    byId("resolution").textContent = words;
  }
  for (const { name, before, after } of data.repairs ?? []) {
    const pair = { [`Without: ${name}`]: before, [`With: ${name}`]: after };
    byId("repairs").append(...Object.entries(pair).map(([alt, src]) => figureOf(made("img", { src, alt }), alt)));
  }
}

const present = {
  ".volume": data.shape[0] > 1,
  ".part": data.part,
  ".truth": data.whole.truth,
  ".plain": data.plain,
  ".detection": data.detection,
  ".repairs": data.repairs?.length,
  ".scan": data.sinogram,
  ".rings": data.rings,
  ".history": data.history?.length > 1,
  ".charts": data.rings || data.history?.length > 1,
};
for (const [selector, isPresent] of Object.entries(present)) {
  document.querySelectorAll(selector).forEach((node) => (node.hidden = !isPresent));
}
for (const [id, axis] of Object.entries(VIEWS)) {
  onDrag(byId(id), () => ([top, left]) => {
    const [box, shares] = [shownBox(), [axis ? 1 - top : top, left]];
    otherAxes(axis).forEach((other, k) => (cursor[other] = placeOf(box, other, clamped(shares[k] * box.image.shape[other], box.image.shape[other]))));
    draw();
  });
}
byId("slice").addEventListener("input", () => {
  cursor[0] = placeOf(shownBox(), 0, Number(byId("slice").value));
  draw();
});
byId("zoom").addEventListener("input", () => {
  if (byId("zoom").checked) data.part.image.shape.forEach((length, axis) => (cursor[axis] = placeOf(data.part, axis, length >> 1)));
  redraw();
});
["black", "white"].forEach((id) => byId(id).addEventListener("input", redraw));
const resetWindow = () => setWindow((data.whole.truth ?? data.whole.image).window);
byId("reset").addEventListener("click", resetWindow);
setUpHistogram();
resetWindow();
drawTheRest();
