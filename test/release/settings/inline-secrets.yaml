# Some settings exclude others, so it takes several files to use them all. They are loaded, and never served.
server:
  host: 127.0.0.1
  port: 4100
  publicUrl: https://directory.example.com
  basePath: /directory
  secret: not-a-real-secret-0123456789abcdefgh
  metricsToken: not-a-real-token-0123456789abcdefgh
  graphiql: false
  federation: true
  cors: [https://people.example.com]
  trustProxy: 2
  trustedDocuments: documents.json
  tls: { certFile: gateway.pem, keyFile: gateway.key }
ldap:
  url: [ldap://ldap1.example.com, ldap://ldap2.example.com]
  balance: roundRobin
  vendor: openldap
  bindDn: cn=gateway,dc=example,dc=com
  bindPassword: sample-password
  baseDn: ['ou=people,dc=example,dc=com', 'ou=groups,dc=example,dc=com']
  startTls: true
  tls:
    verify: true
    caFile: ca.pem
    caDir: authorities
    crlFile: revoked.pem
    certFile: client.pem
    keyFile: client.key
    serverName: ldap.example.com
    minVersion: TLSv1.3
    ciphers: HIGH
  pool: { size: 4, idleTimeout: 1m30s }
  connectTimeout: 500ms
  timeout: 5s
  overSizeLimit: split
  followReferrals: [ldap://ldap3.example.com]
  allowedControls: [1.2.840.113556.1.4.417]
schema:
  snapshot: directory.snapshot
  include: [device]
  exclude: [room]
  personFields: [carLicense]
  textAttributes: [cn, mail]
  single: [sn]
  binary: [audio]
  links:
    acmeMentorUid: { to: Person, by: uid, reverse: mentees }
hide:
  attributes: [homePhone]
  under: ['ou=former,ou=people,dc=example,dc=com']
  filter: (employeeType=service)
  disabled: true
redis:
  url: rediss://redis.example.com:6379
  username: gateway
  password: sample-password
  prefix: directory
  tls:
    { verify: true, caFile: ca.pem, certFile: client.pem, keyFile: client.key, serverName: redis.example.com }
cache:
  enabled: true
  searchTtl: 2m
  entryTtl: { default: 2d, groupOfNames: 30s }
  missTtl: 0
  maxMemory: 1GB
  bases: ['ou=people,dc=example,dc=com']
  staleIfError: 1h
  watch: poll
  pollInterval: 30s
writes: true
auth:
  anonymous: false
  actAs: proxy
  login: { userDnPattern: 'uid=${username},ou=people,dc=example,dc=com', cacheTtl: 10s, tokenTtl: 1d }
  jwt:
    issuer: https://login.example.com
    audience: [dirgraph]
    jwksUrl: https://login.example.com/keys
    usernameClaim: upn
  apiKeys:
    - { name: intranet, key: not-a-real-key-0123456789abcdefghij, roles: [hr] }
    - { name: payroll, keyFile: secret.txt }
  header: { name: x-remote-user, trustedProxies: [10.0.0.0/8] }
  roles:
    everyone: true
    hr:
      all:
        - { inGroup: 'cn=hr,ou=groups,dc=example,dc=com', nested: true }
        - { not: { exists: 'uid=${username},ou=former,ou=people,dc=example,dc=com' } }
        - any:
            - { attribute: title, dn: '${userDn}', equals: Recruiter }
            - { claim: realm_access.roles, matches: ^hr }
            - { value: '${username}', equals: ada }
  rules:
    - { to: [authenticated, everyone], can: read, except: [employeeNumber] }
    - { to: hr, can: write, under: 'ou=people,dc=example,dc=com', classes: [person], filter: (l=Lisbon) }
    - { to: self, can: write, attributes: [mobile] }
limits:
  depth: 10
  aliases: 100
  body: 512KB
  pageSize: 500
  entriesPerRequest: 50000
  scan: 500000
  filterTerms: 1000
  requestTimeout: 20s
  concurrentRequests: 500
  subscriptions: 100
  subscriptionBacklog: 1000
  requestsPerMinute: 600
  failedLoginsPerMinute: 5
log: { level: info, decisions: true, ldap: true }
