// Errors, links and signals, as Plotly's figures. With nothing to show, a chart is falsy.

const INK = "#22262b", FAINT = "#8a929c", DOUBT = "#c23b4e";
// None is red, which means "not trusted".
const COLOURS = ["#1f6fb2", "#e8a020", "#2e9a5c", "#8460b5", "#17b5c5", "#8c6239", "#9aa820", "#27336b"];
const MOST_LINKS = 48;

const colour = (n) => COLOURS[n % COLOURS.length];
/** Plotly reads some HTML in any text. */
const literal = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const axis = (text, more) => ({ title: { text, standoff: 6 }, gridcolor: "#e6e9ed", zeroline: false, exponentformat: "none", ...more });
const level = (y, color) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1, dash: "dash" } });
const curve = (rows, name, y, line) => ({ x: times(rows), y, name: literal(name), mode: rows.length > 1 ? "lines" : "markers", line: { width: 1.5, ...line } });

/** A layout over time, shaded where a fix is not trusted. */
function overTime(rows, height, yaxis, lines = []) {
  const half = (rows.at(-1).time_s - rows[0].time_s) / (2 * rows.length);
  const shades = stretches(rows, isAnyDoubted).map((each) => ({
    type: "rect", x0: each[0].time_s - half, x1: each.at(-1).time_s + half, yref: "paper", y0: 0, y1: 1,
    fillcolor: `${DOUBT}20`, line: { width: 0 }, layer: "below",
  }));
  return { height, xaxis: axis("time (s)", { hoverformat: ".2f" }), yaxis, shapes: [...shades, ...lines], hovermode: "x unified" };
}

/** The unit that suits a run's fixes, and what puts metres into it. */
function unitOf(rig, rows) {
  const usual = quantile(rows.flatMap((row) => rig.movers.map((_, mover) => spread(row, mover))), 0.5);
  const [, unit, scale] = [[0.3, "m", 1], [3e-3, "cm", 100], [-1, "mm", 1000]].find(([least]) => usual > least) ?? [];
  return [unit, (metres) => (metres === null ? null : scale * metres)];
}

function distanceChart(rig, rows) {
  const [unit, scaled] = unitOf(rig, rows);
  if (!unit) return null;
  const kinds = [["error", distance, "solid"], ["±", spread, "dot"], ["CRB", (row, mover) => row.bound_m?.[mover] ?? null, "dash"]];
  const data = rig.movers.flatMap((name, mover) => kinds.map(([label, of, dash]) => {
    const y = rows.map((row) => scaled(of(row, mover)) || null), color = label === "CRB" && rig.movers.length < 2 ? INK : colour(mover);
    const isCrowding = label === "CRB" && rig.movers.length > 1;
    return { ...curve(rows, `${name}: ${label}`, y, { color, dash }), visible: y.some(Boolean) && (isCrowding ? "legendonly" : true) };
  }));
  const values = data.flatMap((each) => each.y), span = quantile(values, 1) / quantile(values, 0);
  const isWide = quantile(values, 1) > 10 * quantile(values, 0.5);
  const scale = isWide ? { type: "log", dtick: span > 1e3 ? 1 : "D2", tickformat: "~g" } : { type: "linear", rangemode: "tozero" };
  return { data, layout: overTime(rows, 420, axis(`distance (${unit})`, { ...scale, hoverformat: ".3~g" })) };
}

function axesChart({ rig, rows }) {
  const [unit, scaled] = unitOf(rig, rows);
  const panels = [
    ...[..."xyz"].map((name, n) => [`${name} (${unit})`, (row, mover) => scaled(miss(row, mover, n)), (row, mover) => scaled(row.std_m[mover][n])]),
    ["yaw (°)", (row, mover) => row.yaw_error_deg[mover], (row, mover) => row.yaw_std_deg[mover]],
  ].filter(([, , std]) => rows.some((row) => rig.movers.some((_, mover) => std(row, mover) > 1e-6)));
  const layout = { ...overTime(rows, 130 * panels.length + 70), grid: { rows: panels.length, columns: 1, ygap: 0.15 } };
  const data = panels.flatMap(([label, error, std], n) => {
    // The first epochs of a track are far wider than the rest, and would hide them.
    const sizes = rows.flatMap((row) => rig.movers.map((_, mover) => Math.max(3 * std(row, mover), Math.abs(error(row, mover))) || null));
    const reach = 1.3 * quantile(sizes, 0.95), suffix = n ? n + 1 : "";
    layout[`yaxis${suffix}`] = axis(label, { range: [-reach, reach], nticks: 6, hoverformat: ".3~g" });
    return rig.movers.flatMap((name, mover) => {
      const edge = (some, sign) => some.map((row) => [row.time_s, 3 * sign * std(row, mover)]);
      const band = stretches(rows, (row) => std(row, mover) !== null).flatMap((each) => [...edge(each, 1), ...edge(each, -1).reverse(), null]);
      const where = { yaxis: `y${suffix}`, legendgroup: `mover ${mover}` };
      return [
        { ...xy(band), ...where, mode: "none", fill: "toself", fillcolor: `${colour(mover)}30`, hoverinfo: "skip", showlegend: false },
        { ...curve(rows, name, rows.map((row) => error(row, mover)), { color: colour(mover) }), ...where, showlegend: !n },
      ];
    });
  });
  return panels.length && { data, layout };
}

/** A line for each link, or with more links than colours a row for each. */
function nisChart(rows) {
  const links = rankedLinks(rows).slice(0, MOST_LINKS), label = ({ name, mean }) => `${name}: ${mean.toFixed(2)}`;
  if (links.length <= COLOURS.length) {
    const data = links.map((link) => ({ ...curve(rows, label(link), link.running, { color: colour(link.order) }), uid: `link${link.order}`, connectgaps: true }));
    const yaxis = axis("NIS", { type: "log", range: [-2.1, 2.1], dtick: 1, tickformat: "~g", hoverformat: ".2f" });
    return links.length && { data, layout: { ...overTime(rows, 240, yaxis, [level(1, INK)]), legend: {} } };
  }
  const cells = {
    type: "heatmap", x: times(rows), y: links.map((link) => literal(label(link))), zmin: -1, zmax: 1, hoverongaps: false,
    z: links.map((link) => link.running.map((nis) => nis && Math.log10(nis))), customdata: links.map((link) => link.running),
    colorscale: [[0, COLOURS[0]], [0.5, "#f0f0f0"], [1, DOUBT]], hovertemplate: "%{y}<br>NIS %{customdata:.2f} at %{x:.2f} s<extra></extra>",
    colorbar: { tickvals: [-1, -0.5, 0, 0.5, 1], ticktext: ["0.1", "0.3", "1", "3", "10"], thickness: 12, title: { text: "NIS" } },
  };
  const yaxis = axis("", { type: "category", autorange: "reversed", dtick: 1, automargin: true, showgrid: false });
  return { data: [cells], layout: { height: 16 * links.length + 80, xaxis: axis("time (s)"), yaxis, showlegend: false } };
}

function levelsChart(rig, rows) {
  if (!rows.some((row) => row.levels_dbfs?.length)) return null;
  const data = rig.receivers.flatMap((name, n) => [["mean", "solid"], ["peak", "dot"]].map(([label, dash], which) =>
    curve(rows, `${name}: ${label}`, rows.map((row) => row.levels_dbfs?.[n]?.[which] ?? null), { color: colour(n), dash })));
  const faulty = times(rows.filter((row) => row.is_faulty));
  data.push({ x: faulty, y: faulty.map(() => 0), name: "faulty capture", mode: "markers", marker: { symbol: "triangle-down", color: DOUBT } });
  return { data, layout: overTime(rows, 240, axis("dBFS; 0 clips", { hoverformat: ".1f" }), [level(0, DOUBT)]) };
}

function impulseChart({ delay_ns, snr_db }) {
  const top = 10 * Math.ceil(Math.max(20, ...snr_db) / 10) + 5;
  return {
    data: [{ x: delay_ns, y: snr_db, mode: "lines", line: { color: COLOURS[0], width: 1.5 } }],
    layout: { height: 240, showlegend: false, xaxis: axis("delay from the strongest arrival (ns)"), yaxis: axis("dB over noise", { range: [-10, top] }) },
  };
}

function surfaceChart({ name, turns, beams_db }) {
  const step = 2 / (beams_db.length - 1), cells = { type: "heatmap", showscale: false, hoverongaps: false };
  const cycle = [[0, "#e2e6ee"], [0.25, "#6a8fc0"], [0.5, "#2f2440"], [0.75, "#b8805c"], [1, "#e2e6ee"]];
  return {
    data: [
      { ...cells, z: turns.map((row) => row.map((each) => 360 * each)), zmin: 0, zmax: 360, colorscale: cycle, hovertemplate: "%{z:.0f}°<extra></extra>" },
      {
        ...cells, z: beams_db, x0: -1, dx: step, y0: 1, dy: -step, zmin: -30, zmax: 0, colorscale: "Viridis", xaxis: "x2", yaxis: "y2",
        hovertemplate: "%{z:.1f} dB at (%{x:.2f}, %{y:.2f})<extra></extra>",
      },
    ],
    layout: {
      height: 180, showlegend: false, margin: { l: 0, r: 0, t: 26, b: 4 }, title: { text: literal(name), x: 0, font: { size: 13 } },
      xaxis: { domain: [0, 0.48], visible: false }, yaxis: { autorange: "reversed", visible: false },
      xaxis2: { domain: [0.52, 1], visible: false }, yaxis2: { anchor: "x2", visible: false },
    },
  };
}
