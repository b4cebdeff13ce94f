import type { Logger } from 'pino';
import { onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/settings.js';
import type { Reading, Search } from '../../../src/directory/directory.js';
import { holding } from '../../../src/directory/holding.js';
import { select } from '../../../src/directory/selection.js';
import { openLdapSource } from '../../../src/directory/server/ldap-source.js';
import type { Call, Trace } from '../../../src/directory/source.js';
import { Entry } from '../../../src/ldap/entry.js';
import { ALWAYS } from '../../../src/ldap/filter.js';
import { parseFilter } from '../../../src/ldap/parse-filter.js';
import { silentLog } from '../../support/log.js';

type Asked = Partial<Omit<Search, 'base'>> & { base?: string; attributes?: string[] };

interface More {
  log?: Logger;
  schema?: object;
  /** Other sections. */
  settings?: object;
}

/** A source that lasts for one test, with its questions put in strings. */
export async function connect(ldap: object, { log = silentLog, ...more }: More = {}) {
  const source = await openLdapSource(parseSettings({ ldap, ...more.settings, schema: more.schema }), log);
  onTestFinished(() => source.close());
  const { subschema, baseDns } = source.description;
  const trace: Trace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
  const open = (call?: Call) => source.open({ trace, ...call });
  return {
    source,
    operations: trace.operations,
    read: async (dns: readonly string[], attributes: string[] = [], call?: Call) =>
      open(call).read(
        dns.map((dn) => subschema.dn(dn)),
        select(attributes),
      ),
    holders: async (attribute: string, values: readonly string[], attributes: string[] = []) =>
      open().holders(holding(attribute, ALWAYS, select(attributes)), values),
    search: async (filter: string, { base, attributes = [], ...rest }: Asked = {}, call?: Call) =>
      open(call).search({
        base: base === undefined ? baseDns[0]! : subschema.dn(base),
        scope: 'sub',
        filter: parseFilter(filter),
        selection: select(attributes),
        limit: 1_000_000,
        ...rest,
      }),
    compare: async (dn: string, attribute: string, value: string) =>
      open().compare(subschema.dn(dn), attribute, value),
  };
}

export function dnsOf(readings: readonly Reading[]): unknown[] {
  return readings.map((reading) => (reading instanceof Entry ? reading.dn.text : reading));
}

export function valuesOf(reading: Reading | undefined): Record<string, unknown> {
  return Object.fromEntries([...(reading as Entry).attributes].map(([key, { values }]) => [key, values]));
}

export async function closing<T extends { close(): Promise<void> }>(starting: Promise<T>): Promise<T> {
  const started = await starting;
  onTestFinished(() => started.close());
  return started;
}
