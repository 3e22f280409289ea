// Draws the charts of the chosen region or group, from the data that report/picker.py gives.
"use strict";
const places = JSON.parse(document.getElementById("places").textContent);
const choice = document.getElementById("place");
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [420, 270, 58, 404, 42, 230];

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function compact(value) {
  const [size, suffix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([x]) => Math.abs(value) >= x) || [1, ""];
  return Number((value / size).toPrecision(6)) + suffix;
}

// Round values that span the layers. A wide band far ahead must not flatten the lines and dots.
function levels(layers) {
  const values = own => own.flatMap(layer => layer.y.flat());
  const solid = Math.max(...values(layers.filter(layer => layer.kind !== "band")));
  const high = Math.min(Math.max(...values(layers)), solid > 0 ? 2.5 * solid : Infinity) || 1;
  const low = Math.min(0, ...values(layers));
  const power = 10 ** Math.floor(Math.log10((Math.max(high, 0) - low) / 5));
  const step = power * [1, 2, 5, 10].find(x => (Math.max(high, 0) - low) / (x * power) <= 5.001);
  const first = Math.floor(low / step);
  return Array.from({length: Math.ceil(Math.max(high, 0) / step) - first + 1}, (_, at) => (first + at) * step);
}

function drawLayer(svg, layer, x, y) {
  const points = values => values.map((value, at) => `${x(layer.x[at])},${y(value)}`);
  const [first, second] = layer.y;
  if (layer.kind === "dots") {
    const r = first.length > 40 ? 1.5 : 2.3;
    first.forEach((value, at) => add(svg, "circle", {cx: x(layer.x[at]), cy: y(value), r, fill: layer.colour}));
  } else if (layer.kind === "band" || layer.kind === "area") {
    const outline = [...points(first), ...points(second || first.map(() => 0)).reverse()];
    add(svg, "polygon", {points: outline.join(" "), fill: layer.colour, opacity: second ? 0.2 : 0.7});
  } else {
    const dashes = layer.kind === "dashes" ? "6 3" : "none";
    const style = {fill: "none", stroke: layer.colour, "stroke-width": 1.6, "stroke-dasharray": dashes};
    add(svg, "polyline", {points: points(first).join(" "), ...style});
  }
}

function drawAxes(svg, chart, ticks, x, y) {
  add(svg, "text", {x: LEFT, y: 16, "font-size": 14}, chart.title);
  add(svg, "text", {transform: `translate(13,${(TOP + BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle"}, chart.unit);
  add(svg, "text", {x: (LEFT + RIGHT) / 2, y: BOTTOM + 34, "text-anchor": "middle"}, chart.axis);
  add(svg, "path", {d: `M${LEFT},${TOP}V${BOTTOM}H${RIGHT}`, fill: "none", stroke: "black"});
  for (const value of ticks) {
    add(svg, "path", {d: `M${LEFT},${y(value)}h-4`, stroke: "black"});
    add(svg, "text", {x: LEFT - 7, y: y(value) + 4, "text-anchor": "end"}, compact(value));
  }
  for (const [day, label] of chart.ticks) {
    add(svg, "path", {d: `M${x(day)},${BOTTOM}v4`, stroke: "black"});
    label.split("\n").forEach((line, at) => add(svg, "text", {x: x(day), y: BOTTOM + 18 + 14 * at, "text-anchor": "middle"}, line));
  }
  chart.marks.forEach(([day, text], at) => {
    const share = (x(day) - LEFT) / (RIGHT - LEFT);
    let side = share < 0.25 ? "start" : share > 0.75 ? "end" : "middle";
    if (chart.marks.length > 1) side = at ? "start" : "end";
    add(svg, "path", {d: `M${x(day)},${TOP}V${BOTTOM}`, stroke: "#555", "stroke-dasharray": at ? "4 2" : "1 2"});
    add(svg, "text", {x: x(day), y: TOP - 5, "text-anchor": side, "font-size": 11, fill: "#555"}, `\u00a0${text}\u00a0`);
  });
}

function legend(layers) {
  const caption = document.createElement("figcaption");
  for (const layer of layers.filter(each => each.key)) {
    const entry = caption.appendChild(document.createElement("span"));
    const sample = {...layer, x: layer.kind === "dots" ? [9] : [0, 18], y: [[5, 5]]};
    if (layer.kind === "dots") sample.y = [[5]];
    if (layer.kind === "band") sample.y = [[0, 0], [10, 10]];
    if (layer.kind === "area") sample.y = [[10, 10]];
    drawLayer(add(entry, "svg", {width: 22, height: 10}), sample, x => x, y => y);
    entry.append(layer.key);
  }
  return caption;
}

function draw(chart) {
  const figure = document.createElement("figure");
  figure.className = "panel";
  const svg = add(figure, "svg", {viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": chart.title, "font-size": 12});
  const ticks = levels(chart.layers);
  const x = day => LEFT + (RIGHT - LEFT) * (day - chart.from) / (chart.to - chart.from);
  const y = value => Math.max(BOTTOM - (BOTTOM - TOP) * (value - ticks[0]) / (ticks.at(-1) - ticks[0]), TOP);
  chart.layers.forEach(layer => drawLayer(svg, layer, x, y));
  drawAxes(svg, chart, ticks, x, y);
  figure.append(legend(chart.layers));
  return figure;
}

function show() {
  const place = places[choice.value];
  document.getElementById("place-name").textContent = place.name;
  document.getElementById("place-text").textContent = place.text;
  document.getElementById("place-charts").replaceChildren(...place.charts.map(draw));
}

choice.addEventListener("change", show);
show();
