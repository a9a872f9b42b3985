// Asks for the page's contents twice a second, and shows them. Text is only ever set as textContent.
"use strict";

const PAUSE_MS = 500;
const byId = (id) => document.getElementById(id);
const panels = new Map();
let version = "";
let wake = () => {};

function element(tag, className, ...contents) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...contents);
  return made;
}

// Leaves an unchanged part alone, so that the reader can select its text.
function fill(parent, items, make) {
  const shown = JSON.stringify(items);
  if (parent.shown !== shown) parent.replaceChildren(...items.map(make));
  parent.shown = shown;
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function setStatus(status) {
  setText(byId("status"), status);
  byId("status").dataset.status = status;
}

function legendKey({ symbol, colour, text }) {
  const mark = element("b", "", symbol);
  mark.style.color = colour;
  return element("span", "", mark, text);
}

function tile({ label, value, unit, note }) {
  const figure = element("b", "", value, element("i", "", unit));
  return element("div", "tile", element("span", "", label), figure, element("small", "", note));
}

function newPanel(name) {
  const parts = { title: element("h2", ""), legend: element("div", "legend"), plot: element("div", "plot") };
  const caption = element("figcaption", "");
  const box = element("figure", "", ...Object.values(parts), caption);
  box.dataset.chart = name;
  panels.set(name, { ...parts, caption, box });
  return panels.get(name);
}

function dropFigure(panel) {
  if (panel.document) {
    panel.document.clear();
    Bokeh.documents.splice(Bokeh.documents.indexOf(panel.document), 1);
  }
  panel.plot.replaceChildren();
  panel.document = panel.frame = null;
}

async function draw(panel, chart) {
  if (panel.frame !== chart.frame) {
    const item = await (await fetch(`frames/${chart.frame}`)).json();
    dropFigure(panel);
    const views = await Bokeh.embed.embed_item(item, panel.plot);
    panel.document = [...views][0].model.document;
    panel.frame = chart.frame;
    panel.layers = [];
  }
  chart.layers.forEach((columns, number) => {
    const shown = JSON.stringify(columns);
    if (panel.layers[number] === shown) return;
    panel.layers[number] = shown;
    const entries = Object.entries(columns).map(([name, values]) => [name, values.map((x) => x ?? NaN)]);
    panel.document.get_model_by_name(`layer${number}`).data = Object.fromEntries(entries);
  });
}

async function showCharts(charts) {
  for (const [name, panel] of panels) {
    if (charts.some((chart) => chart.name === name)) continue;
    dropFigure(panel);
    panel.box.remove();
    panels.delete(name);
  }
  charts.forEach((chart, place) => {
    const panel = panels.get(chart.name) ?? newPanel(chart.name);
    const there = byId("charts").children[place];
    if (there !== panel.box) byId("charts").insertBefore(panel.box, there ?? null);
    setText(panel.title, chart.title);
    setText(panel.caption, chart.caption);
    fill(panel.legend, chart.legend, legendKey);
  });
  for (const chart of charts) await draw(panels.get(chart.name), chart);
}

async function show(page) {
  const { finished = 0, tiles = [], events = [], charts = [] } = page;
  document.title = `${page.status} · ${page.folder} · risloop`;
  setText(byId("job"), `risloop ${page.job ?? "watch"}`);
  setText(byId("folder"), page.folder);
  setStatus(page.status);
  setText(byId("backend"), page.backend ? `Backend: ${page.backend}` : "");
  setText(byId("count"), page.count ?? "");
  byId("points").hidden = finished < 2;
  byId("slider").max = Math.max(finished - 1, 0);
  if (chosen === null || chosen === page.point) byId("slider").value = page.point ?? 0;
  setText(byId("shown"), `Point ${page.point}`);
  fill(byId("alerts"), page.alerts, (text) => element("p", "alert", text));
  fill(byId("remarks"), page.remarks, (text) => element("p", "remark", text));
  fill(byId("tiles"), tiles, tile);
  byId("log").hidden = !events.length;
  fill(byId("events"), events, ({ time, point, text }) =>
    element("li", "", `${new Date(time).toLocaleTimeString()}, point ${point}: ${text}`));
  await showCharts(charts);
  document.body.dataset.point = page.point ?? "";
}

// The point that the reader chose, or null to follow the latest. ?point=N in the address chooses one.
let chosen = null;

function choose(point) {
  chosen = point;
  byId("follow").checked = point === null;
  wake();
}

async function refresh() {
  let response;
  try {
    response = await fetch(`contents?${new URLSearchParams({ point: chosen ?? "", version })}`);
  } catch {
    version = "";
    setStatus("offline");
  }
  byId("offline").hidden = Boolean(response);
  if (response?.status !== 200) return;
  const page = await response.json();
  await show(page);
  version = page.version;
}

async function follow() {
  for (;;) {
    const asked = chosen;
    const began = performance.now();
    if (!document.hidden || !version) await refresh().catch(console.error);
    if (asked !== chosen) continue;
    // A page that is slow to draw rests for longer, and leaves the processor to the run.
    const pause = Math.min(Math.max(PAUSE_MS, 2 * (performance.now() - began)), 4 * PAUSE_MS);
    await new Promise((resolve) => { wake = resolve; setTimeout(resolve, pause); });
  }
}

Bokeh.set_log_level("warn");
byId("slider").addEventListener("input", () => choose(Number(byId("slider").value)));
byId("follow").addEventListener("change", () => choose(byId("follow").checked ? null : Number(byId("slider").value)));
const linked = new URLSearchParams(location.search).get("point");
choose(/^\d{1,15}$/.test(linked) ? Number(linked) : null);
follow();
