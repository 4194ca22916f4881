# The daily flow as a deployment on a Prefect work pool whose workers have hkc installed:
#
#   HKC_CONFIG=/srv/risk/hkc.toml prefect deploy --prefect-file data/prefect.yaml --name daily
#
# The path must be absolute and valid on the workers. Set the schedule to your exchange's evening.
name: hkc

# The code is installed, so nothing is built or fetched.
build: null
push: null
pull: []

deployments:
  - name: daily
    entrypoint: flows.orchestration.daily_flow
    parameters:
      config: "{{ $HKC_CONFIG }}"
    schedules:
      - cron: "0 19 * * *"
        timezone: Europe/Berlin
    concurrency_limit: 1
    work_pool:
      name: hkc
