import type { Logger } from 'pino';
import { onTestFinished } from 'vitest';
import { parseSettings } from '../../../src/config/settings.js';
import type { ReadResult, Search } from '../../../src/directory/directory.js';
import { valueLookup } from '../../../src/directory/value-lookup.js';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import { openLdapSource } from '../../../src/directory/server/ldap-source.js';
import type { ReadContext, OperationTrace } from '../../../src/directory/source.js';
import { Entry } from '../../../src/ldap/entry.js';
import { ALWAYS } from '../../../src/ldap/filter.js';
import { parseFilter } from '../../../src/ldap/parse-filter.js';
import { silentLog } from '../../support/log.js';

type SearchOverrides = Partial<Omit<Search, 'base'>> & { base?: string; attributes?: string[] };

interface ConnectOptions {
  log?: Logger;
  schema?: object;
  /** Other sections of the settings. */
  settings?: object;
}

/** Opens a source for one test, with helpers that take DNs and filters as strings. */
export async function connect(ldap: object, { log = silentLog, ...more }: ConnectOptions = {}) {
  const source = await openLdapSource(parseSettings({ ldap, ...more.settings, schema: more.schema }), log);
  onTestFinished(() => source.close());
  const { subschema, baseDns } = source.serverInfo;
  const trace: OperationTrace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
  const open = (readContext?: ReadContext) => source.open({ trace, ...readContext });
  return {
    source,
    operations: trace.operations,
    read: async (dns: readonly string[], attributes: string[] = [], readContext?: ReadContext) =>
      open(readContext).read(
        dns.map((dn) => subschema.dn(dn)),
        attributeListFor(attributes),
      ),
    findByValues: async (attribute: string, values: readonly string[], attributes: string[] = []) =>
      open().findByValues(valueLookup(attribute, ALWAYS, attributeListFor(attributes)), values),
    search: async (
      filter: string,
      { base, attributes = [], ...rest }: SearchOverrides = {},
      readContext?: ReadContext,
    ) =>
      open(readContext).search({
        base: base === undefined ? baseDns[0]! : subschema.dn(base),
        scope: 'sub',
        filter: parseFilter(filter),
        attributeList: attributeListFor(attributes),
        limit: 1_000_000,
        ...rest,
      }),
    compare: async (dn: string, attribute: string, value: string) =>
      open().compare(subschema.dn(dn), attribute, value),
  };
}

export function dnsOf(results: readonly ReadResult[]): unknown[] {
  return results.map((result) => (result instanceof Entry ? result.dn.text : result));
}

export function valuesOf(result: ReadResult | undefined): Record<string, unknown> {
  return Object.fromEntries([...(result as Entry).attributes].map(([key, { values }]) => [key, values]));
}
