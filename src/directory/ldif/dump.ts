/** Reads LDIF files, and sorts their records into entries, schema and root DSE. */

import { createHash } from 'node:crypto';
import { withoutOptions } from '../../ldap/entry.js';
import { quote, SetupError } from '../../common/errors.js';
import type { PackageFile } from '../../common/package-files.js';
import { parseLdif, type LdifRecord } from '../../ldap/parse-ldif.js';
import { readRootDse, type RootDse } from '../../ldap/root-dse.js';
import { definitionsIn, type Definitions } from '../../ldap/subschema.js';
import { listFiles, readBeside, readFile } from './read-files.js';
import { isTombstone } from './tombstones.js';

export interface EntryRecord extends LdifRecord {
  readonly file: string;
  /** Whether the record has only some of an attribute's values, because a range is missing. */
  readonly partial: boolean;
}

export interface Dump {
  /** In file order. There is at least one. */
  readonly records: readonly EntryRecord[];
  /** The name of every attribute in `records`, in lower case and without options. */
  readonly attributeNames: ReadonlySet<string>;
  readonly definitions: Definitions;
  readonly rootDse: RootDse | undefined;
  /** A warning for each sign that the dump is incomplete. */
  readonly truncations: readonly string[];
  /** A warning for each kind of fault that was corrected while reading. */
  readonly corrections: readonly string[];
  /** A hash of all the bytes that were read. */
  readonly digest: string;
}

/** Each input is the path of a file or folder, or LDIF text with a name for messages. */
export function readDump(inputs: readonly (string | PackageFile)[]): Dump {
  const records: EntryRecord[] = [];
  const schemaRecords: LdifRecord[] = [];
  const descriptions = new Set<string>();
  const truncations: string[] = [];
  const padded: string[] = [];
  let rootDse: RootDse | undefined;
  const hash = createHash('sha256');
  const hashed = (bytes: Buffer): Buffer => {
    hash.update(`${bytes.length}:`).update(bytes);
    return bytes;
  };

  for (const input of listFiles(inputs)) {
    const isPath = typeof input === 'string';
    const [file, bytes] = isPath ? [input, readFile(input)] : [input.name, Buffer.from(input.text)];
    const warn = (message: string): void => void truncations.push(message);
    const readUrl = isPath ? (url: string): Buffer => hashed(readBeside(file, url)) : undefined;
    for (const { dn, line, attributes } of parseLdif(hashed(bytes), { file, warn, readUrl })) {
      const record = { dn, line, attributes: withoutReplicationState(attributes) };
      if (dn.trim() === '') {
        rootDse = readRootDse(attributes);
      } else if (isSchema(record)) {
        schemaRecords.push(record);
      } else if (!isTombstone(record)) {
        const unfinished = unfinishedRanges(record);
        for (const name of unfinished) {
          warn(`${file}, line ${line}: the dump is cut short, as it has only some values of ${quote(name)}.`);
        }
        for (const [description] of record.attributes) descriptions.add(description);
        if (trimRecord(record)) padded.push(`${file}, line ${line}`);
        records.push({ ...record, file, partial: unfinished.length > 0 });
      }
    }
  }
  if (records.length === 0) {
    const hint =
      schemaRecords.length > 0 ? 'Give the entries too, with another --ldif.' : 'Check --ldif (ldif).';
    const names = inputs.map((input) => (typeof input === 'string' ? quote(input) : input.name));
    throw new SetupError([`There are no entries in ${names.join(', ')}.`, ...truncations, hint].join(' '));
  }
  return {
    records,
    attributeNames: new Set([...descriptions].map((name) => withoutOptions(name).toLowerCase())),
    definitions: definitionsIn(schemaRecords),
    rootDse,
    truncations,
    corrections:
      padded.length === 0
        ? []
        : [
            `Lines end in spaces in ${padded.length} of the LDIF's entries, first at ${padded[0]}. The spaces are dropped; write a value in base64 to keep them.`,
          ],
    digest: hash.digest('base64url'),
  };
}

const OBJECT_CLASS = /^objectclass$/i;
const DEFINITION_LIST = /^(?:olc)?(?:attributetypes|objectclasses)$/i;
const SCHEMA_CLASS = /^(?:subschema|olcSchemaConfig) *$/i;

function hasClass({ attributes }: LdifRecord, pattern: RegExp): boolean {
  return attributes.some(([name, value]) => OBJECT_CLASS.test(name) && pattern.test(value.toString()));
}

function isSchema(record: LdifRecord): boolean {
  return (
    hasClass(record, SCHEMA_CLASS) ||
    record.attributes.some(([name, value]) => DEFINITION_LIST.test(name) && value.includes('('))
  );
}

/**
 * Removes trailing spaces from a record's DN and values, and returns whether there were any. A value that really ends
 * in a space should be in base64 (RFC 2849, note 8), so these are assumed to come from an editor. A space that a
 * backslash escapes, as in a DN, stays.
 */
function trimRecord(record: LdifRecord): boolean {
  const { dn } = record;
  record.dn = withoutTrailingSpaces(dn);
  let dropped = record.dn !== dn;
  for (const attribute of record.attributes) {
    const [, value] = attribute;
    if (typeof value !== 'string') continue;
    attribute[1] = withoutTrailingSpaces(value);
    dropped ||= attribute[1].length < value.length;
  }
  return dropped;
}

function withoutTrailingSpaces(text: string): string {
  let end = text.length;
  while ((text[end - 1] === ' ' || text[end - 1] === '\t') && text[end - 2] !== '\\') end--;
  return text.slice(0, end);
}

const CHANGE_NUMBER = /;(?:vu|vd|md|ad)csn-[\da-f]+/gi;

/** `db2ldif -r` tags values with change numbers, and keeps those that were deleted. */
function withoutReplicationState(attributes: LdifRecord['attributes']): LdifRecord['attributes'] {
  if (!attributes.some(([name]) => name.includes('csn-'))) return attributes;
  return attributes
    .filter(([name]) => !/;deleted(?:attribute)?(?:;|$)/i.test(name))
    .map(([name, value]) => [name.replace(CHANGE_NUMBER, ''), value]);
}

/** The attributes whose ranges (MS-ADTS 3.1.1.3.1.3.3) do not cover everything from 0 to `*`. */
function unfinishedRanges({ attributes }: LdifRecord): string[] {
  const ranges = new Map<string, Map<number, number>>();
  for (const [description] of attributes) {
    const range = description.includes('=') && /;range=(\d+)-(\d+|\*)/i.exec(description);
    if (!range) continue;
    const name = description.replace(range[0], '').toLowerCase();
    const ends = ranges.get(name) ?? new Map<number, number>();
    ranges.set(name, ends.set(Number(range[1]), range[2] === '*' ? Infinity : Number(range[2])));
  }
  return [...ranges].filter(([, ends]) => !isUnbroken(ends)).map(([name]) => name);
}

function isUnbroken(ends: ReadonlyMap<number, number>): boolean {
  let next = 0;
  for (const [low, high] of [...ends].sort(([a], [b]) => a - b)) {
    if (low <= next) next = Math.max(next, high + 1);
  }
  return next === Infinity;
}
