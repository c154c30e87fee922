// The page's views, by their names in its address. `show(page)` gives a view's content; `Page` is in main.js.
import { showDistrict } from "./views/district.js";
import { showDistricts } from "./views/districts.js";
import { showHistory } from "./views/history.js";
import { showInspection } from "./views/inspect.js";
import { showLeak } from "./views/leak.js";
import { showLocate } from "./views/locate.js";
import { showNewDistrict } from "./views/new-district.js";
import { showPipeTests } from "./views/pipeline.js";
import { showPlacement } from "./views/placement.js";
import { showReadings } from "./views/readings.js";
import { showReport } from "./views/report.js";
import { showSetup } from "./views/setup.js";
import { showStepSheet, showWorkOrder } from "./views/sheet.js";
import { showSurvey } from "./views/survey.js";
import { showTraining } from "./views/training.js";

export const TABS = [["district", "Overview"], ["readings", "Readings"], ["locate", "Locate"], ["setup", "Set-up"]];

const ofDistrict = (tab, show, title) => ({ needsDistrict: true, tab, show, title });

export const VIEWS = {
  districts: { show: showDistricts },
  new: { show: showNewDistrict, title: "New district", writes: true },

  district: ofDistrict("district", showDistrict),
  monitor: ofDistrict("district", showDistrict),
  leak: ofDistrict("district", showLeak),
  order: ofDistrict("district", showWorkOrder, "Work order"),
  steptest: ofDistrict("district", showStepSheet, "Step test"),
  readings: ofDistrict("readings", showReadings, "Readings"),
  locate: ofDistrict("locate", showLocate, "Locate"),
  history: ofDistrict("locate", showHistory, "Past results"),
  setup: ofDistrict("setup", showSetup, "Set-up"),
  report: ofDistrict("setup", showReport, "Accuracy"),

  // These work on a district or a leak, or else on files of their own.
  pipeline: { tab: "district", show: showPipeTests, title: "Pinpoint" },
  inspect: { tab: "readings", show: showInspection, title: "Check readings", writes: true },
  placement: { tab: "setup", show: showPlacement, title: "Place loggers", writes: true },
  training: { tab: "setup", show: showTraining, title: "Train by hand" },
  survey: { show: showSurvey, title: "Survey" },
};
