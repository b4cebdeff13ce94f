import type { Entry, Value } from './entry.js';
import type { Subschema } from './subschema.js';
import { needsBinaryOption } from './value-kinds.js';

const WIDTH = 76;

/**
 * One record of LDIF (RFC 2849): ASCII, folded, and ending in one newline. With a subschema, certificates get
 * the `;binary` without which a server would not take them back.
 */
export function printLdif(entry: Entry, subschema?: Subschema): string {
  let record = printLine('dn', entry.dn.wire);
  for (const { name, values } of entry.attributes.values()) {
    const description = needsBinaryOption(subschema?.attribute(name)?.syntax) ? `${name};binary` : name;
    for (const value of values) record += printLine(description, value);
  }
  return record;
}

function printLine(name: string, value: Value): string {
  if (value.length === 0) return fold(`${name}:`);
  // Plain text is used for the RFC's SAFE-STRING, unless it has something invisible: a control character or a
  // trailing space.
  const safe = typeof value === 'string' && !/^[ :<]|[^ -~]| $/.test(value);
  return fold(safe ? `${name}: ${value}` : `${name}:: ${Buffer.from(value).toString('base64')}`);
}

function fold(line: string): string {
  let folded = line.slice(0, WIDTH);
  for (let at = WIDTH; at < line.length; at += WIDTH - 1) folded += `\n ${line.slice(at, at + WIDTH - 1)}`;
  return `${folded}\n`;
}
