// Draws the shipped dashboard. The URL gives `prometheus`, `from`, `to`, and variables by name.
import * as data from "@grafana/data";
import * as runtime from "@grafana/runtime";
import * as scenes from "@grafana/scenes";
import { GlobalStyles, LinkButton } from "@grafana/ui";
import React from "react";
import { createRoot } from "react-dom/client";
import { BrowserRouter } from "react-router-dom";
import { catchError, from, map, of } from "rxjs";

import dashboard from "../../config/grafana/flowcount.json";
import { Prometheus } from "./datasource.js";
import { PLUGINS } from "./panels.jsx";

const given = Object.fromEntries(new URLSearchParams(location.search));
const theme = (runtime.config.theme2 = data.createTheme());
const meta = { id: "prometheus" };
const settings = { uid: "test", name: "Prometheus", type: meta.id, meta, url: given.prometheus };
const source = new Prometheus(settings);

data.patchArrayVectorProrotypeMethods();
runtime.setAppEvents(new data.EventBusSrv());
runtime.setTemplateSrv({ getVariables: () => [], getAdhocFilters: () => [], replace: (text) => text });
runtime.setPluginImportUtils({ getPanelPluginFromCache: (id) => PLUGINS[id] });
runtime.setDataSourceSrv({
  get: async () => source,
  getList: () => [settings],
  getInstanceSettings: () => settings,
});
runtime.setRunRequest((_, request, query = (asked) => source.query(asked)) => {
  const answer = { request, timeRange: request.range, series: [] };
  return from(query(request)).pipe(
    map((response) => ({ ...answer, state: "Done", series: response.data })),
    catchError(({ message }) => of({ ...answer, state: "Error", errors: [{ message }] })),
  );
});

function variable({ type, current, multi, query, ...rest }) {
  const value = given[rest.name] ?? current?.value ?? "";
  if (type === "textbox") return new scenes.TextBoxVariable({ ...rest, value });
  if (type === "datasource") return new scenes.DataSourceVariable({ ...rest, pluginId: query });
  const several = { isMulti: multi, defaultToAll: rest.includeAll };
  return new scenes.QueryVariable({ ...rest, ...several, query, value, text: value });
}

function item({ type, title, description, gridPos, options, fieldConfig, ...panel }) {
  const { datasource, targets: queries, transformations = [] } = panel;
  const runner = new scenes.SceneQueryRunner({ datasource, queries });
  const $data = new scenes.SceneDataTransformer({ $data: runner, transformations });
  const body = new scenes.VizPanel({ pluginId: type, title, description, options, fieldConfig, $data });
  const { x, y, w: width, h: height } = gridPos;
  return new scenes.SceneGridItem({ x, y, width, height, body });
}

// No package repeats a row for each chosen value, as Grafana does.
function grid(variables) {
  const sections = [{ panels: [] }];
  for (const panel of dashboard.panels) {
    if (panel.type === "row") sections.push({ ...panel, panels: [] });
    else sections.at(-1).panels.push(panel);
  }
  let added = 0;
  const children = sections.flatMap(({ title, repeat: name, gridPos, panels }) => {
    if (!title) return panels.map(item);
    const height = Math.max(...panels.map(({ gridPos: { y, h } }) => y + h)) - gridPos.y;
    return (name ? [variables.getByName(name).getValue()].flat() : [null]).map((value, index) => {
      added += index ? height : 0;
      const own = name ? [new scenes.LocalValueVariable({ name, value, text: value })] : [];
      const moved = (each) => ({ ...each, gridPos: { ...each.gridPos, y: each.gridPos.y + added } });
      return new scenes.SceneGridRow({
        title,
        y: gridPos.y + added,
        $variables: new scenes.SceneVariableSet({ variables: own }),
        children: panels.map(moved).map(item),
      });
    });
  });
  return new scenes.SceneGridLayout({ children });
}

const variables = new scenes.SceneVariableSet({ variables: dashboard.templating.list.map(variable) });
const layers = dashboard.annotations.list.map(
  (query) => new scenes.dataLayers.AnnotationsDataLayer({ name: query.name, isEnabled: query.enable, query }),
);
const links = dashboard.links.map(({ title, url }) => {
  const href = () => scenes.sceneGraph.interpolate(window.scene, url);
  const component = () => <LinkButton variant="secondary" href={href()}>{title}</LinkButton>;
  return new scenes.SceneReactObject({ component });
});
const moment = (seconds) => new Date(seconds * 1000).toISOString();
window.scene = new scenes.EmbeddedScene({
  $timeRange: new scenes.SceneTimeRange({ from: moment(given.from), to: moment(given.to) }),
  $variables: variables,
  $data: new scenes.SceneDataLayerSet({ layers }),
  body: new scenes.SceneCanvasText({ text: "Loading" }),
});
const waiting = setInterval(() => {
  const { variables: all } = variables.state;
  if (!variables.isActive || all.some((each) => variables.isVariableLoadingOrWaitingToUpdate(each))) return;
  clearInterval(waiting);
  for (const { state } of all) if (state.error) throw new Error(`${state.name}: ${state.error}`);
  const controls = [new scenes.VariableValueSelectors({}), ...links];
  window.scene.setState({ controls, body: grid(variables) });
}, 50);

// What each panel shows, for the tests. It is null until every panel has finished drawing.
window.panels = () => {
  const all = scenes.sceneGraph.findAllObjects(window.scene, (each) => each instanceof scenes.VizPanel);
  const finished = (panel) => ["Done", "Error"].includes(panel.state.$data.state.data?.state);
  if (!all.every(finished)) return null;
  const shown = all.map((panel) => {
    const { series, errors = [] } = panel.state.$data.state.data;
    const box = document.querySelector(`[data-viz-panel-key="${panel.state.key}"]`);
    const content = box?.querySelector('[data-testid$="panel content"]');
    if (!content?.innerText) return null;
    const within = (selector) => [...content.querySelectorAll(selector)];
    if (within(".uplot:not([data-drawn])").length) return null;
    if (within('[role="table"]').length && !within('[role="cell"]').length) return null;
    const failure = within('[role="alert"], [data-testid*="Alert"]').map((each) => each.innerText);
    return {
      title: box.querySelector("h2").innerText,
      text: content.innerText.replace(/\s+/g, " ").trim(),
      errors: [...errors.map(({ message }) => message), ...failure],
      empty: !series.length || within('[data-drawn="false"]').length > 0,
      links: within("a").map(({ href }) => href),
      annotations: within("[data-annotation]").map(({ dataset }) => dataset.annotation),
    };
  });
  return shown.length && shown.every(Boolean) ? shown : null;
};

createRoot(document.getElementById("page")).render(
  <BrowserRouter>
    <data.ThemeContext.Provider value={theme}>
      <GlobalStyles />
      <window.scene.Component model={window.scene} />
    </data.ThemeContext.Provider>
  </BrowserRouter>,
);
