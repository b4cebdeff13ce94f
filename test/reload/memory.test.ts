import { Session } from 'node:inspector/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { openLdapSource } from '../../src/directory/server/ldap-source.js';
import { createGatewayServer } from '../../src/server/gateway.js';
import { listen } from '../../src/server/listen.js';
import { createRuntime } from '../../src/server/runtime.js';
import { closing } from '../support/cleanup.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { subscribe } from '../support/events.js';
import { clientOf } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { ADA } from '../support/sample.js';
import { connect } from '../support/sockets.js';

const CHANGES = `subscription { entryChanged(base: "${ADA}") { kind } }`;

let slapd: Slapd;
beforeAll(async () => void (slapd = await startSlapd()));
afterAll(() => slapd.close());

test('a closed feed frees its known DNs, and says that they are incomplete', async () => {
  const source = await openLdapSource(parseSettings({ ldap: slapd.ldapSettings }), silentLog);
  await source.feed!.start();
  expect(source.feed!.knownDns().entries).not.toEqual([]);
  await source.close();
  expect(source.feed!.knownDns()).toMatchObject({ entries: [], links: [], isComplete: false });
});

test('subscriptions do not keep the generation in which they began in memory', async () => {
  const settings = parseSettings({
    ldap: slapd.ldapSettings,
    auth: { anonymous: true },
    server: { port: 0 },
  });
  const { gateway, parts } = await createRuntime(settings, silentLog).then((runtime) => ({
    gateway: createGatewayServer(runtime, settings, silentLog, {}),
    parts: [runtime.source.feed!, runtime.cache.blobStore, runtime.schema].map((part) => new WeakRef(part)),
  }));
  const client = clientOf((await closing(listen(gateway, settings))).origin);
  const socket = await connect(client);
  const onSocket = socket.start(CHANGES);
  await socket.query('{ __typename }');
  // This takes the fast path. A stream of Yoga's refers to its server, and so to the generation.
  const stream = await subscribe(client, CHANGES, { accept: '*/*' });
  const local = await gateway.subscribe(CHANGES, { as: 'service' });

  await gateway.reload(() => settings);
  const events = [await onSocket.next(), await stream.next(), (await local.next()).value];
  expect(events).toEqual(Array(3).fill({ data: { entryChanged: { kind: 'RESET' } } }));

  const inspector = new Session();
  inspector.connect();
  onTestFinished(() => inspector.disconnect());
  const countReachable = async () => {
    await inspector.post('HeapProfiler.collectGarbage');
    return parts.filter((part) => part.deref()).length;
  };
  await expect.poll(countReachable, { interval: 500, timeout: 10_000 }).toBe(0);
});
