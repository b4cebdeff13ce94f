import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import { PHOTO_ATTRIBUTES } from '../model/conventions.js';
import type { Graph } from './graph.js';

export interface Photo {
  readonly bytes: Buffer;
  /** The media type, such as `image/jpeg`. */
  readonly type: string;
}

/** Users upload photos, so only formats that cannot contain a script are served. That excludes SVG. */
const SIGNATURES: readonly (readonly [type: string, start: RegExp])[] = [
  ['image/jpeg', /^ffd8ff/],
  ['image/png', /^89504e470d0a1a0a/],
  ['image/gif', /^474946383[79]61/],
  ['image/webp', /^52494646.{8}57454250/],
  ['image/avif', /^.{8}6674797061766966/],
  ['image/bmp', /^424d.{8}00000000/],
];

/** The media type, if the bytes are an image that may be served. */
export function imageTypeOf(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 12);
  return SIGNATURES.find(([, signature]) => signature.test(start))?.[0];
}

/** The first value of `jpegPhoto`, else of `thumbnailPhoto`, whose bytes are an image. */
export function loadPhoto(
  graph: Graph,
  person: Entry,
  isWanted?: (bytes: Buffer) => boolean,
): MaybePromise<Photo | null> {
  const lists = mapAll(graph.model.catalog.attributes(PHOTO_ATTRIBUTES), (type) =>
    graph.values(person, type),
  );
  return andThen(lists, (values) => {
    for (const bytes of values.flat()) {
      if (typeof bytes === 'string' || isWanted?.(bytes) === false) continue;
      const type = imageTypeOf(bytes);
      if (type) return { bytes, type };
    }
    return null;
  });
}
