rule_files: [../../docker/rules.yml]
evaluation_interval: 1m

tests:
  - name: one idle partition is no news, but all of them are
    interval: 1m
    input_series:
      - {series: 'karma_last_message_age_seconds{job="karma-stream",partition="0"}', values: 0+60x60}
      - {series: 'karma_last_message_age_seconds{job="karma-stream",partition="1"}', values: 0x29 0+60x30}
    alert_rule_test:
      - {eval_time: 39m, alertname: KarmaNoInput}
      - eval_time: 45m
        alertname: KarmaNoInput
        exp_alerts:
          - exp_labels: {job: karma-stream, severity: critical}
            exp_annotations: {summary: "No message has come for 15m 0s, so nothing is watched."}

  - name: only a large backlog that does not shrink
    interval: 1m
    input_series:
      - {series: 'karma_lag{job="karma-stream",topic="growing"}', values: 5000+100x40}
      - {series: 'karma_lag{job="karma-stream",topic="shrinking"}', values: 90000-100x40}
      - {series: 'karma_lag{job="karma-stream",topic="small"}', values: 10+1x40}
    alert_rule_test:
      - {eval_time: 20m, alertname: KarmaLagging}
      - eval_time: 30m
        alertname: KarmaLagging
        exp_alerts:
          - exp_labels: {job: karma-stream, topic: growing, severity: warning}
            exp_annotations: {summary: "The backlog in growing is not shrinking, so alerts come late."}

  - name: a handover is no news; a learner that is missing, down or gone is
    interval: 1m
    input_series:
      - {series: 'karma_learner{job="karma-stream",instance="a"}', values: 1x70 0x30}
      - {series: 'karma_learner{job="karma-stream",instance="b"}', values: 0x72 1x28}
      - {series: 'karma_learner{job="karma-stream-none"}', values: 1x70 0x30}
      - {series: 'karma_learner{job="karma-stream-down"}', values: 1x70 stale}
      - {series: 'up{job="karma-stream-down"}', values: 1x70 0x30}
      - {series: 'karma_learner{job="karma-stream-gone"}', values: 1x70 stale}
    alert_rule_test:
      - {eval_time: 74m, alertname: KarmaNoLearner}
      - eval_time: 80m
        alertname: KarmaNoLearner
        exp_alerts:
          - exp_labels: {job: karma-stream-none, severity: critical}
            exp_annotations: &no_learner {summary: "No copy runs the learner, so no alert can be raised."}
          - exp_labels: {job: karma-stream-down, severity: critical}
            exp_annotations: *no_learner
          - exp_labels: {job: karma-stream-gone, severity: critical}
            exp_annotations: *no_learner

  - name: a copy that is stuck
    interval: 1m
    input_series:
      - {series: 'karma_healthy{job="karma-stream",instance="a"}', values: 1x5 0x10}
      - {series: 'karma_healthy{job="karma-stream",instance="b"}', values: 1x15}
    alert_rule_test:
      - eval_time: 10m
        alertname: KarmaStuck
        exp_alerts:
          - exp_labels: {job: karma-stream, instance: a, severity: critical}
            exp_annotations: {summary: "a makes no progress; its log and /healthz say why."}

  - name: one refusal is news, and one failure is not
    interval: 1m
    input_series:
      - {series: 'karma_deliveries_total{job="karma-stream",receiver="webhook",result="refused"}', values: 0x5 1x30}
      - {series: 'karma_deliveries_total{job="karma-stream",receiver="alertmanager",result="failed"}', values: 0x5 1x30}
    alert_rule_test:
      - eval_time: 18m
        alertname: KarmaAlertsUndelivered
        exp_alerts:
          - exp_labels: {job: karma-stream, receiver: webhook, severity: warning}
            exp_annotations: {summary: "The webhook is not taking alerts; the service's log says why."}
