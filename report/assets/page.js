// Draws the page's charts with Plotly. Each `.chart` element holds its data as JSON.
"use strict";

/**
 * @typedef {"count" | "bytes" | "percent" | "seconds"} Unit
 * @typedef {{title: string, unit: Unit, log: boolean, is_fitted: boolean, span: [number, number] | null}} Axis
 * @typedef {"line" | "steps" | "points"} Shape
 * @typedef {{name: string, shape: Shape, x: number[], y: number[]}} Series
 * @typedef {{at: number, label: string}} Mark
 * @typedef {{kind: "plot", x: Axis, y: Axis, series: Series[], marks: Mark[]}} Plot
 * @typedef {{place: string, counts: number[]}} Row
 * @typedef {{name: string, height: number, rows: Row[]}} Band
 * @typedef {{kind: "heat", width: number, seconds: number[] | null, is_partial: boolean, bands: Band[]}} Heat
 * @typedef {{name: string, label: string, line: string | null, is_own: boolean, caller: number | null, depth: number, count: number}} Box
 * @typedef {{title: string, unit: string, boxes: Box[]}} Flame
 * @typedef {{kind: "flames", flames: Flame[]}} Flames
 * @typedef {{data: object[], layout: object}} Figure
 */

/** Okabe and Ito's colours, which stay apart under every common colour blindness. */
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9"];
const DASHES = ["solid", "dash", "dot", "dashdot"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x"];
const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const GRID = "#e4e7eb";
const FAINT = "#59636e";
const NARROW = 560;
const FLAME_COLOURS = ["#f6c177", "#f4a261", "#f9d58b", "#f7b267"];
const FLAME_ROW = 22;

/**
 * Plotly reads markup in every label, so each name from a trace goes through here.
 * @param {string} text
 * @returns {string}
 */
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/**
 * @param {string} text
 * @param {number} most
 * @returns {string}
 */
function shortened(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  const half = Math.floor(most / 2);
  return `${letters.slice(0, most - half - 1).join("")}…${letters.slice(-half).join("")}`;
}

/**
 * @param {number} size
 * @returns {number} the power of 1024 in which to give it
 */
function bytePower(size) {
  return Math.floor(Math.log2(Math.max(size, 1)) / 10);
}

/**
 * @param {number} value
 * @param {Unit} unit
 * @returns {string}
 */
function spelled(value, unit) {
  const decimal = (/** @type {number} */ number) =>
    number.toLocaleString("en-US", { maximumFractionDigits: number < 1 ? 4 : 1 });
  if (unit === "percent") return `${decimal(value)}%`;
  if (unit === "seconds") return `${value.toLocaleString("en-US", { maximumFractionDigits: 3 })} s`;
  if (unit === "count") return decimal(value);
  return `${decimal(value / 1024 ** bytePower(value))} ${BYTE_UNITS[bytePower(value)]}`;
}

/**
 * @param {Axis} axis
 * @param {number} room how many labels fit
 * @returns {{scale: number, layout: object}} what to divide values by, and Plotly's axis
 */
function axisOf(axis, room) {
  const [low, high] = axis.span ?? [1, 1];
  const power = axis.unit === "bytes" && !axis.log ? bytePower(high) : 0;
  const scale = 1024 ** power;
  const bytes = axis.log ? "" : ` (${BYTE_UNITS[power]})`;
  const suffix = { bytes, percent: " (%)", seconds: " (seconds)", count: "" };
  const layout = {
    title: { text: plain(axis.title) + suffix[axis.unit], standoff: 8 },
    automargin: true,
    gridcolor: GRID,
    zerolinecolor: GRID,
    exponentformat: "SI",
  };
  if (axis.is_fitted) {
    const margin = (high - low) / 20;
    return { scale, layout: { ...layout, range: [(low - margin) / scale, (high + margin) / scale] } };
  }
  // A recording may have opened late.
  if (axis.unit === "seconds") return { scale, layout: { ...layout, range: [low, high] } };
  if (!axis.log) {
    return { scale, layout: { ...layout, range: [0, (1.04 * (high || 1)) / scale] } };
  }
  const [from, to] = [Math.log10(low), Math.log10(high)];
  const margin = Math.max(0.04 * (to - from), 0.08);
  const logarithmic = { ...layout, type: "log", range: [from - margin, to + margin] };
  if (axis.unit !== "bytes") {
    const dtick = to - from > 2.5 ? Math.ceil((to - from) / room) : "D2";
    return { scale, layout: { ...logarithmic, dtick, minorloglabels: "complete", tickformat: "~s" } };
  }
  const step = Math.max(1, Math.ceil(Math.log2(high / low) / room));
  const tickvals = [];
  for (let bits = Math.floor(Math.log2(high)); 2 ** bits >= low; bits -= step) {
    tickvals.push(2 ** bits);
  }
  const ticktext = tickvals.map((value) => spelled(value, "bytes"));
  return { scale, layout: { ...logarithmic, tickvals, ticktext } };
}

/**
 * @param {Plot} plot
 * @param {number} width
 * @returns {Figure}
 */
function plotFigure(plot, width) {
  const [x, y] = [axisOf(plot.x, Math.floor(width / 90)), axisOf(plot.y, 7)];
  const data = plot.series.map((series, index) => ({
    type: "scatter",
    mode: series.shape === "points" || series.x.length === 1 ? "lines+markers" : "lines",
    name: plain(shortened(series.name, 40)),
    x: series.x.map((value) => value / x.scale),
    y: series.y.map((value) => (plot.y.log && value <= 0 ? null : value / y.scale)),
    line: {
      color: COLOURS[index % COLOURS.length],
      dash: DASHES[index % DASHES.length],
      shape: series.shape === "steps" ? "hv" : "linear",
    },
    marker: { color: COLOURS[index % COLOURS.length], symbol: SYMBOLS[index % SYMBOLS.length] },
    hoverinfo: "text",
    hovertext: series.x.map((value, at) =>
      [
        shortened(series.name, 60),
        `${plot.x.title}: ${spelled(value, plot.x.unit)}`,
        `${plot.y.title}: ${spelled(series.y[at], plot.y.unit)}`,
      ]
        .map(plain)
        .join("<br>"),
    ),
  }));
  const [low, high] = plot.x.span ?? [1, 1];
  const middle = plot.x.log ? Math.sqrt(low * high) : ((plot.x.is_fitted ? low : 0) + high) / 2;
  const shapes = plot.marks.map((mark) => ({
    type: "line",
    yref: "paper",
    x0: mark.at / x.scale,
    x1: mark.at / x.scale,
    y0: 0,
    y1: 1,
    line: { color: FAINT, width: 1, dash: "dot" },
  }));
  const annotations = plot.marks.map((mark, index) => ({
    text: plain(mark.label),
    x: plot.x.log ? Math.log10(mark.at) : mark.at / x.scale,
    xanchor: mark.at > middle ? "right" : "left",
    yref: "paper",
    y: 1 - 0.08 * index,
    showarrow: false,
    font: { color: FAINT, size: 11 },
  }));
  const legend = { orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom" };
  const layout = { xaxis: x.layout, yaxis: y.layout, height: 340, showlegend: true, legend };
  return { data, layout: { ...layout, shapes, annotations } };
}

/**
 * @param {Heat} heat
 * @param {number} width
 * @returns {Figure}
 */
function heatFigure(heat, width) {
  const [edges, tickvals, shapes] = [[0], /** @type {number[]} */ ([]), /** @type {object[]} */ ([])];
  for (const band of heat.bands) {
    const bottom = edges[edges.length - 1];
    band.rows.forEach((_, row) => edges.push(bottom + (band.height * (row + 1)) / band.rows.length));
    tickvals.push(bottom + band.height / 2);
    const line = { color: "#aab1b9", width: 1 };
    shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: bottom, y1: bottom, line });
  }
  const rows = heat.bands.flatMap((band) => band.rows.map((row) => ({ ...row, band: band.name })));
  const most = rows.reduce((most, row) => Math.max(most, ...row.counts), 10);
  const decades = Array.from({ length: Math.floor(Math.log10(most)) + 1 }, (_, decade) => decade);
  const brief = new Intl.NumberFormat("en-US", { notation: "compact" });
  const counted = heat.is_partial ? "logged touches" : "references";
  const time = heat.seconds ? "%{x:.3f} s" : "time %{x:.3~s}";
  const edgeOf = (/** @type {unknown} */ _, /** @type {number} */ column) => column * heat.width;
  const trace = {
    type: "heatmap",
    x: heat.seconds ?? Array.from({ length: rows[0].counts.length + 1 }, edgeOf),
    y: edges,
    z: rows.map((row) => row.counts.map((count) => (count > 0 ? Math.log10(count) : null))),
    zmin: 0,
    zmax: Math.log10(most),
    customdata: rows.map((row) => row.counts),
    text: rows.map((row) => {
      const label = `${plain(shortened(row.band, 60))}<br>${row.place}`;
      return row.counts.map(() => label);
    }),
    hovertemplate: `%{text}<br>%{customdata:,} ${counted} near ${time}<extra></extra>`,
    hoverongaps: false,
    colorscale: "Viridis",
    reversescale: true,
    colorbar: {
      title: { text: `${counted} in a cell`, side: "top" },
      orientation: "h",
      x: 1,
      xanchor: "right",
      y: 1,
      len: Math.min(260, width / 2),
      lenmode: "pixels",
      thickness: 8,
      outlinewidth: 0,
      tickangle: 0,
      tickvals: decades,
      ticktext: decades.map((decade) => brief.format(10 ** decade)),
    },
  };
  const narrow = width < NARROW;
  const ticktext = heat.bands.map((band) => plain(shortened(band.name, narrow ? 17 : 36)));
  const common = { automargin: true, showgrid: false, zeroline: false, mirror: true, linecolor: GRID };
  const title = { text: "Address", standoff: 8 };
  const across = { text: heat.seconds ? "Time (seconds)" : "Time (references)", standoff: 8 };
  return {
    data: [trace],
    layout: {
      height: 640,
      margin: { l: 10, r: 14, t: 84, b: 10 },
      shapes,
      xaxis: { ...common, title: across, exponentformat: "SI" },
      yaxis: { ...common, title, tickvals, ticktext, tickfont: { size: narrow ? 10 : 12 } },
    },
  };
}

/**
 * @param {Flames} chart
 * @returns {Figure}
 */
function flameFigure({ flames }) {
  const depthOf = (/** @type {Flame} */ flame) => Math.max(...flame.boxes.map((box) => box.depth)) + 1;
  const rows = Math.max(...flames.map(depthOf));
  const data = flames.map((flame, index) => ({
    type: "icicle",
    visible: index === 0,
    domain: { y: [0, depthOf(flame) / rows] },
    ids: flame.boxes.map((_, place) => `box ${place}`),
    parents: flame.boxes.map((box) => (box.caller === null ? "" : `box ${box.caller}`)),
    labels: flame.boxes.map((box) => plain(box.label)),
    values: flame.boxes.map((box) => box.count),
    branchvalues: "total",
    tiling: { orientation: "v", flip: "y" },
    pathbar: { visible: false },
    textposition: "middle left",
    textfont: { color: "#1f2328", size: 11 },
    leaf: { opacity: 1 },
    marker: {
      colors: flame.boxes.map((box) => (box.is_own ? FLAME_COLOURS[box.name.length % FLAME_COLOURS.length] : GRID)),
      line: { color: "#ffffff", width: 1 },
    },
    hoverinfo: "text",
    hovertext: flame.boxes.map((box) => {
      const share = spelled((100 * box.count) / flame.boxes[0].count, "percent");
      const lines = [box.name, box.line, `${spelled(box.count, "count")} ${flame.unit}, ${share}`];
      return lines.flatMap((line) => (line === null ? [] : [plain(line)])).join("<br>");
    }),
  }));
  const buttons = flames.map((flame, shown) => ({
    label: plain(flame.title),
    method: "restyle",
    args: [{ visible: flames.map((_, index) => index === shown) }],
  }));
  return {
    data,
    layout: {
      height: Math.max(rows * FLAME_ROW, 150) + 54,
      margin: { l: 0, r: 0, t: 44, b: 10 },
      uniformtext: { minsize: 9, mode: "hide" },
      updatemenus: [{ buttons, x: 0, xanchor: "left", y: 1, yanchor: "bottom", pad: { b: 6 }, bgcolor: "#ffffff" }],
    },
  };
}

/**
 * @param {Plot | Heat | Flames} chart
 * @param {number} width
 * @returns {Figure}
 */
function figureOf(chart, width) {
  if (chart.kind === "flames") return flameFigure(chart);
  return chart.kind === "heat" ? heatFigure(chart, width) : plotFigure(chart, width);
}

/**
 * @param {HTMLElement} element
 * @returns {Promise<void>}
 */
async function draw(element) {
  /** @type {Plot | Heat | Flames} */
  const chart = JSON.parse(element.querySelector("script")?.textContent ?? "");
  const figure = figureOf(chart, element.clientWidth);
  const layout = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#1f2328" },
    margin: { l: 10, r: 14, t: 30, b: 10 },
    hovermode: "closest",
    hoverlabel: { bgcolor: "#ffffff", bordercolor: FAINT, font: { color: "#1f2328" } },
    // On a touch screen a drag must scroll the page; the tool bar still zooms.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...figure.layout,
  };
  const modeBarButtonsToRemove = ["select2d", "lasso2d", "autoScale2d"];
  const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove };
  await Plotly.newPlot(element, figure.data, layout, config);
}

for (const element of document.querySelectorAll(".chart")) {
  if (element instanceof HTMLElement) void draw(element);
}
