// The track from above and the sky, as Plotly's figures.

const ELLIPSES = 24;
const SMALL = 0.2; // of the rig, under which a track gets a close-up
const VAGUEST = 30; // times the usual spread, from which a fix would dwarf the track
const CROWDED = 0.15; // of the map, within which devices share one label

const xy = (points) => ({ x: points.map((point) => point?.[0] ?? null), y: points.map((point) => point?.[1] ?? null) });
const corners = (points) => [0, 1].map((share) => [0, 1].map((axis) => quantile(points.map((point) => point?.[axis]), share)));

function extent(points) {
  const [low, high] = corners(points);
  return Math.max(high[0] - low[0], high[1] - low[1]) || 0;
}

/** The outline at 3σ, and then a gap. */
function ellipse(row, mover) {
  const [x, y] = row.position_m[mover], [[a, b], [, d]] = row.covariance_m2[mover];
  const p = Math.sqrt(Math.max(a, 0)), q = p && b / p, r = Math.sqrt(Math.max(d - q * q, 0));
  const angles = Array.from({ length: 41 }, (_, n) => (n * Math.PI) / 20);
  return [...angles.map((t) => [x + 3 * p * Math.cos(t), y + 3 * (q * Math.cos(t) + r * Math.sin(t))]), null];
}

function moverTraces(name, mover, rows, isDrawn) {
  const own = colour(mover), drawn = rows.filter(isDrawn), place = (row) => row.position_m[mover];
  const last = rows.slice(-1).filter(isDrawn), step = Math.ceil(drawn.length / ELLIPSES);
  const outlines = (some) => ({ ...xy(some.flatMap((row) => ellipse(row, mover))), mode: "lines", line: { color: own, width: 1 }, hoverinfo: "skip" });
  const shared = (label) => ({ name: label, legendgroup: label, showlegend: !mover, legendrank: 2000 });
  const group = { name: literal(name), legendgroup: `mover ${mover}` };
  const truth = rows.map((row) => row.truth_m?.[mover]);
  return [
    { ...shared("truth"), ...xy(truth), visible: truth.some(Boolean), mode: "lines", line: { color: `${FAINT}90`, width: 4 } },
    { ...shared("3σ"), ...outlines(last), fill: "toself", fillcolor: `${own}20` },
    { ...shared("earlier 3σ"), ...outlines(drawn.filter((_, n) => n % step === 0)), opacity: 0.5, visible: "legendonly" },
    { ...group, ...xy(rows.map((row) => (isDrawn(row) ? place(row) : null))), text: rows.map((row) => seconds(row.time_s)), mode: "lines", line: { color: own, width: 2 } },
    { ...group, ...xy(last.map(place)), showlegend: false, mode: "markers", marker: { color: own, size: 10 } },
    { ...shared("not trusted"), ...xy(drawn.filter((row) => isDoubted(row, mover)).map(place)), mode: "markers", marker: { symbol: "x-thin", size: 6, line: { color: DOUBT, width: 1.3 } } },
  ];
}

/** The fixed devices. Each label lies on the side away from the middle of the map. */
function rigTraces(rig, scene) {
  const groups = [], middle = corners(scene).reduce((sum, corner) => sum + corner[1] / 2, 0), near = CROWDED * extent(scene);
  for (const { name, position_m: [x, y] } of rig.landmarks) {
    const group = groups.find(({ at }) => Math.hypot(at[0] - x, at[1] - y) <= near);
    if (group) group.names.push(name);
    else groups.push({ at: [x, y], names: [name] });
  }
  const label = ({ names }) => literal(names.length > 3 ? `${names[0]} and ${names.length - 1} more` : names.join(", "));
  const boxes = rig.regions.flatMap(({ min_m: [a, b], max_m: [c, d] }) => [[a, b], [c, b], [c, d], [a, d], [a, b], null]);
  const bySort = (surface, radio) => rig.landmarks.map(({ kind }) => (kind === "surface" ? surface : radio));
  return [
    { ...xy(boxes), name: "search region", legendrank: 3000, mode: "lines", line: { color: FAINT, width: 1, dash: "dot" }, hoverinfo: "skip" },
    {
      ...xy(rig.landmarks.map((each) => each.position_m)), text: rig.landmarks.map((each) => literal(each.name)),
      mode: "markers", hoverinfo: "text+x+y", showlegend: false,
      marker: {
        symbol: bySort("line-ew", "triangle-up"), size: bySort(18, 9), color: INK, line: { color: INK, width: bySort(4, 0) },
        angle: rig.landmarks.map(({ facing }) => (180 / Math.PI) * Math.atan2(facing[0], facing[1])),
      },
    },
    {
      ...xy(groups.map((each) => each.at)), text: groups.map(label), mode: "markers+text", marker: { size: 16, opacity: 0 },
      textposition: groups.map(({ at }) => (at[1] > middle ? "top center" : "bottom center")),
      cliponaxis: false, hoverinfo: "skip", showlegend: false,
    },
  ];
}

/** The map of the rig, and a close-up of a small track. Both have room for the rows still to play. */
function mapCharts(rig, rows, everyRow) {
  const tests = rig.movers.map((_, mover) => {
    const usual = quantile(everyRow.map((row) => spread(row, mover)), 0.5);
    return (row) => hasFix(row, mover) && spread(row, mover) <= VAGUEST * usual;
  });
  const track = corners(tests.flatMap((isDrawn, mover) => everyRow.flatMap((row) => [isDrawn(row) ? row.position_m[mover] : null, row.truth_m?.[mover]])));
  const scene = [...track, ...rig.landmarks.map((each) => each.position_m), ...rig.regions.flatMap((each) => [each.min_m, each.max_m])];
  const chart = (behind) => ({
    data: [
      ...behind, { ...xy(track), mode: "markers", opacity: 0, hoverinfo: "skip", showlegend: false },
      ...rig.movers.flatMap((name, mover) => moverTraces(name, mover, rows, tests[mover])),
    ],
    layout: { height: 420, margin: { l: 60, r: 12, t: 56, b: 40 }, xaxis: axis("x (m)"), yaxis: axis("y (m)", { scaleanchor: "x" }) },
  });
  const hasTrack = track[0][0] !== undefined;
  if (hasTrack && !rig.landmarks.length) return { room: chart([]), close: null };
  return { room: chart(rigTraces(rig, scene)), close: hasTrack && extent(track) < SMALL * extent(scene) && chart([]) };
}

function skyChart(rows) {
  const passes = Map.groupBy(rows.flatMap((row) => row.satellites), (each) => each.name);
  const serving = new Map(rows.at(-1).satellites.map((each) => [each.name, each]));
  const data = [...passes].map(([name, pass], n) => ({
    type: "scatterpolar", mode: "lines+markers", name: literal(serving.has(name) ? `${serving.get(name).seat}: ${name}` : name),
    theta: pass.map((each) => each.azimuth_deg), r: pass.map((each) => each.elevation_deg), showlegend: serving.has(name),
    line: { color: colour(n) }, marker: { size: pass.map((each) => (each === serving.get(name) ? 11 : 0)), opacity: 1 },
  }));
  const polar = {
    angularaxis: { rotation: 90, direction: "clockwise", tickvals: [0, 90, 180, 270], ticktext: [..."NESW"] },
    radialaxis: { range: [90, 0], tickvals: [60, 30], ticksuffix: "°", showline: false },
  };
  return data.length && { data, layout: { height: 420, polar, legend: {} } };
}
