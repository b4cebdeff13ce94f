/** Turns a dump into entries: determines its vendor, schema and base DNs, and then parses the records with them. */

import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { isAtOrUnder } from '../../ldap/ancestry.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { messageOf, quote } from '../../common/errors.js';
import { parseGuid, parseSid } from '../../ldap/identifiers.js';
import { ldifError } from '../../ldap/ldif-lines.js';
import { Subschema } from '../../ldap/subschema.js';
import { VENDORS, type Vendor } from '../../ldap/vendors.js';
import type { SchemaSnapshot } from '../snapshot.js';
import { chooseBaseDns, namingContextsOf } from './base-dns.js';
import { withCaseExactNames } from './case-exact-names.js';
import type { Dump, EntryRecord } from './dump.js';
import { inferDefinitions } from './infer-definitions.js';
import { knownSchema } from './known-schema.js';

interface Loaded {
  readonly vendor: Vendor;
  readonly subschema: Subschema;
  readonly baseDns: readonly Dn[];
  readonly namingContexts: readonly string[];
  /** The entries under the base DNs, in file order. */
  readonly entries: readonly Entry[];
  /** The keys of the entries that lack some of their values. */
  readonly partial: ReadonlySet<string>;
  /** The records that `entries` were made from. They hold the secrets. */
  readonly records: readonly EntryRecord[];
}

export function load(dump: Dump, settings: Settings, log: Logger, snapshot?: SchemaSnapshot): Loaded {
  const { vendor: configured } = settings.ldap;
  const vendor = VENDORS[configured === 'auto' ? (snapshot?.vendor ?? vendorOf(dump)) : configured];
  const known = withCaseExactNames(
    knownSchema(dump, vendor, settings, snapshot),
    dump.records,
    settings.schema,
  );
  const named = parseRecordDns(dump.records, known);
  const dns = named.map(({ dn }) => dn);
  const contexts = namingContextsOf(dns);
  const wanted = settings.ldap.baseDn.map((text) => known.dn(text));
  const bases = chooseBaseDns(wanted, dns, contexts);

  const baseKeys = new Set(bases.map(({ key }) => key));
  const served = named.filter(({ dn }) => isAtOrUnder(dn, baseKeys)).map(({ record }) => record);
  const isLink = (text: string): boolean => {
    const dn = known.tryDn(text);
    return dn !== null && isAtOrUnder(dn, baseKeys);
  };
  const subschema = new Subschema(inferDefinitions(served, known, isLink), {
    binary: settings.schema.binary,
  });
  for (const warning of subschema.warnings) log.warn(warning);

  const entries = served.map((record) => entryOf(record, subschema));
  return {
    vendor,
    subschema,
    baseDns: bases.map(({ text }) => subschema.dn(text)),
    namingContexts: dump.rootDse?.namingContexts ?? contexts.map(({ text }) => text),
    entries: withClasses(entries, subschema, log),
    records: served,
    partial: new Set(served.filter(({ partial }) => partial).map(({ dn }) => subschema.dn(dn).key)),
  };
}

/**
 * Attributes that identify a vendor, most reliable first: other servers borrow Active Directory's account attributes.
 */
const VENDOR_ATTRIBUTES: [Vendor['name'], string[]][] = [
  ['389', ['nsuniqueid']],
  ['openldap', ['entrycsn']],
  ['generic', ['entryuuid']],
  [
    'activeDirectory',
    ['objectguid', 'objectsid', 'objectcategory', 'samaccountname', 'useraccountcontrol', 'usnchanged'],
  ],
];

function vendorOf({ rootDse, attributeNames }: Dump): Vendor['name'] {
  if (rootDse && rootDse.vendor.name !== 'generic') return rootDse.vendor.name;
  return (
    VENDOR_ATTRIBUTES.find(([, names]) => names.some((name) => attributeNames.has(name)))?.[0] ?? 'generic'
  );
}

/** Parses each record's DN, and refuses duplicates. */
function parseRecordDns(
  records: readonly EntryRecord[],
  subschema: Subschema,
): { dn: Dn; record: EntryRecord }[] {
  const seen = new Map<string, EntryRecord>();
  return records.map((record) => {
    const dn = dnOf(record, subschema);
    const earlier = seen.get(dn.key);
    if (earlier) {
      const place = `${earlier.file === record.file ? '' : `${earlier.file}, `}line ${earlier.line}`;
      const reason = `${quote(record.dn)} is already the entry at ${place}. Remove or rename one of the two.`;
      throw ldifError(record.file, record.line, reason);
    }
    seen.set(dn.key, record);
    return { dn, record };
  });
}

function dnOf({ dn, file, line }: EntryRecord, subschema: Subschema): Dn {
  try {
    return subschema.dn(dn);
  } catch (error) {
    throw ldifError(file, line, messageOf(error));
  }
}

function entryOf(record: EntryRecord, subschema: Subschema): Entry {
  const grouped = new Map<string, Value[]>();
  for (const [description, value] of record.attributes) {
    const values = grouped.get(description);
    if (values) values.push(value);
    else grouped.set(description, [value]);
  }
  // Samba's tools write GUIDs and SIDs as text, where a server sends bytes.
  for (const [description, values] of grouped) {
    const kind = subschema.attribute(subschema.keyOf(description))?.kind;
    if (kind !== 'guid' && kind !== 'sid') continue;
    const parse = kind === 'guid' ? parseGuid : parseSid;
    grouped.set(
      description,
      values.map((value) => parse(value.toString().trim()) ?? value),
    );
  }
  return subschema.entry(dnOf(record, subschema), grouped);
}

/** A dump of chosen attributes may leave objectClass out, yet `(objectClass=*)` must find every entry. */
function withClasses(entries: Entry[], subschema: Subschema, log: Logger): Entry[] {
  const classless = new Set(entries.filter((entry) => !entry.has('objectclass')));
  const [first] = classless;
  if (!first) return entries;
  log.warn(
    `The LDIF gives no objectClass for ${classless.size} of its entries, such as ${quote(first.dn.text)}, so they are neither people nor groups. Export it again with objectClass.`,
  );
  const top = subschema.entry(first.dn, [['objectClass', ['top']]]);
  return entries.map((entry) => (classless.has(entry) ? entry.with(top) : entry));
}
