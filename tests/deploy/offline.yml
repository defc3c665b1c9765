# All that the tests change in docker-compose.yml. Docker would otherwise ask the machine's name
# server about a coordinator that is down.
networks:
  default:
    internal: true
