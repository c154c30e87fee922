// The service speaks to commands and programs too. Here its messages are put in the page's words, and sorted.

const FIELDS = { columns: "“Columns”", timezone: "“Time zone”", "leak-lps": "“Leak sizes”", exact: "“Exact”", window: "“All rows are one event”" };

const REWRITES = [
  [/ \(--[a-z-]+\)/g, ""],
  [/--day-first or --month-first \([^)]*\)/g, "“Order of dates”"],
  [/ In district\.toml, set dayfirst[^.]*\./g, ""],
  [/(with|give|as in|like) --columns (?=\S*[="])/g, "$1 “Columns” set to "],
  [/a (larger|smaller) --leak-lps/g, "$1 “Leak sizes”"],
  [/--(columns|timezone|leak-lps|exact|window)\b/g, (_, flag) => FIELDS[flag]],
  [/ (GET|See) \/v1\/.*?\.(?= |$)/g, ""],
  [/: DELETE \/v1\/.*?\.(?= |$)/g, "."],
  [/If their time is right, POST .*? removes them\./g, "Under Readings you can release or discard them."],
  [/DELETE readings\?from=&to= removes them/g, "withdraw them under Readings"],
  [/ They are listed under readings\/late\./g, ""],
  [/Run `leakloc inspect` on it, and fix|Check it with `leakloc inspect`/g, (text) => (text.startsWith("Run") ? "Fix" : "Check it in EPANET")],
  [/(Make one|Train one for this pipe) with `leakloc (pipeline )?train[^`]*`|Put a folder that `leakloc pipeline train` wrote into the models folder/g, "Ask whoever runs this service to train one"],
  [/ from `leakloc train`/g, ""],
  [/ Send it as the header Authorization.*/g, ""],
  [/^[a-z]+(_[a-z]+)+(?=:| is )/, (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ")],
  [/`/g, ""],
];

// What was done as a matter of course, and casts no doubt on the answer. All else counts as a warning.
const ROUTINE = [
  /so their readings were aligned to|are taken as one snapshot/,
  /missing readings? (\(blank\) |\('null'\) )?left out/,
  /dates are read \w+ first, as/,
  /(same time|at one time) were averaged/,
  /ignored, as they hold no numbers/,
  /its sensors are read too/,
  /counts volume\. Its flow is/,
  /Left out, as they change nothing|Lines that name other files were left out|passed over/,
  /were converted from|was read as EPANET reads it: as LPS/,
  /Results are not affected/,
  /The readings so far serve as the reference/,
  /have changed, and was allowed for|time of day, and was allowed for/,
  /These are the same streets, with their present IDs/,
  /Only the likeliest pipes' probabilities were kept/,
];

export const plain = (text) => REWRITES.reduce((words, [pattern, better]) => words.replace(pattern, better), text);

export const isRoutine = (text) => ROUTINE.some((pattern) => pattern.test(text));

/** A page that the service wrote, such as a work order, as a Document. */
export function plainDocument(html) {
  const parsed = new DOMParser().parseFromString(html, "text/html");
  const walker = parsed.createTreeWalker(parsed.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) if (/ \(?--|`/.test(walker.currentNode.data)) walker.currentNode.data = plain(walker.currentNode.data);
  return parsed;
}
