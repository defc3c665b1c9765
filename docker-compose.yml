# A coordinator and ten agents with random values. docs/deploy.md has the settings.
# For Compose v2 and 1.29 alike, so there is no `version` and no `name`.

x-service: &service
  # No `image`: two services that build one tag can race.
  build:
    context: .
    args:
      - BASE_IMAGE
  # No `restart` either: a killed agent stays dead.
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 5s
  logging:
    driver: json-file
    options:
      max-size: 5m
      max-file: "2"

x-environment: &environment
  MAXGOSSIP_LOG_LEVEL: ${MAXGOSSIP_LOG_LEVEL:-info}
  MAXGOSSIP_LOG_FORMAT: ${MAXGOSSIP_LOG_FORMAT:-json}
  # deploy/compose.key.yml mounts the key. If it is forgotten, fail rather than run with none.
  MAXGOSSIP_KEY_FILE: ${MAXGOSSIP_KEY_FILE:-}

services:
  coordinator:
    <<: *service
    command: [coordinator, --bind, "0.0.0.0:7400", --http, "127.0.0.1:7480"]
    environment: *environment
    healthcheck:
      test: [CMD, maxgossip, status, --agent, "127.0.0.1:7480"]
      interval: 10s
      timeout: 5s
      retries: 3

  agent:
    <<: *service
    command: [agent, --coordinator, "coordinator:7400"]
    environment:
      <<: *environment
      MAXGOSSIP_ALGORITHM: ${MAXGOSSIP_ALGORITHM:-hybrid}
      MAXGOSSIP_INTERVAL: ${MAXGOSSIP_INTERVAL:-0.2}
      MAXGOSSIP_AGGREGATE: ${MAXGOSSIP_AGGREGATE:-}
      MAXGOSSIP_THRESHOLD: ${MAXGOSSIP_THRESHOLD:-}
      MAXGOSSIP_SMOOTHING: ${MAXGOSSIP_SMOOTHING:-}
      MAXGOSSIP_FAILURE_TIMEOUT: ${MAXGOSSIP_FAILURE_TIMEOUT:-}
      MAXGOSSIP_PAUSE_TIMEOUT: ${MAXGOSSIP_PAUSE_TIMEOUT:-}
      MAXGOSSIP_VALUE: ${MAXGOSSIP_VALUE:-}
      # Ten status lines fill half a screen, and would push what happens out of view.
      MAXGOSSIP_STATUS_INTERVAL: ${MAXGOSSIP_STATUS_INTERVAL:-300}
    depends_on: [coordinator]
    deploy:
      replicas: 10
