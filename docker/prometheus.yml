global:
  scrape_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: karma-stream
    dns_sd_configs:
      - names: [service, copy]
        type: A
        port: 9464
        refresh_interval: 10s
