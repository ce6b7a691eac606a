// Shows the whole of the run that the page holds.

const run = JSON.parse($("run").textContent);
showRun(run, run.rows.length - 1, { axes: axesChart(run) });
showSurfaces(run.surfaces);
