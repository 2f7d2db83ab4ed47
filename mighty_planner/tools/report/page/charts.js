// Charts against time, and of computing time.

const CHART_CONFIG = { displayModeBar: false, responsive: true };
const CHART_STYLE = { font: { family: "system-ui, sans-serif", size: 12, color: "#5b6678" }, paper_bgcolor: "#fff", plot_bgcolor: "#fff" };
const AXIS_STYLE = { gridcolor: "#edf0f5", zeroline: false, automargin: true };
const LIMIT_COLOUR = "#d1344b";

// Plotly reads some HTML in labels.
const asLabel = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const limitLine = (yref, y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: { color: LIMIT_COLOUR, width: 1, dash: "dash" } });
const limitLabel = (yref, y, text) => ({ xref: "paper", x: 1, xanchor: "left", yref, y, text, showarrow: false, font: { color: LIMIT_COLOUR, size: 11 } });

function drawLimits(element, data, spans, timeRange) {
  const { track, limits } = data;
  const rows = [
    ["Speed", "m/s", track.peakSpeed, limits.v_max], ["Acceleration", "m/s²", track.acceleration, limits.a_max],
    ["Jerk", "m/s³", track.jerk, limits.j_max], ["Clearance", "m", track.clearance, 0],
  ];
  const layout = {
    ...CHART_STYLE, margin: { l: 64, r: 64, t: 8, b: 40 }, showlegend: false, hovermode: "x", annotations: [],
    xaxis: { ...AXIS_STYLE, title: { text: "time, s" }, range: [...timeRange], anchor: "y4" },
    shapes: spans.filter(isHindered).slice(0, 300).map((span) => (
      { type: "rect", x0: span.from, x1: span.to, yref: "paper", y0: 0, y1: 1, fillcolor: spanColour(span), opacity: 0.2, line: { width: 0 }, layer: "below" })),
  };
  const starts = spans.map(({ from }) => from);
  const why = track.t.map((time) => spans[lastUpTo(starts, time)]).map((span) => (span ? asLabel(`${span.state} ${span.reason}`) : ""));
  const traces = rows.map(([name, unit, values, limit], n) => {
    const suffix = n ? n + 1 : "";
    const [least, most] = [Math.min(0, ...values), Math.max(limit, ...values) || 1];
    const top = limit ? most : Math.min(most, Math.max(3, 2 * Math.min(...values.filter((value) => value !== null))));
    layout[`yaxis${suffix}`] = { ...AXIS_STYLE, title: { text: `${name}<br>${unit}` }, domain: [0.77 - n * 0.256, 0.99 - n * 0.256], range: [least - 0.06 * top, 1.1 * top], fixedrange: true };
    layout.shapes.push(limitLine(`y${suffix}`, limit));
    layout.annotations.push(limitLabel(`y${suffix}`, limit, limit ? `limit ${limit}` : "contact"));
    return { x: track.t, y: values, yaxis: `y${suffix}`, mode: "lines", line: { color: "#2563c9", width: 1.5 }, text: why, hovertemplate: `%{y:.2f} ${unit}${n ? "" : "<br>%{text}"}<extra></extra>` };
  });
  return Plotly.newPlot(element, traces, layout, CHART_CONFIG);
}

function drawTracking(element, { t, speed, error, margin }, timeRange) {
  const line = (name, y, unit, style) => ({ name, x: t, y, mode: "lines", line: { color: "#2563c9", width: 1.5, ...style }, hovertemplate: `${name} %{y:.2f} ${unit}<extra></extra>` });
  const beyond = { name: "beyond the margin", x: t, y: error.map((value, n) => (value > margin[n] ? value : null)), mode: "markers", marker: { color: LIMIT_COLOUR, size: 4 }, hoverinfo: "skip" };
  const traces = [
    line("margin", margin, "m", { color: LIMIT_COLOUR, width: 1, dash: "dash" }), line("tracking error", error, "m"),
    { ...line("planned speed", speed, "m/s"), yaxis: "y2", showlegend: false }, ...(beyond.y.some(Boolean) ? [beyond] : []),
  ];
  const axis = (text, domain) => ({ ...AXIS_STYLE, title: { text }, domain, rangemode: "tozero", fixedrange: true });
  return Plotly.newPlot(element, traces, {
    ...CHART_STYLE, margin: { l: 64, r: 64, t: 28, b: 40 }, hovermode: "x", legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: { ...AXIS_STYLE, title: { text: "time, s" }, range: [...timeRange], anchor: "y2" },
    yaxis: axis("Distance<br>m", [0.36, 1]), yaxis2: axis("Planned speed<br>m/s", [0, 0.3]),
  }, CHART_CONFIG);
}

function drawStages(element, summary) {
  const stages = [["<b>scan</b>", summary.scan_ms], ["<b>replan</b>", summary.replan_ms], ...Object.entries(summary.stage_ms).map(([name, ms]) => [asLabel(name), ms])]
    .filter(([, ms]) => ms.max > 0);
  const bars = (key, name, color) => ({ type: "bar", orientation: "h", name, y: stages.map(([stage]) => stage), x: stages.map(([, ms]) => ms[key]), marker: { color }, hovertemplate: `${name} %{x:.2f} ms<extra></extra>` });
  const labelled = { ...bars("p99", "99th percentile", "#b9cdf0"), text: stages.map(([, ms]) => `${ms.median.toFixed(2)} / ${ms.p99.toFixed(2)}`), textposition: "outside", cliponaxis: false };
  return Plotly.newPlot(element, [labelled, bars("median", "median", "#2563c9")], {
    ...CHART_STYLE, barmode: "overlay", bargap: 0.35, margin: { l: 70, r: 90, t: 28, b: 40 }, legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "reversed" },
    xaxis: { ...AXIS_STYLE, title: { text: "ms" }, fixedrange: true }, yaxis: { autorange: "reversed", automargin: true, ticksuffix: " ", fixedrange: true },
  }, CHART_CONFIG);
}

function drawTimings(element, data, timeRange) {
  const line = (name, [x, y], color) => ({ name, x, y, mode: x.length > 1 ? "lines" : "markers", line: { color, width: 1 }, hovertemplate: `${name} %{y:.2f} ms<extra></extra>` });
  const period = data.limits.period_ms;
  return Plotly.newPlot(element, [line("replan", data.replanMs, "#2563c9"), line("scan", data.scanMs, "#e08a1e")], {
    ...CHART_STYLE, margin: { l: 50, r: 64, t: 28, b: 40 }, hovermode: "x", legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: { ...AXIS_STYLE, title: { text: "time, s" }, range: [...timeRange] }, yaxis: { ...AXIS_STYLE, title: { text: "ms" }, rangemode: "tozero", fixedrange: true },
    shapes: [limitLine("y", period)], annotations: [limitLabel("y", period, "replan<br>period")],
  }, CHART_CONFIG);
}

// The cursor is an element of the page, since redrawing a chart for each step of the slider would be slow.
function placeCursor(chart, time) {
  if (!chart._fullLayout) return;
  const { xaxis, _size: size } = chart._fullLayout;
  const share = (time - xaxis.range[0]) / (xaxis.range[1] - xaxis.range[0]);
  chart.nextElementSibling.hidden = !(share >= 0 && share <= 1);
  Object.assign(chart.nextElementSibling.style, { left: `${size.l + share * size.w}px`, top: `${size.t}px`, height: `${size.h}px` });
}
