server: { secretFile: secret.txt, metricsTokenFile: secret.txt }
ldap:
  url: ldaps://ldap.example.com
  sasl: PLAIN
  bindDn: gateway
  bindPasswordFile: bind-password.txt
redis:
  sentinel: { name: main, nodes: ['sentinel.example.com:26379'], passwordFile: secret.txt }
  passwordFile: secret.txt
  tls: true
auth:
  login: { userFilter: '(uid=${username})' }
  jwt: { issuer: https://login.example.com, audience: dirgraph, jwksFile: keys.json }
