# Two coordinators and ten agents on a swarm. docs/deploy.md has the steps.
#   docker secret create maxgossip-key cluster.key
#   docker stack deploy -c deploy/swarm.yml maxgossip
version: "3.8"

x-service: &service
  image: ${MAXGOSSIP_IMAGE:-maxgossip}
  networks: [gossip]
  secrets:
    - {source: key, uid: "65532", gid: "65532", mode: 0400}
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 5s
  logging:
    driver: json-file
    options:
      max-size: 5m
      max-file: "2"

x-coordinator: &coordinator
  <<: *service
  command: [coordinator, --bind, "0.0.0.0:7400", --http, "127.0.0.1:7480"]
  environment:
    MAXGOSSIP_KEY_FILE: /run/secrets/key
  # Swarm lists a task under its service's name only once this has passed.
  healthcheck:
    test: [CMD, maxgossip, status, --agent, "127.0.0.1:7480"]
    interval: 10s
    timeout: 5s
    retries: 3
  deploy:
    # A virtual address would put a load balancer, and its address translation, in the way.
    endpoint_mode: dnsrr

services:
  # Two services, so that each can be placed and updated by itself.
  coordinator-a: *coordinator
  coordinator-b: *coordinator

  agent:
    <<: *service
    command: [agent]
    environment:
      MAXGOSSIP_COORDINATOR: coordinator-a:7400 coordinator-b:7400
      MAXGOSSIP_KEY_FILE: /run/secrets/key
      MAXGOSSIP_ALGORITHM: ${MAXGOSSIP_ALGORITHM:-hybrid}
      MAXGOSSIP_INTERVAL: ${MAXGOSSIP_INTERVAL:-0.2}
    deploy:
      endpoint_mode: dnsrr
      replicas: ${MAXGOSSIP_REPLICAS:-10}

networks:
  # It carries an agent's UDP port and, for lifelines, the TCP port of the same number.
  gossip:
    driver: overlay

secrets:
  key:
    external: true
    name: ${MAXGOSSIP_SECRET:-maxgossip-key}
