import { expect, test } from 'vitest';
import { decodeUnicode } from '../../src/common/decode-unicode.js';

const TEXT = 'cn: Zoë 𝄞';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.each([
  { as: 'UTF-8', bytes: Buffer.from(TEXT) },
  { as: 'UTF-8 with a byte-order mark', bytes: Buffer.from(`\uFEFF${TEXT}`) },
  { as: 'UTF-16LE', bytes: utf16(TEXT) },
  { as: 'UTF-16LE with a byte-order mark', bytes: utf16(`\uFEFF${TEXT}`) },
  { as: 'UTF-16BE', bytes: utf16(TEXT).swap16() },
  { as: 'UTF-16BE with a byte-order mark', bytes: utf16(`\uFEFF${TEXT}`).swap16() },
])('text saved as $as is decoded', ({ bytes }) => {
  expect(decodeUnicode(bytes)).toBe(TEXT);
});

test.each([
  { fault: 'Latin-1', bytes: Buffer.from('Zoë', 'latin1') },
  { fault: 'half a UTF-16 unit', bytes: utf16('Zoe').subarray(0, -1) },
  { fault: 'half a surrogate pair', bytes: utf16('Zo\uD834') },
])('$fault is refused, or replaced on request', ({ bytes }) => {
  expect(() => decodeUnicode(bytes)).toThrow(TypeError);
  expect(decodeUnicode(bytes, { fatal: false })).toBe('Zo\uFFFD');
});

test('a character is whole although a chunk ends inside it', () => {
  const text = `a${'𝄞'.repeat(2 ** 22)}`;
  expect(decodeUnicode(utf16(text)) === text).toBe(true);
});
