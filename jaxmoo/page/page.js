"use strict";

const MOST_ROWS = 500; // in the table at once
const MOST_LABELS = 30; // more names would hide each other in the plot
const SLIDER_STEPS = 1000;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const everyRow = data.f.map((_, row) => row);
const titles = data.criteria.map(({ name, isMax }) => name + (isMax ? " (max)" : ""));
const headers = [...titles, ...data.columns.map(({ name }) => name)];
const axes = { across: 0, up: Math.min(1, titles.length - 1), colour: 2 };
const limits = titles.map(() => [-Infinity, Infinity]);
const spans = titles.map((_, k) => {
  const values = data.f.map((row) => Number(row[k]));
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
});

// Users' text only ever becomes text nodes, or is escaped for Plotly, which reads some tags and $formulas$.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
const escaped = (text) => text.replace(/[&<>$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const shown = (value) =>
  String(typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(7)) : (value ?? ""));
const cellsOf = (row) => [...data.f[row], ...data.columns.map(({ values }) => values[row])].map(shown);

function describe(name, cells) {
  byId("name").textContent = name;
  byId("values").replaceChildren(...cells.flatMap((cell, k) => [element("dt", {}, headers[k]), element("dd", {}, cell)]));
}
const describeRow = (row) => describe(data.names[row], cellsOf(row));
const describeChosen = () =>
  describe(["Chosen", ...data.chosen.names].join(": "), [...data.chosen.f, ...data.chosen.values].map(shown));

function trace(points, more) {
  const place = { x: points.map((f) => f[axes.across]), y: points.map((f) => f[axes.up]) };
  return { type: "scatter", mode: "markers", hoverinfo: "skip", ...place, ...more };
}

function designs(rows, name, marker, isLabelled) {
  const tip = (row) => [data.names[row], ...titles.map((title, k) => `${title}: ${shown(data.f[row][k])}`)];
  return trace(rows.map((row) => data.f[row]), {
    name,
    marker,
    mode: isLabelled ? "markers+text" : "markers",
    text: rows.map((row) => escaped(data.names[row])),
    textposition: "top center",
    cliponaxis: false,
    customdata: rows,
    hoverinfo: "text",
    hovertext: rows.map((row) => tip(row).map(escaped).join("<br>")),
  });
}

function markerFor(rows) {
  if (titles.length < 3) return { size: 9, color: "#0072B2" };
  const [cmin, cmax] = spans[axes.colour];
  const colorbar = { title: { text: escaped(titles[axes.colour]), side: "right" }, thickness: 14 };
  const color = rows.map((row) => Number(data.f[row][axes.colour]));
  return { size: 12, color, cmin, cmax, colorscale: "Viridis", colorbar, line: { width: 1, color: "#333" } };
}

function draw(inside, outside) {
  const gap = titles.map(() => null);
  const star = { symbol: "star", size: 26, color: "#D55E00", line: { width: 1, color: "black" } };
  const traces = [
    trace(data.dominated, { name: "dominated", marker: { size: 5, color: "#ccc" } }),
    trace(data.segments.flatMap((ends) => [...ends, gap]), { name: "efficient segments", mode: "lines", line: { color: "#0072B2" } }),
    designs(outside, "outside the ranges", { size: 8, color: "#999", symbol: "circle-open" }, false),
    trace(data.chosen ? [data.chosen.f] : [], { name: "chosen", marker: star, hoverinfo: "name" }),
    designs(inside, "efficient", markerFor(inside), inside.length <= MOST_LABELS),
  ];
  const axis = (k) => ({ title: { text: escaped(titles[k] ?? "") }, type: "linear", zeroline: false, automargin: true });
  const layout = {
    xaxis: axis(axes.across),
    yaxis: axis(axes.up),
    hovermode: "closest",
    uirevision: `${axes.across} ${axes.up}`,
    legend: { orientation: "h", y: 1.1 },
    margin: { t: 30, r: 30 },
  };
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
  Plotly.react("plot", traces.filter(({ x }) => x.length), layout, config);
}

function tableRow(row) {
  const point = () => describeRow(row);
  const cells = [data.names[row], ...cellsOf(row)].map((cell) => element("td", {}, cell));
  return element("tr", { tabIndex: 0, onmouseenter: point, onfocus: point }, ...cells);
}

function update() {
  const isInside = (row) => limits.every(([least, most], k) => least <= data.f[row][k] && data.f[row][k] <= most);
  const inside = everyRow.filter(isInside);
  const cut = inside.length > MOST_ROWS ? `; the first ${MOST_ROWS} are listed` : "";
  byId("count").textContent = `${inside.length} of ${everyRow.length} designs are within the ranges${cut}`;
  document.querySelector("tbody").replaceChildren(...inside.slice(0, MOST_ROWS).map(tableRow));
  draw(inside, everyRow.filter((row) => !isInside(row)));
}

function rangeOf(title, k) {
  const [low, high] = spans[k];
  const sides = ["least", "most"].map((word, side) => {
    const [open, end, ariaLabel] = [side ? Infinity : -Infinity, side * SLIDER_STEPS, `${word} ${title}`];
    const box = element("input", { type: "number", step: "any", placeholder: `${word} ${shown(spans[k][side])}`, ariaLabel });
    const slider = element("input", { type: "range", min: 0, max: SLIDER_STEPS, defaultValue: end, ariaLabel });
    const take = () => {
      limits[k][side] = box.value === "" ? open : Number(box.value);
      update();
    };
    box.oninput = () => {
      slider.value = box.value === "" ? end : (SLIDER_STEPS * (box.value - low)) / (high - low);
      take();
    };
    slider.oninput = () => {
      box.value = Number(slider.value) === end ? "" : shown(low + ((high - low) * slider.value) / SLIDER_STEPS);
      take();
    };
    return { box, slider };
  });
  return element("fieldset", {}, element("legend", {}, title), ...sides.map((s) => s.box), ...sides.map((s) => s.slider));
}

function axisChoice(role) {
  const options = titles.map((title, k) => element("option", { selected: k === axes[role] }, title));
  const choice = element("select", {}, ...options);
  choice.onchange = () => {
    axes[role] = choice.selectedIndex;
    update();
  };
  return element("label", {}, `${role} `, choice);
}

byId("summary").textContent = data.summary;
byId("ranges").append(...titles.map(rangeOf));
byId("ranges").onsubmit = (event) => event.preventDefault();
byId("reset").onclick = () => {
  byId("ranges").reset();
  limits.forEach((pair) => pair.splice(0, 2, -Infinity, Infinity));
  update();
};
if (titles.length > 2) byId("axes").append(...Object.keys(axes).map(axisChoice));
document.querySelector("thead").append(element("tr", {}, ...["design", ...headers].map((name) => element("th", {}, name))));
update();
if (data.chosen) describeChosen();
byId("plot").on("plotly_hover", ({ points: [{ customdata }] }) =>
  customdata === undefined ? describeChosen() : describeRow(customdata),
);
