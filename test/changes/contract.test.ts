import { afterAll, beforeAll, describe } from 'vitest';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { startSlapd } from '../servers/slapd.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { BASE } from '../support/sample.js';
import { changesContract, HIDE } from './contract.js';
import { serverSite } from './server-site.js';
import type { Writes } from './support.js';

describe('OpenLDAP with syncprov', () => changesContract(serverSite(startSyncedSlapd)));

describe('OpenLDAP, polled', () =>
  changesContract(serverSite(startSlapd, { settings: { cache: { pollInterval: '50ms' } } })));

describe('LDIF in memory', () => {
  let gateway: TestGateway;
  beforeAll(async () => {
    const auth = { anonymous: true, rules: [{ to: 'anonymous', can: ['read', 'write'] }] } as const;
    gateway = await startGateway({ writes: true, auth, hide: HIDE });
  });
  afterAll(() => gateway.close());

  const mutate = (field: string) => gateway.data(`mutation { ${field} }`);
  const writes: Writes = {
    add(dn, attributes) {
      const items = Object.entries(attributes).map(
        ([name, values]) => `{ name: "${name}", values: ${JSON.stringify(values)} }`,
      );
      return mutate(`addEntry(dn: "${dn}", attributes: [${items}]) { dn }`);
    },
    modify: (dn, operation, name, value) =>
      mutate(
        `modifyEntry(dn: "${dn}", changes: { operation: ${operation.toUpperCase()}, name: "${name}", values: "${value}" }) { dn }`,
      ),
    move: (dn, to) => mutate(`moveEntry(dn: "${dn}", newRdn: "${to.split(',')[0]}") { dn }`),
    remove: (dn) => mutate(`deleteEntry(dn: "${dn}")`),
  };
  changesContract(() => ({ baseDn: BASE, writes, gateway, groupClass: 'groupOfNames' }), { isServer: false });
});
