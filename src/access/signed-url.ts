/** Signs and verifies photo URLs. An `<img>` sends no token, so the signed URL itself authorizes the request. */

import { createHmac, timingSafeEqual } from 'node:crypto';
import { DirgraphError } from '../common/errors.js';
import { versionOfImage } from '../directory/photo-summaries.js';

/** A URL stays the same for one period, so that browsers can cache it, and remains valid for one more. */
const PERIOD_SECONDS = 3600;

export interface SignedPhotoRef {
  readonly id: string;
  /** A digest of the image that the caller was allowed to see. The URL gives no access to a later image. */
  readonly version: string;
}

const versions = new WeakMap<Buffer, string>();

export function photoVersion(bytes: Buffer): string {
  let version = versions.get(bytes);
  if (version === undefined) {
    versions.set(bytes, (version = versionOfImage(bytes)));
  }
  return version;
}

/** The query string of a photo's URL. */
export function signPhotoUrl(photo: SignedPhotoRef, key: Buffer): string {
  const expires = String((Math.floor(Date.now() / 1000 / PERIOD_SECONDS) + 2) * PERIOD_SECONDS);
  return `v=${photo.version}&expires=${expires}&signature=${signatureOf(photo, expires, key)}`;
}

export function verifyPhotoUrl(id: string, query: URLSearchParams, key: Buffer): SignedPhotoRef {
  const photo = { id, version: query.get('v') ?? '' };
  const expires = query.get('expires') ?? '';
  const [actual, expected] = [
    Buffer.from(query.get('signature') ?? ''),
    Buffer.from(signatureOf(photo, expires, key)),
  ];
  if (
    actual.length === expected.length &&
    timingSafeEqual(actual, expected) &&
    Number(expires) * 1000 > Date.now()
  )
    return photo;
  throw new DirgraphError('FORBIDDEN', "This photo's URL is wrong or has expired. Ask for photoUrl again.");
}

function signatureOf({ id, version }: SignedPhotoRef, expires: string, key: Buffer): string {
  return createHmac('sha256', key)
    .update(JSON.stringify(['photo', id, version, expires]))
    .digest('base64url')
    .slice(0, 32);
}
