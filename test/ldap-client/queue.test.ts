import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../servers/proxy.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA } from '../support/sample.js';
import { connect } from '../directory/server/client.js';

test('operations do not queue without end behind a directory that has stalled', async () => {
  const slapd = await startSlapd({ stats: false });
  onTestFinished(() => slapd.close());
  const proxy = await startProxy(slapd.url);
  onTestFinished(() => proxy.close());
  const { source } = await connect({
    ...slapd.ldapSettings,
    url: proxy.url,
    timeout: '1h',
    pool: { size: 1 },
  });
  const ada = source.serverInfo.subschema.dn(ADA);
  const waiting = new AbortController();
  const directory = source.open({ signal: waiting.signal });
  proxy.freeze();
  const asked = Array.from({ length: 101_000 }, async () => directory.compare(ada, 'uid', 'ada.okafor'));
  await expect(Promise.all(asked)).rejects.toMatchObject({ code: 'OVERLOADED' });

  waiting.abort();
  proxy.thaw();
  expect(await source.open({}).compare(ada, 'uid', 'ada.okafor')).toBe(true);
});
