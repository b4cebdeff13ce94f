/** Entries in LDIF (RFC 2849), as ldapsearch, slapcat, db2ldif, ldifde and editors really write them. */

import { isUtf8 } from 'node:buffer';
import type { Value } from './entry.js';
import { messageOf, quote } from '../common/errors.js';
import { LdapsearchOutput, withoutPasswordPrompt } from './ldapsearch-output.js';
import { LdifLines, WHITE_SPACE_LINE } from './ldif-lines.js';

export interface LdifRecord {
  dn: string;
  line: number;
  /** Values given by `::` or `:<` are bytes. */
  attributes: [description: string, value: Value][];
}

interface LdifOptions {
  /** The file's name, for messages. */
  file: string;
  /** Called when the file shows that the search which produced it did not finish. */
  warn?(message: string): void;
  /** Reads the target of a `:<` line, or throws to say why not. Without it, such lines are refused. */
  readUrl?(url: string): Buffer;
  /** Reads the file that OpenLDAP's `include:` line names. Without it, such lines are refused. */
  include?(path: string, line: number): Iterable<LdifRecord>;
  /** Reads a `changetype: modify` record as the values that it adds, which is how schemas are extended. */
  acceptsModify?: boolean;
}

/** Yields each record as it is read. A fault is a `SetupError` that names the file and the line. */
export function* parseLdif(bytes: Buffer, options: LdifOptions): Iterable<LdifRecord> {
  const { file } = options;
  const ldapsearch = new LdapsearchOutput((line, cause) =>
    options.warn?.(`${file}, line ${line}: the dump is cut short, as ${cause}.`),
  );
  const lines: LdifLines = new LdifLines(bytes, file, (text) => ldapsearch.readComment(text, lines.number));
  const descriptions = new Map<string, string>();
  let record: LdifRecord | undefined;
  let isModify = false;
  let mayEnd = false;

  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    if (line === WHITE_SPACE_LINE) {
      mayEnd = true;
      continue;
    }
    if (!record || mayEnd) line = withoutPasswordPrompt(line);
    const beginsRecord = DN_LINE.test(line);
    if (
      record &&
      (line === '' || (mayEnd && (beginsRecord || ldapsearch.beginsResponse(line, lines.number))))
    ) {
      yield isModify ? withoutOperations(record) : record;
      record = undefined;
      isModify = false;
    }
    mayEnd = false;
    if (line === '') continue;

    if (beginsRecord) {
      if (record)
        lines.fail(`a record begins inside that of line ${record.line}. Put a blank line before it.`);
      record = { dn: readDn(line, lines), line: lines.number, attributes: [] };
    } else if (record) {
      if (isModify && line.trimEnd() === '-') continue;
      if (ldapsearch.readWithinEntry(line, lines.number, record.attributes)) continue;
      const description = readDescription(line, lines, descriptions);
      const value = readValue(line, description, lines, options);
      if (CHANGE_TYPE.test(description) && record.attributes.every(([name]) => CONTROL.test(name))) {
        const type = value.toString().trim().toLowerCase();
        isModify = type === 'modify' && options.acceptsModify === true;
        if (!isModify) checkChangeType(type, lines);
        record.attributes = [];
      } else {
        record.attributes.push([description, value]);
      }
    } else if (/^version *:/i.test(line)) {
      checkVersion(line, lines);
    } else if (options.include && INCLUDE.test(line)) {
      yield* options.include(line.replace(INCLUDE, '').trim(), lines.number);
    } else if (!ldapsearch.readBetweenEntries(line, lines.number)) {
      lines.fail(strayLineReason(line));
    }
  }
  if (record) yield isModify ? withoutOperations(record) : record;
  ldapsearch.finish();
}

const DN_LINE = /^dn *:/i;
const INCLUDE = /^include: *(?:file:(?:\/\/)?)?/i;
const CHANGE_TYPE = /^changetype$/i;
const CONTROL = /^control$/i;
/** Wider than RFC 4512, for `2faSeed`, `door_code` and Active Directory's `member;range=1500-*`. */
const DESCRIPTION = /^[A-Za-z0-9][\w.-]*(?:;[\w=*;.-]+)?$/;

function readDn(line: string, lines: LdifLines): string {
  const value = readValue(line, 'dn', lines, {});
  if (typeof value === 'string') return value;
  if (!isUtf8(value)) lines.fail('the DN is in base64, and its bytes are not UTF-8.');
  return value.toString();
}

/**
 * Reads the attribute description before the colon. Each distinct one is validated once, and its uses share one
 * string.
 */
function readDescription(line: string, lines: LdifLines, known: Map<string, string>): string {
  const rawDescription = line.slice(0, Math.max(line.indexOf(':'), 0));
  let description = known.get(rawDescription);
  if (description === undefined) {
    description = rawDescription.trimEnd();
    if (!DESCRIPTION.test(description)) {
      lines.fail('expected "attribute: value". A line that continues the one above begins with one space.');
    }
    known.set(rawDescription, description);
  }
  return description;
}

function readValue(
  line: string,
  description: string,
  lines: LdifLines,
  options: Pick<LdifOptions, 'readUrl'>,
): Value {
  let at = line.indexOf(':') + 1;
  if (line[at] === ':') {
    const encoded = line.slice(at + 1).replace(/[ \t]+/g, '');
    if (encoded.length % 4 !== 0 || !/^[A-Za-z0-9+/]*={0,2}$/.test(encoded)) {
      lines.fail(
        `the value of ${quote(description)} is not base64, or is cut short. Plain text takes one colon, not two.`,
      );
    }
    return Buffer.from(encoded, 'base64');
  }
  if (line[at] === '<') {
    if (!options.readUrl)
      lines.fail(`${quote(description)} cannot come from a URL here. Write its value out.`);
    try {
      return options.readUrl(line.slice(at + 1).trim());
    } catch (error) {
      lines.fail(messageOf(error));
    }
  }
  while (line[at] === ' ') at++;
  return line.slice(at);
}

function checkChangeType(type: string, lines: LdifLines): void {
  // ldifde has its own word for adding to the schema.
  if (type === 'add' || type === 'ntdsschemaadd') return;
  const named = /^[a-z]{1,20}$/.test(type) ? `"changetype: ${type}"` : 'this changetype';
  lines.fail(
    `${named} describes a change, and only whole entries can be read. ` +
      'Apply the changes to a server with ldapmodify, and export the result.',
  );
}

/** The values that a `changetype: modify` record adds or replaces, without the lines that say so. */
function withoutOperations({ attributes, ...record }: LdifRecord): LdifRecord {
  let isDeleting = false;
  const added = attributes.filter(([name]) => {
    if (!/^(?:add|replace|delete)$/i.test(name)) return !isDeleting;
    isDeleting = /^delete$/i.test(name);
    return false;
  });
  return { ...record, attributes: added };
}

function checkVersion(line: string, lines: LdifLines): void {
  if (!/: *1 *$/.test(line)) lines.fail('only LDIF version 1 exists. Write "version: 1".');
}

/** Why a line between records cannot be read, and the fix. */
function strayLineReason(line: string): string {
  if (/^[ \t]/.test(line)) return 'this line is indented, but continues nothing. Remove the indent.';
  if (/^(?:attributetype|objectclass)\s*\(|^(?:objectidentifier|include)\s+[^\s:]/i.test(line)) {
    return 'this is an OpenLDAP schema or configuration file, not LDIF. Give it with --subschema.';
  }
  return /^[\w.;=*-]+ *:/.test(line)
    ? 'expected "dn:", which begins a record. If this line belongs to the record above, remove the blank line between them.'
    : 'expected "dn:", which begins a record. Remove this line, or make it a comment with "#".';
}
