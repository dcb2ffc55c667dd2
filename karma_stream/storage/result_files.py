"""The files in a folder of results, which commands write and readers leave alone."""

ASSIGNMENTS = "assignments.csv"
ALERTS = "alerts.jsonl"
MODEL = "model.karma"
REPORT = "report.html"
NAMES = (ASSIGNMENTS, ALERTS, MODEL, REPORT)
# Not among NAMES: a file of this name may be the user's own, unless `segment` wrote the folder.
SEGMENTS = "segments.csv"
# Only a backtest writes these.
BACKTEST = "backtest.json"
SUGGESTED_RULES = "suggested-rules.toml"
