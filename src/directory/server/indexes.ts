/** Reads which indexes a server has from its configuration. Finding out by test searches would scan the directory. */

import { equal, type Filter, or } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { ServerInfo } from '../source.js';
import type { Channel } from '../../ldap-client/connection.js';
import { readRawEntryOn, searchRaw } from './discover.js';
import { RESULT } from '../../ldap-client/result-codes.js';

export type IndexKind = 'eq' | 'sub';

/** Whether every base DN has this index. */
type HasIndex = (type: AttributeType, kind: IndexKind) => boolean;

interface ConfigEntry {
  readonly dn: string;
  all(attribute: string): string[];
}

const MAX_ENTRIES = 1000;
const LDBM = 'cn=ldbm database,cn=plugins,cn=config';

/** Undefined if this account cannot read the configuration, or the vendor's format is unknown. */
export async function readIndexes(
  channel: Channel,
  serverInfo: ServerInfo,
  types: readonly AttributeType[],
): Promise<HasIndex | undefined> {
  switch (serverInfo.vendor.indexConfiguration) {
    case 'olcDbIndex':
      return readOlcDbIndexes(channel, serverInfo);
    case 'nsIndex':
      return readNsIndexes(channel, serverInfo);
    case 'searchFlags':
      return readSearchFlags(channel, serverInfo, types);
    case undefined:
      return undefined;
  }
}

/**
 * OpenLDAP, slapd-mdb(5): values such as `cn,sn eq,sub`. A value without kinds takes those of `default`. An index on
 * a supertype also covers its subtypes.
 */
async function readOlcDbIndexes(channel: Channel, serverInfo: ServerInfo): Promise<HasIndex | undefined> {
  const attributes = ['olcSuffix', 'olcDbIndex'];
  const all = await find(channel, {
    base: 'cn=config',
    filter: equal('objectClass', 'olcMdbConfig'),
    attributes,
  });
  const databases = databasesOfBaseDns(all, 'olcSuffix', serverInfo)?.map((database) => {
    const lines = database.all('olcDbIndex').map((line) => line.trim().toLowerCase().split(/\s+/));
    const defaultKinds = lines.find(([names]) => names === 'default')?.[1] ?? '';
    return lines.flatMap(([names = '', kinds = defaultKinds]) =>
      names
        .split(',')
        .map((name) => ({ type: serverInfo.subschema.attribute(name), kinds: kinds.split(',') })),
    );
  });
  if (!databases) return undefined;
  return (type, kind) =>
    databases.every((indexes) =>
      indexes.some(
        (index) =>
          (index.type === type ||
            (index.type?.subtypes.includes(type) && !index.kinds.includes('nosubtypes'))) &&
          index.kinds.some((each) => each.startsWith(kind)),
      ),
    );
}

/** 389 DS: one `nsIndex` entry for each indexed attribute, beneath the entry of its backend. */
async function readNsIndexes(channel: Channel, serverInfo: ServerInfo): Promise<HasIndex | undefined> {
  const { subschema } = serverInfo;
  const filter = or([equal('objectClass', 'nsBackendInstance'), equal('objectClass', 'nsIndex')]);
  const all = await find(channel, {
    base: LDBM,
    filter,
    attributes: ['cn', 'nsslapd-suffix', 'nsIndexType'],
  });
  const backends = databasesOfBaseDns(all, 'nsslapd-suffix', serverInfo)?.map((backend) =>
    all.filter(({ dn }) => dn.toLowerCase().endsWith(`,cn=index,${backend.dn.toLowerCase()}`)),
  );
  if (!backends || backends.some(({ length }) => length === 0)) return undefined;
  return (type, kind) =>
    backends.every((indexes) =>
      indexes.some(
        (index) =>
          index.all('cn').some((name) => subschema.attribute(name) === type) &&
          index.all('nsIndexType').includes(kind),
      ),
    );
}

/**
 * Active Directory, MS-ADTS 2.2.9: the lowest bit of `searchFlags` marks an index, which also serves prefix matches.
 * Linked attributes are always indexed, in a table of their own.
 */
async function readSearchFlags(
  channel: Channel,
  { subschema }: ServerInfo,
  types: readonly AttributeType[],
): Promise<HasIndex | undefined> {
  const base = (await readRawEntryOn(channel, { base: '', attributes: ['schemaNamingContext'] }))
    .values[0]?.[1];
  if (base === undefined) return undefined;
  const all = await find(channel, {
    base: base.toString(),
    filter: or(types.map(({ name }) => equal('lDAPDisplayName', name))),
    attributes: ['lDAPDisplayName', 'searchFlags', 'linkID'],
  });
  if (all.length === 0) return undefined;
  const indexed = all
    .filter((each) => Number(each.all('searchFlags')[0]) & 1 || each.all('linkID').length > 0)
    .map((each) => subschema.attribute(each.all('lDAPDisplayName')[0] ?? ''));
  return (type) => indexed.includes(type);
}

/** For each base DN, the database whose suffix is nearest above it; undefined if one has none. */
function databasesOfBaseDns(
  databases: readonly ConfigEntry[],
  attribute: string,
  { baseDns, subschema }: ServerInfo,
): ConfigEntry[] | undefined {
  const suffixes = databases
    .flatMap((database) =>
      database.all(attribute).map((text) => ({ database, suffix: subschema.tryDn(text) })),
    )
    .sort((a, b) => (b.suffix?.rdns.length ?? 0) - (a.suffix?.rdns.length ?? 0));
  const found = baseDns.flatMap(
    (base) => suffixes.find(({ suffix }) => suffix !== null && base.isWithin(suffix))?.database ?? [],
  );
  return found.length === baseDns.length ? found : undefined;
}

/** Returns no entries unless the search succeeds completely. */
async function find(
  channel: Channel,
  search: { base: string; filter: Filter; attributes: string[] },
): Promise<ConfigEntry[]> {
  const { result, entries } = await searchRaw(channel, {
    ...search,
    scope: 'sub',
    sizeLimit: MAX_ENTRIES,
  });
  if (result.code !== RESULT.success) return [];
  return entries.map(({ dn, values }) => ({
    dn,
    all: (attribute) =>
      values
        .filter(([name]) => name.toLowerCase() === attribute.toLowerCase())
        .map(([, value]) => value.toString()),
  }));
}
