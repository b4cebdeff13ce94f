import { afterAll, expect, test } from 'vitest';
import { inFile } from '../graph/sources.js';
import { person, ROOT } from '../graph/support.js';
import { startGateway } from '../support/gateway.js';

const bytes = (hex: string) => Buffer.from(hex.padEnd(40, '0'), 'hex');
const IMAGES = [
  { uid: 'jpeg', photo: bytes('ffd8ffe0') },
  { uid: 'png', photo: bytes('89504e470d0a1a0a') },
  { uid: 'gif', photo: bytes('474946383961') },
  { uid: 'webp', photo: bytes('524946460000000057454250') },
];
const OTHERS = [
  { uid: 'svg', photo: Buffer.from('<svg xmlns="http://www.w3.org/2000/svg"/>') },
  { uid: 'html', photo: Buffer.from('<!doctype html><p>Hello') },
  { uid: 'none', photo: undefined },
];

const people = [...IMAGES, ...OTHERS].map(({ uid, photo }) => person(uid, { jpegPhoto: photo }));
const file = await inFile(
  ROOT + people.join('') + person('second', { jpegPhoto: [OTHERS[0]!.photo!, IMAGES[1]!.photo] }),
);
const gateway = await startGateway(file.settings);
afterAll(() => Promise.all([gateway.close(), file.close()]));

const look = async (uid: string) => (await gateway.data(`{ person(uid: "${uid}") { id photoUrl } }`)).person;

test.each(IMAGES)('a $uid is served as what its bytes are, and only once', async ({ uid, photo }) => {
  const { photoUrl } = await look(uid);
  const response = await fetch(photoUrl);
  expect(Buffer.from(await response.arrayBuffer())).toEqual(photo);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'content-type': `image/${uid}`,
    'x-content-type-options': 'nosniff',
  });
  expect(
    (await fetch(photoUrl, { headers: { 'if-none-match': response.headers.get('etag')! } })).status,
  ).toBe(304);
});

test.each(OTHERS)('$uid has no URL, and is not served', async ({ uid }) => {
  const { id, photoUrl } = await look(uid);
  expect([photoUrl, (await fetch(`${gateway.origin}/photo/${id}`)).status]).toEqual([null, 404]);
});

test('the first value that is an image is the photo', async () => {
  expect((await fetch((await look('second')).photoUrl)).headers.get('content-type')).toBe('image/png');
});
