import fc from 'fast-check';
import { expect, test } from 'vitest';
import { attributeListFor } from '../../src/directory/attribute-list.js';
import { MalformedMessage, TAG } from '../../src/ldap-client/ber.js';
import { pagingCookieOf } from '../../src/ldap-client/controls.js';
import { EntryDecoder } from '../../src/directory/server/entry-decoder.js';
import { Framer } from '../../src/ldap-client/framer.js';
import { encodeSequence } from '../../src/ldap-client/request-writer.js';
import { readMessage, readResult, RESPONSE } from '../../src/ldap-client/responses.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { entryMessage, resultMessage } from '../servers/fake-ldap.js';
import { fuzzParameters } from '../support/fuzz.js';
import { valuesOf } from '../directory/server/client.js';

const subschema = new Subschema(standardDefinitions('standard'));
const decoder = new EntryDecoder(subschema, attributeListFor(['cn', 'jpegPhoto', 'userCertificate']));

function decode(stream: Buffer, chunkSize = stream.length): unknown[] {
  const decoded: unknown[] = [];
  const framer = new Framer((contents) => {
    const message = readMessage(contents);
    if (message.tag !== RESPONSE.entry)
      return void decoded.push(pagingCookieOf(readResult(message)).toString());
    message.body.value();
    decoded.push(valuesOf(decoder.decode(subschema.dn('cn=x'), message.body.enter(TAG.sequence), [])));
  });
  for (let at = 0; at < stream.length; at += chunkSize) framer.push(stream.subarray(at, at + chunkSize));
  return decoded;
}

const bytes = fc.uint8Array({ maxLength: 400, size: 'max' }).map((array) => Buffer.from(array));
const entry = (attributes: Record<string, (string | Buffer)[]>): Buffer =>
  entryMessage(7, { dn: 'cn=x', attributes });

test('messages are the same however the stream is cut', () => {
  const entries = fc.array(fc.tuple(fc.string({ unit: 'binary' }), bytes));
  const property = fc.property(entries, fc.integer({ min: 1, max: 600 }), (values, chunkSize) => {
    const stream = Buffer.concat([
      ...values.map(([cn, photo]) => entry({ cn: [cn], jpegPhoto: [photo] })),
      resultMessage(7, 0x65, { cookie: 'next' }),
    ]);
    const expected = values.map(([cn, photo]) => ({ cn: [cn], jpegphoto: [photo] }));
    expect(decode(stream, chunkSize)).toEqual([...expected, 'next']);
  });
  fc.assert(property, fuzzParameters);
});

test('a damaged stream is read, or refused as malformed', () => {
  const intact = Buffer.concat([
    entry({ cn: ['Pia', 'é'], 'jpegPhoto;range=0-1': ['x'] }),
    resultMessage(7, 0x65, { referrals: ['ldap://a'], cookie: 'next' }),
  ]);
  const damage = fc.array(fc.tuple(fc.nat(intact.length - 1), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const property = fc.property(damage, bytes, fc.integer({ min: 1, max: 99 }), (changes, tail, chunkSize) => {
    const stream = Buffer.concat([intact, tail]);
    for (const [at, byte] of changes) stream[at] = byte;
    try {
      decode(stream, chunkSize);
    } catch (error) {
      expect(error).toBeInstanceOf(MalformedMessage);
    }
  });
  fc.assert(property, fuzzParameters);
});

test.each([
  { stream: 'a message of a gigabyte', hex: '308440000000' },
  { stream: 'an indefinite length', hex: '3080' },
  { stream: 'a TLS alert', hex: '15' },
])('$stream is refused at once', ({ hex }) => {
  expect(() => decode(Buffer.from(hex, 'hex'))).toThrow(MalformedMessage);
});

test('text keeps a byte-order mark and U+FFFD, and bytes that are not UTF-8 stay bytes', () => {
  const cn = ['\uFEFFa', '\uFFFD', Buffer.from([0xe9])];
  expect(decode(entry({ cn }))).toEqual([{ cn }]);
});

test('a certificate is asked for in both ways and kept once; a photo in one', () => {
  expect(decoder.requested).toEqual(['cn', 'jpegPhoto', 'userCertificate', 'userCertificate;binary']);
  const stream = entry({ userCertificate: ['a'], 'userCertificate;binary': ['a'] });
  expect(decode(stream)).toEqual([{ usercertificate: [Buffer.from('a')] }]);
});

test('a large value in small chunks comes whole, and a small one shares no memory with it', () => {
  const photo = Buffer.alloc(10_000_000, 7);
  const [decoded] = decode(entry({ jpegPhoto: [photo, 'x'] }), 100) as [{ jpegphoto: [Buffer, Buffer] }];
  expect(decoded.jpegphoto[0].equals(photo)).toBe(true);
  expect(decoded.jpegphoto[1].buffer.byteLength).toBe(1);
});

test("a request that just fills the writer's buffer keeps its last byte", () => {
  for (let last = 1; last < 40; last++) {
    const encoded = encodeSequence((writer) => {
      for (let count = 0; count < 5140; count++) writer.value('x'.repeat(100));
      writer.value('y'.repeat(last));
    });
    expect([encoded.length, encoded.at(-1)]).toEqual([5 + 5140 * 102 + 2 + last, 0x79]);
  }
});
