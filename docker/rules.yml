# Alerts on the service itself. Give each group a job of its own, whose name starts karma-stream.
groups:
  - name: karma-stream
    rules:
      - alert: KarmaNoInput
        expr: min by (job) (karma_last_message_age_seconds) > 600
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No message has come for {{ $value | humanizeDuration }}, so nothing is watched.

      # A backlog that shrinks needs nobody.
      - alert: KarmaLagging
        expr: >
          sum by (job, topic) (karma_lag) > 1000
          and sum by (job, topic) (karma_lag) >= sum by (job, topic) (karma_lag offset 10m)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The backlog in {{ $labels.topic }} is not shrinking, so alerts come late.

      # The second part holds when no copy answers, and the third when none is even discovered.
      - alert: KarmaNoLearner
        expr: >
          max by (job) (karma_learner) == 0
          or max by (job) (up{job=~"karma-stream.*"}) == 0
          or (max by (job) (karma_learner offset 1h) unless max by (job) (karma_learner)) * 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No copy runs the learner, so no alert can be raised.

      - alert: KarmaStuck
        expr: karma_healthy == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} makes no progress; its log and /healthz say why."

      - alert: KarmaAlertsUndelivered
        expr: >
          sum by (job, receiver) (increase(karma_deliveries_total{result="refused"}[30m])) > 0
          or sum by (job, receiver) (increase(karma_deliveries_total{result="failed"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.receiver }} is not taking alerts; the service's log says why.
