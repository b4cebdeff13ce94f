/** Binary identifiers and their text: the UUID (RFC 4122), and Windows's GUID (MS-DTYP 2.3.4) and SID (2.4.2). */

import { UUID } from './value-patterns.js';

const SID = /^S-1-(\d{1,15}|0x[\da-f]{1,12})((?:-\d{1,10}){0,15})$/i;

/** `bytes` has 16 bytes. */
export function printUuid(bytes: Buffer): string {
  const hex = bytes.toString('hex');
  return [hex.slice(0, 8), hex.slice(8, 12), hex.slice(12, 16), hex.slice(16, 20), hex.slice(20)].join('-');
}

export function printGuid(bytes: Buffer): string | undefined {
  return bytes.length === 16 ? printUuid(swapped(bytes)) : undefined;
}

export function parseGuid(text: string): Buffer | undefined {
  const bare = text.startsWith('{') && text.endsWith('}') ? text.slice(1, -1) : text;
  return UUID.test(bare) ? swapped(Buffer.from(bare.replaceAll('-', ''), 'hex')) : undefined;
}

/** The first three groups are stored with their low byte first. */
function swapped(bytes: Buffer): Buffer {
  const copy = Buffer.from(bytes);
  copy.subarray(0, 4).swap32();
  copy.subarray(4, 8).swap16();
  return copy;
}

export function printSid(bytes: Buffer): string | undefined {
  const count = bytes[1] ?? 0;
  if (bytes[0] !== 1 || count > 15 || bytes.length !== 8 + 4 * count) return undefined;
  const authority = bytes.readUIntBE(2, 6);
  let text = `S-1-${authority < 2 ** 32 ? authority : `0x${bytes.toString('hex', 2, 8).toUpperCase()}`}`;
  for (let at = 8; at < bytes.length; at += 4) text += `-${bytes.readUInt32LE(at)}`;
  return text;
}

export function parseSid(text: string): Buffer | undefined {
  const [, authority, rest] = SID.exec(text) ?? [];
  if (rest === undefined) return undefined;
  const parts = rest.split('-').slice(1).map(Number);
  if (Number(authority) >= 2 ** 48 || parts.some((part) => part >= 2 ** 32)) return undefined;
  const bytes = Buffer.alloc(8 + 4 * parts.length);
  bytes.set([1, parts.length]);
  bytes.writeUIntBE(Number(authority), 2, 6);
  parts.forEach((part, index) => bytes.writeUInt32LE(part, 8 + 4 * index));
  return bytes;
}
