// Stand-ins for Grafana's stat, table and time series plug-ins, which are in no package.
// The components that they draw with are Grafana's own.
import * as data from "@grafana/data";
import { BigValue, Table, TimeSeries, useTheme2 } from "@grafana/ui";
import React from "react";

const option = (id, rest) => ({
  id,
  path: id,
  name: id,
  process: data.identityOverrideProcessor,
  shouldApply: (field) => field.type !== "time",
  ...rest,
});
const STANDARD = "unit min max decimals noValue color thresholds mappings links".split(" ");
const GRAPH = "drawStyle lineWidth lineInterpolation fillOpacity fillBelowTo showPoints".split(" ");
data.standardFieldConfigEditorRegistry.setInit(() => STANDARD.map((id) => option(id)));
data.standardTransformersRegistry.setInit(() =>
  Object.values(data.standardTransformers)
    .filter(({ id }) => id === "organize")
    .map((transformation) => ({ id: transformation.id, name: "organize", transformation })),
);

function Stat({ data: { series }, options, fieldConfig, replaceVariables, width, height }) {
  const theme = useTheme2();
  const { reduceOptions, ...looks } = options;
  const asked = { data: series, reduceOptions, fieldConfig, replaceVariables, theme };
  const tiles = data.getFieldDisplayValues(asked);
  const size = { width: width / tiles.length, height, count: tiles.length };
  return (
    <div style={{ display: "flex" }}>
      {tiles.map(({ display }, index) => (
        <BigValue key={index} value={display} theme={theme} {...looks} {...size} />
      ))}
    </div>
  );
}

function Rows({ data: { series }, options, width, height }) {
  return <Table data={series[0]} initialSortBy={options.sortBy} width={width} height={height} />;
}

function Chart({ data: { series, annotations = [], structureRev }, options, ...panel }) {
  const regions = annotations.flatMap((frame) => new data.DataFrameView(frame).toArray());
  const { width, height, timeRange, timeZone } = panel;
  const drawn = (plot) => {
    plot.root.dataset.drawn = plot.data.slice(1).some((line) => line.some(Number.isFinite));
    plot.over.replaceChildren(...regions.map((region) => shade(region, plot)));
  };
  return (
    <TimeSeries
      key={regions.length}
      frames={series}
      legend={options.legend}
      {...{ structureRev, options, width, height, timeRange, timeZone }}
    >
      {(builder) => <OnDraw builder={builder} drawn={drawn} />}
    </TimeSeries>
  );
}

function OnDraw({ builder, drawn }) {
  React.useLayoutEffect(() => void builder.addHook("draw", drawn), [builder]);
}

function shade({ time, timeEnd, title, text, color }, plot) {
  const [left, right] = [time, timeEnd].map((moment) => plot.valToPos(moment, "x"));
  const region = document.createElement("div");
  region.dataset.annotation = `${title} ${text}`;
  region.style = `position: absolute; left: ${left}px; width: ${right - left}px; height: 100%;
    background: ${color}; opacity: 0.12`;
  return region;
}

const orNoData = (Panel) => (props) =>
  props.data.series.length ? (
    <Panel {...props} />
  ) : (
    <div data-empty style={{ display: "grid", placeItems: "center", height: "100%" }}>
      {props.fieldConfig.defaults.noValue ?? "No data"}
    </div>
  );

const useCustomConfig = (builder) => GRAPH.forEach((id) => builder.addCustomEditor(option(id)));

export const PLUGINS = {
  stat: new data.PanelPlugin(Stat).useFieldConfig(),
  table: new data.PanelPlugin(orNoData(Rows)).useFieldConfig(),
  timeseries: new data.PanelPlugin(orNoData(Chart))
    .useFieldConfig({ useCustomConfig })
    .setDataSupport({ annotations: true }),
};
for (const [id, plugin] of Object.entries(PLUGINS)) plugin.meta = { id, name: id, info: {} };
