# yaml-language-server: $schema=../schema/settings.schema.json
# The settings of both replicas in compose.yaml, which adds the addresses and secrets as variables.
ldap:
  bindDn: cn=gateway,ou=services,dc=example,dc=com
  baseDn: dc=example,dc=com
auth:
  login: {}
hide:
  under: ou=services,dc=example,dc=com
cache:
  maxMemory: 128MB
