// @grafana/ui imports this CommonJS package's default, which esbuild would take to be all of it.
export { Scrollbars as default } from "../../build/dashboard/node_modules/react-custom-scrollbars-2";
