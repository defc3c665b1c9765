# Gives every container of docker-compose.yml the key file. See docs/deploy.md for its permissions.
#   export MAXGOSSIP_KEY_FILE=$PWD/keys/cluster.key
#   docker compose -f docker-compose.yml -f deploy/compose.key.yml up --build

x-keyed: &keyed
  secrets: [key]
  environment:
    MAXGOSSIP_KEY_FILE: /run/secrets/key

services:
  coordinator: *keyed
  agent: *keyed

secrets:
  key:
    file: ${MAXGOSSIP_KEY_FILE:?set it to the path of a key file}
