# The settings under which the release made the cursors, tokens and answers in ../fixtures.
ldap:
  url: ldap://127.0.0.1:11389
  bindDn: cn=gateway,cn=config
  bindPasswordFile: bind-password.txt
  baseDn: dc=example,dc=com
schema:
  single: [sn]
  personFields: [carLicense]
  links:
    manager: { to: Person, reverse: team }
hide:
  attributes: [roomNumber]
  filter: (uid=fay)
cache:
  entryTtl: { default: 4h, groupOfNames: 30s }
server:
  secretFile: secret.txt
auth:
  anonymous: true
  login: { tokenTtl: 8h }
  roles:
    admin: { inGroup: 'cn=admins,ou=groups,dc=example,dc=com', nested: true }
  rules:
    - { to: [anonymous, authenticated], can: read, except: [homePhone, employeeNumber] }
    - { to: [admin, self], can: read, under: 'ou=people,dc=example,dc=com', attributes: [homePhone] }
    - { to: manager, can: read, attributes: [employeeNumber] }
    - { to: admin, can: admin }
limits:
  pageSize: 50
