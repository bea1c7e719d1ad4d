# Prometheus alert rules, for the metrics of `kvraid monitor --metrics` or
# `kvraid status --prometheus`.
groups:
  - name: kvraid
    rules:
      - alert: KvraidArrayFailed
        expr: kvraid_array_state{state="failed"} == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has failed. Bring devices back."
      - alert: KvraidDataLost
        expr: kvraid_lost_groups > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has data beyond repair. `kvraid scrub` names it."
      - alert: KvraidArrayDegraded
        expr: kvraid_array_state{state="degraded"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} is degraded. `kvraid status` says what to do."
      - alert: KvraidDeviceErrors
        expr: increase(kvraid_device_errors_total{kind!="slow"}[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.path }} of {{ $labels.array }} has had {{ $labels.kind }} errors."
      - alert: KvraidArrayNearlyFull
        expr: >-
          sum without (use) (kvraid_space_bytes{use=~"live|mapping"})
          / (sum without (use) (kvraid_space_bytes{use=~"live|mapping|garbage"}) + kvraid_available_bytes)
          > 0.85
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} is over 85% full, garbage aside."
      - alert: KvraidScrubOverdue
        expr: time() - kvraid_last_scrub_timestamp_seconds > 45 * 86400
        for: 1d
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} has not been scrubbed for 45 days."
      - alert: KvraidUnprotectedFiles
        expr: kvraid_host_warnings > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} has files on the host that are not on the array. See `kvraid status`."
      - alert: KvraidStatusUnknown
        expr: kvraid_capacity_bytes offset 1h unless kvraid_capacity_bytes
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} no longer reports its status."
