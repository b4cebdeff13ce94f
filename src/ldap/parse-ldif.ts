/** Entries in LDIF (RFC 2849), as ldapsearch, slapcat, db2ldif, ldifde and editors really write them. */

import { isUtf8 } from 'node:buffer';
import type { Value } from './entry.js';
import { messageOf, quote } from './errors.js';
import { LdifLines, NEARLY_BLANK } from './ldif-lines.js';

export interface LdifRecord {
  dn: string;
  line: number;
  /** Values given by `::` or `:<` are bytes. */
  attributes: [description: string, value: Value][];
}

interface LdifOptions {
  /** The file's name, for messages. */
  file: string;
  /** Told when the file shows that the search which made it did not finish. */
  warn?(message: string): void;
  /** Reads the target of a `:<` line, or throws to say why not. Without it, such lines are refused. */
  readUrl?(url: string): Buffer;
}

/** Yields each record as it is read. A fault is a `SetupError` that names the file and the line. */
export function* parseLdif(bytes: Buffer, options: LdifOptions): Iterable<LdifRecord> {
  const lines: LdifLines = new LdifLines(bytes, options.file);
  const descriptions = new Map<string, string>();
  const report = new SearchReport(lines, options);
  let record: LdifRecord | undefined;
  let mayEnd = false;

  for (let line = lines.next(); line !== undefined; line = lines.next()) {
    if (line === NEARLY_BLANK) {
      mayEnd = true;
      continue;
    }
    const beginsRecord = DN_LINE.test(line);
    if (record && (line === '' || (mayEnd && (beginsRecord || REPORT_START.test(line))))) {
      yield record;
      record = undefined;
    }
    mayEnd = false;
    if (line === '') continue;

    if (beginsRecord) {
      if (record)
        lines.fail(`a record begins inside that of line ${record.line}. Put a blank line before it.`);
      record = { dn: readDn(line, lines), line: lines.number, attributes: [] };
    } else if (record) {
      const description = readDescription(line, lines, descriptions);
      const value = readValue(line, description, lines, options);
      if (CHANGE_TYPE.test(description) && record.attributes.every(([name]) => CONTROL.test(name))) {
        checkChangeType(value.toString().trim().toLowerCase(), lines);
        record.attributes = [];
      } else {
        record.attributes.push([description, value]);
      }
    } else {
      report.read(line);
    }
  }
  if (record) yield record;
  report.finish();
}

const DN_LINE = /^dn *:/i;
const REPORT_START = /^search: \d+$/;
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

/** Each spelling is checked once, and all its uses share one string. */
function readDescription(line: string, lines: LdifLines, known: Map<string, string>): string {
  const spelled = line.slice(0, Math.max(line.indexOf(':'), 0));
  let description = known.get(spelled);
  if (description === undefined) {
    description = spelled.trimEnd();
    if (!DESCRIPTION.test(description)) {
      lines.fail('expected "attribute: value". A line that continues the one above begins with one space.');
    }
    known.set(spelled, description);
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

/** What stands between records: the version, and ldapsearch's account of how the search went. */
class SearchReport {
  private unfinishedPage: number | undefined;

  constructor(
    private readonly lines: LdifLines,
    private readonly options: LdifOptions,
  ) {}

  read(line: string): void {
    const failure = /^result: ([1-9].*)|^((?:Size|Time|Administrative) limit exceeded \(\d+\))$/.exec(line);
    if (failure) {
      this.warn(this.lines.number, `the search ended with ${quote(failure[1] ?? line)}`);
    } else if (line.startsWith('pagedresults:')) {
      this.unfinishedPage = /cookie=\S/.test(line) ? this.lines.number : undefined;
    } else if (/^version *:/i.test(line)) {
      if (!/: *1 *$/.test(line)) this.lines.fail('only LDIF version 1 exists. Write "version: 1".');
    } else if (!/^(?:search|result|ref|text|matchedDN|control|sortResult|vlvResult):/.test(line)) {
      this.refuse(line);
    }
  }

  finish(): void {
    if (this.unfinishedPage) this.warn(this.unfinishedPage, 'the search had more pages');
  }

  private refuse(line: string): never {
    if (/^[ \t]/.test(line))
      this.lines.fail('this line is indented, but continues nothing. Remove the indent.');
    this.lines.fail(
      'expected "dn:", which begins a record. If this line belongs to the record above, remove the blank line between them.',
    );
  }

  private warn(line: number, cause: string): void {
    this.options.warn?.(`${this.options.file}, line ${line}: the dump is cut short, as ${cause}.`);
  }
}
