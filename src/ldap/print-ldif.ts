import type { Entry, Value } from './entry.js';

const WIDTH = 76;

/** One record of LDIF (RFC 2849): ASCII, folded, and ending in one newline. */
export function printLdif(entry: Entry): string {
  let record = printLine('dn', entry.dn.wire);
  for (const { name, values } of entry.attributes.values()) {
    for (const value of values) record += printLine(name, value);
  }
  return record;
}

function printLine(name: string, value: Value): string {
  if (value.length === 0) return fold(`${name}:`);
  // The RFC's SAFE-STRING, less what would not be seen: control characters and a space at the end.
  const safe = typeof value === 'string' && !/^[ :<]|[^ -~]| $/.test(value);
  return fold(safe ? `${name}: ${value}` : `${name}:: ${Buffer.from(value).toString('base64')}`);
}

function fold(line: string): string {
  let folded = line.slice(0, WIDTH);
  for (let at = WIDTH; at < line.length; at += WIDTH - 1) folded += `\n ${line.slice(at, at + WIDTH - 1)}`;
  return `${folded}\n`;
}
