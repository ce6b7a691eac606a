// Fills the panels that the live page and the report share. Names are only ever set as text.

const MOST_STRETCHES = 12;
const CONFIG = { displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
const $ = (id) => document.getElementById(id);
const seconds = (time_s) => `${time_s.toFixed(2)} s`;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function reveal(id, isWanted) {
  $(id).closest("section").hidden = !isWanted;
}

function length(metres) {
  if (metres === null) return "";
  if (metres < 0.01) return `${(1e3 * metres).toPrecision(2)} mm`;
  if (metres >= 1e3) return `${(metres / 1e3).toFixed(1)} km`;
  return metres < 1 ? `${(100 * metres).toFixed(1)} cm` : `${metres.toFixed(2)} m`;
}

const plotted = new Map();
const resizing = new ResizeObserver((changes) => changes.forEach(({ target }) => {
  if (target.clientWidth && target.layout.width !== target.clientWidth) plot(target, plotted.get(target));
}));

/** The user's zoom and choice of traces outlast each redrawing. */
function plot(holder, { data, layout }) {
  const common = {
    width: holder.clientWidth, uirevision: "kept", showlegend: true,
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 60, r: 12, t: 28, b: 40 }, hoverlabel: { namelength: -1 }, modebar: { orientation: "v" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
  // Axes of equal scale keep too tight a range through a change of width, so they start afresh.
  if (holder.layout?.yaxis?.scaleanchor && holder.layout.xaxis.autorange && holder.layout.width !== common.width) Plotly.purge(holder);
  Plotly.react(holder, data, { ...common, ...structuredClone(layout) }, CONFIG);
  plotted.set(holder, { data, layout });
  resizing.observe(holder);
}

/** The warnings as they were at a time: those that stood, by rank, and then those withdrawn. */
function showWarnings(warnings, time_s) {
  const items = warnings.flatMap(({ code, message, rank, spans_s }) => {
    const begun = spans_s.filter(([start]) => start <= time_s), [start, end] = begun.at(-1) ?? [];
    if (spans_s.length && !begun.length) return [];
    const stands = (end ?? Infinity) > time_s || !begun.length;
    let when = begun.length ? `since ${seconds(start)}` : "whole run";
    if (!stands) when = `withdrawn at ${seconds(end)}`;
    if (!stands || begun.length > 1) when += `, first raised at ${seconds(begun[0][0])}`;
    const item = element("li", element("b", `${code} · ${when}`), " ", message);
    item.className = stands ? `standing${rank > 2 ? " advice" : ""}` : "withdrawn";
    return [{ item, stands, rank }];
  });
  items.sort((a, b) => b.stands - a.stands || a.rank - b.rank);
  $("alerts").replaceChildren(...items.map(({ item }) => item));
  reveal("alerts", items.length || $("doubted").textContent);
}

function showDoubted(rows) {
  const spans = stretches(rows, isAnyDoubted).map((each) =>
    (each.length > 1 ? `${each[0].time_s.toFixed(2)} to ` : "") + seconds(each.at(-1).time_s));
  if (spans.length > MOST_STRETCHES) spans.splice(MOST_STRETCHES, Infinity, `and ${spans.length - MOST_STRETCHES} more`);
  $("doubted").textContent = spans.length ? `Not trusted: ${spans.join(", ")}.` : "";
}

/** A line for each mover, as of the last of some rows. */
function showFixes(rig, rows) {
  const row = rows.at(-1), heads = ["mover", `position at ${seconds(row.time_s)} (m)`, "± (1σ)", "error", "trust"];
  const lines = rig.movers.map((name, mover) => {
    const key = Object.assign(element("span", "● "), { style: `color: ${colour(mover)}` });
    const first = rows.findLastIndex((each) => each.trusted[mover]) + 1, isFix = hasFix(row, mover);
    const trust = row.trusted[mover] ? "trusted" : `not trusted since ${seconds(rows[first].time_s)}`;
    const place = isFix ? row.position_m[mover].map((value) => value.toFixed(2)).join(", ") : "no fix";
    const figures = [place, length(spread(row, mover)), length(distance(row, mover))].map((text) => element("td", text));
    const verdict = Object.assign(element("td", trust), { className: row.trusted[mover] ? "" : "doubt" });
    return element("tr", element("td", key, name), ...figures, verdict);
  });
  $("fixes").replaceChildren(element("tr", ...heads.map((text) => element("th", text))), ...lines);
}

function showSurfaces(surfaces) {
  reveal("surfaces", surfaces.length);
  surfaces.forEach((surface, n) => plot($("surfaces").children[n] ?? $("surfaces").appendChild(element("div")), surfaceChart(surface)));
  [...$("surfaces").children].forEach((holder, n) => (holder.hidden = n >= surfaces.length));
}

/** A run up to the row of some number, and any more charts by the id of their holder. */
function showRun(run, number, more) {
  const rows = run.rows.slice(0, number + 1), { rig } = run;
  showDoubted(rows);
  showWarnings(run.warnings, rows.at(-1).time_s);
  showFixes(rig, rows);
  const charts = Object.entries({
    ...mapCharts(rig, rows, run.rows), sky: skyChart(rows), distance: distanceChart(rig, rows),
    nis: nisChart(rows), levels: levelsChart(rig, rows), ...more,
  });
  charts.forEach(([id, chart]) => reveal(id, chart));
  charts.forEach(([id, chart]) => chart && plot($(id), chart));
}
