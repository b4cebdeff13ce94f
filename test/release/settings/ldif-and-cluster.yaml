ldif: [dump.ldif]
schema: { subschema: subschema.ldif }
redis: { cluster: ['redis1.example.com:6379', 'redis2.example.com:6379'] }
