// The head of the file that test_dashboard.py compiles.
import type { AnnotationQuery, Dashboard, GraphFieldConfig } from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/types/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen.d.ts";
import type * as table from "@grafana/schema/dist/types/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen.d.ts";
import type * as timeseries from "@grafana/schema/dist/types/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen.d.ts";

// JSON holds an enum as its string.
type Json<T> = unknown extends T
  ? T
  : T extends string
    ? `${T}`
    : T extends object
      ? { [Key in keyof T]: Json<T[Key]> }
      : T;

// The Prometheus data source adds fields of its own to an annotation.
type Fields = Record<"expr" | "step" | "titleFormat" | "textFormat" | "tagKeys", string>;
type OnPrometheus = Omit<Dashboard, "annotations"> & {
  annotations: { list: (AnnotationQuery & Fields)[] };
};

// @ts-expect-error: proves that the types bite.
export const wrong: Json<GraphFieldConfig> = { drawStyle: "squiggle" };

