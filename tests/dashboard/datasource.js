// A stand-in for Grafana's Prometheus data source, which needs a Grafana server.
import { DataSourceApi, createDataFrame } from "@grafana/data";
import { sceneGraph } from "@grafana/scenes";

const POINTS = 300;

// As in Grafana, only a variable that can have several values becomes a regular expression.
function promql(value, variable) {
  if (!variable.multi && !variable.includeAll) return value;
  const escaped = [value].flat().map((each) => each.replace(/[$^*{}[\]+?.()|]/g, "\\\\$&"));
  return escaped.length === 1 ? escaped[0] : `(${escaped.join("|")})`;
}

function filled(text, { scopedVars }) {
  const rate = { __rate_interval: { value: "10s" } };
  return sceneGraph.interpolate(scopedVars.__sceneObject.value.valueOf(), text, rate, promql);
}

const legend = (format, labels) => format.replace(/{{(\w+)}}/g, (_, name) => labels[name] ?? "");

function asSeries({ refId, legendFormat }, { metric, value, values = [value] }) {
  const config = { displayNameFromDS: legend(legendFormat, metric) };
  const fields = [
    { name: "Time", type: "time", values: values.map(([time]) => time * 1000) },
    { name: "Value", type: "number", labels: metric, config, values: values.map(([, n]) => +n) },
  ];
  return createDataFrame({ refId, fields });
}

function asTable({ refId }, result) {
  const labels = [...new Set(result.flatMap(({ metric }) => Object.keys(metric)))].sort();
  const column = (name, type, cell) => ({ name, type, values: result.map(cell) });
  const fields = [
    column("Time", "time", ({ value }) => value[0] * 1000),
    ...labels.map((label) => column(label, "string", ({ metric }) => metric[label] ?? "")),
    column("Value", "number", ({ value }) => +value[1]),
  ];
  return result.length ? [createDataFrame({ refId, fields })] : [];
}

export class Prometheus extends DataSourceApi {
  constructor(settings) {
    super(settings);
    this.url = settings.url;
  }

  async api(path, parameters) {
    const response = await fetch(`${this.url}/api/v1/${path}?${new URLSearchParams(parameters)}`);
    const { data, error } = await response.json();
    if (error) throw new Error(error);
    return data;
  }

  async result({ expr, instant }, request) {
    const [start, end] = [request.range.from / 1000, request.range.to / 1000];
    const step = Math.ceil((end - start) / POINTS);
    const [path, when] = instant ? ["query", { time: end }] : ["query_range", { start, end, step }];
    return (await this.api(path, { query: filled(expr, request), ...when })).result;
  }

  async query(request) {
    const frames = request.targets.map(async (target) => {
      const result = await this.result(target, request);
      if (target.format === "table") return asTable(target, result);
      return result.map((series) => asSeries(target, series));
    });
    return { data: (await Promise.all(frames)).flat() };
  }

  async metricFindQuery(query, request) {
    const [, expr] = query.match(/^query_result\((.*)\)$/) ?? [];
    if (expr) {
      return (await this.result({ expr, instant: true }, request)).map(({ metric, value }) => {
        const labels = Object.entries(metric).map(([name, text]) => `${name}="${text}"`);
        return { text: `{${labels}} ${value[1]} ${value[0] * 1000}` };
      });
    }
    const [, series, label] = query.match(/^label_values\((.*), (\w+)\)$/);
    const values = await this.api(`label/${label}/values`, { "match[]": filled(series, request) });
    return values.map((text) => ({ text }));
  }

  // Each series is one region, from its first sample to its last.
  async annotationQuery({ annotation, range }) {
    const scopedVars = { __sceneObject: { value: window.scene } };
    return (await this.result(annotation, { range, scopedVars })).map(({ metric, values }) => ({
      time: values[0][0] * 1000,
      timeEnd: values.at(-1)[0] * 1000,
      title: legend(annotation.titleFormat, metric),
      text: legend(annotation.textFormat, metric),
    }));
  }
}
