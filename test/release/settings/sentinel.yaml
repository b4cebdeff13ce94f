ldap: { url: ldap.example.com }
auth: { login: true }
redis:
  sentinel: { name: main, nodes: 'sentinel.example.com:26379', password: sample-password }
