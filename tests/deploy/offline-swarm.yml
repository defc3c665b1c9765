# All that the test changes in deploy/swarm.yml; offline.yml says why.
version: "3.8"
networks:
  gossip:
    internal: true
