// The page's views, in the order of their tabs. To add one, write its module and list it here.
//
// `mount(root, page)` is called once, with the view's element, and returns `{ open(model, params) }`. `open` is called
// whenever the view comes up, and again when the model changes. `params` are those of the address. `page` is in main.js.
import { mountHistory } from "./history.js";
import { mountInspection } from "./inspect.js";
import { mountLocate } from "./locate.js";
import { mountMonitor } from "./monitor.js";
import { mountOrder } from "./order.js";
import { mountPipelinePanel } from "./pipeline.js";
import { mountPlacement } from "./placement.js";
import { mountReport } from "./report.js";
import { mountSurvey } from "./survey.js";
import { mountTraining } from "./training.js";

export const VIEWS = {
  locate: { tab: "Locate", mount: mountLocate },
  monitor: { tab: "Monitor", mount: mountMonitor },
  survey: { tab: "Survey", mount: mountSurvey },
  pipeline: { tab: "Pinpoint", mount: mountPipelinePanel },
  history: { tab: "History", mount: mountHistory },
  report: { tab: "Accuracy", mount: mountReport },
  inspect: { tab: "Check", mount: mountInspection },
  placement: { tab: "Loggers", mount: mountPlacement },
  training: { tab: "Models", mount: mountTraining },
  order: { under: "locate", mount: mountOrder }, // it has no tab of its own
};
