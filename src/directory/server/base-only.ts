/**
 * Active Directory's base-only attributes (fBASEONLY, MS-ADTS 2.2.9). A search of more than one entry that would
 * return one fails with operationsError. The subschema does not mark them; the attributeSchema entries do.
 */

import type { Logger } from 'pino';
import { and, equal } from '../../ldap/filter.js';
import { BITWISE_AND } from '../../ldap/matching-rules.js';
import { attributeListFor, type AttributeList } from '../attribute-list.js';
import type { ServerInfo } from '../source.js';
import type { Channel } from '../../ldap-client/connection.js';
import { readRawEntryOn, searchRaw } from './discover.js';
import { describeResult, RESULT } from '../../ldap-client/result-codes.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';

const BASE_ONLY = 0x800;

/** Adds `baseOnlyAttributes` to the server info, if the vendor has such attributes. */
export async function withBaseOnlyAttributes(
  serverInfo: ServerInfo,
  pool: FailoverPool,
  log: Logger,
): Promise<ServerInfo> {
  if (!serverInfo.vendor.hasSearchFlags) return serverInfo;
  const names = await pool.read((channel) => readBaseOnlyAttributes(channel, log));
  // Microsoft's own base-only attributes are computed attributes, which are already kept out of searches.
  const computed = new Set(serverInfo.vendor.computedAttributes.map((name) => name.toLowerCase()));
  return { ...serverInfo, baseOnlyAttributes: names.filter((name) => !computed.has(name)) };
}

/** The list without its base-only attributes. If it has none, the same object is returned. */
export function withoutBaseOnly(
  { baseOnlyAttributes }: ServerInfo,
  attributeList: AttributeList,
): AttributeList {
  if (!baseOnlyAttributes?.length) return attributeList;
  const others = attributeList.attributes.filter((name) => !baseOnlyAttributes.includes(name.toLowerCase()));
  return others.length === attributeList.attributes.length ? attributeList : attributeListFor(others);
}

/** Returns the names of the base-only attributes, in lower case. */
async function readBaseOnlyAttributes(channel: Channel, log: Logger): Promise<string[]> {
  const root = await readRawEntryOn(channel, { base: '', attributes: ['schemaNamingContext'] });
  const base = root.values.find(([name]) => name.toLowerCase() === 'schemanamingcontext')?.[1].toString();
  if (base === undefined) return [];
  const { result, entries } = await searchRaw(channel, {
    base,
    scope: 'one',
    filter: and([
      equal('objectClass', 'attributeSchema'),
      {
        kind: 'extensible',
        attribute: 'searchFlags',
        rule: BITWISE_AND,
        value: String(BASE_ONLY),
        dnAttributes: false,
      },
    ]),
    attributes: ['lDAPDisplayName', 'searchFlags'],
  });
  if (result.code !== RESULT.success) {
    log.warn(
      `This account cannot read searchFlags in the schema, as the server answers ${describeResult(result)}. If searches fail with ERROR_DS_NON_BASE_SEARCH, put the base-only attribute in hide.attributes.`,
    );
  }
  return entries
    .map(({ values }) => new Map(values.map(([name, value]) => [name.toLowerCase(), value.toString()])))
    .filter((values) => Number(values.get('searchflags')) & BASE_ONLY)
    .flatMap((values) => values.get('ldapdisplayname')?.toLowerCase() ?? []);
}
