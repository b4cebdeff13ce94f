# A demonstration: OpenLDAP with the sample directory, Redis, and two replicas of the gateway.
#
#   docker compose -f docker/compose.yaml up --build
#
# DEMO SECRETS: every password and key in this file is public. Use none of them anywhere else.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-gateway: &gateway
  <<: *confined
  build: { context: .., dockerfile: docker/Dockerfile }
  environment:
    DIRGRAPH_LDAP_URL: ldap://openldap:1389
    DIRGRAPH_LDAP_BIND_PASSWORD: sample-password # DEMO SECRET
    DIRGRAPH_REDIS_URL: redis://redis:6379
    DIRGRAPH_REDIS_PASSWORD: &redis-password demo-only-redis-password # DEMO SECRET
    DIRGRAPH_SERVER_SECRET: demo-only-secret-that-every-replica-shares # DEMO SECRET
  volumes: ['./dirgraph.yaml:/app/dirgraph.yaml:ro']
  depends_on:
    openldap: { condition: service_healthy }
    redis: { condition: service_healthy }

services:
  gateway-1:
    <<: *gateway
    ports: ['127.0.0.1:4000:4000']

  gateway-2:
    <<: *gateway
    ports: ['127.0.0.1:4001:4000']

  openldap:
    <<: *confined
    build: { context: .., dockerfile: docker/openldap/Dockerfile }
    environment:
      LDAP_ADMIN_PASSWORD: demo-only-admin-password # DEMO SECRET
    ports: ['127.0.0.1:1389:1389']

  redis:
    <<: *confined
    image: redis:7-alpine
    user: redis
    command: [redis-server, /etc/redis.conf, --requirepass, *redis-password]
    environment:
      REDISCLI_AUTH: *redis-password
    volumes: ['./redis.conf:/etc/redis.conf:ro']
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      retries: 15
