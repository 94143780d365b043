# Example rules. Scrape /metrics as the job "hpd", with web.viewer_token as its bearer token.
groups:
  - name: hpd
    rules:
      - alert: HpdDown
        expr: up{job="hpd"} == 0 or hpd_healthy == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "hpd is down or stuck. Houses return to their thermostats." }
      - alert: HpdColdHouse
        expr: hpd_cold_houses > 0
        for: 30m
        labels: { severity: critical }
        annotations: { summary: "{{ $value }} rooms are under their comfort band." }
      - alert: HpdNoPlan
        expr: hpd_attention{code="no_plan"} > 0
        for: 10m
        labels: { severity: critical }
        annotations: { summary: "A zone has no plan." }
      - alert: HpdUndelivered
        expr: hpd_undelivered_plans > 0
        for: 15m
        labels: { severity: critical }
        annotations: { summary: "Plans are not reaching {{ $labels.channel }}." }
      - alert: HpdPlanNearCapacity
        expr: hpd_plan_peak_kw > on (job, instance, zone) group_left 0.95 * hpd_capacity_kw
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.zone }} is planned near its capacity {{ $labels.day }}." }
      - alert: HpdNeedsAttention
        expr: hpd_attention{code!~"no_plan|undelivered|cold_now"} > 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "`hpd status` reports {{ $labels.code }}." }
