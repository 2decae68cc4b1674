# Alert rules for Prometheus. List this file under rule_files, and scrape each node's /metrics as the job "quorate".
# On the node's machine, "quorate doctor" gives the cause of each alert and its remedy.
groups:
  - name: quorate
    rules:
      - alert: QuorateNodeDown
        expr: up{job="quorate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: QuorateNoQuorum
        expr: quorate_margin < 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} hears from too few validators, so nothing commits through it."}
      - alert: QuorateNoMargin
        expr: quorate_margin == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "One more failure of a validator stops the network."}
      - alert: QuorateNotReady
        expr: quorate_ready == 0 and quorate_margin >= 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is behind, or is not voting."}
      - alert: QuorateConflictingVotes
        expr: quorate_evidence > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has caught a validator signing conflicting votes."}
      - alert: QuorateMachineTrouble
        expr: quorate_trouble{code=~"runs_twice|unreadable_files|disk_nearly_full"} == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} reports {{ $labels.code }}."}
      - alert: QuorateSlowDisk
        expr: quorate_trouble{code="disk_slow"} == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An fsync takes over 100 ms on {{ $labels.instance }}."}
      - alert: QuoratePeerUnreachable
        expr: quorate_peer_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot reach {{ $labels.peer }}."}
      - alert: QuorateClockSkew
        expr: abs(quorate_peer_clock_skew_seconds) > 5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The clocks of {{ $labels.instance }} and {{ $labels.peer }} differ. At 30 s, writes stop."}
      - alert: QuorateUnknownOutcomes
        expr: increase(quorate_http_errors_total{code=~"timeout|unavailable|internal"}[5m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Calls to {{ $labels.instance }} have ended with {{ $labels.code }}."}
